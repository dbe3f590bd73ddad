"""Argument checks, errors, memory estimates, progress, and the choice of build."""

"""Closed loops and ensembles, and the run with its files and plots."""

"""Turns unchanged NumPy code into an expression graph, by running it once on traced numbers."""

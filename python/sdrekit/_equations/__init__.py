"""Single matrix equations, and the SciPy cold start."""

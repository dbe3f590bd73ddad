"""Plants from other descriptions: manipulator equations, SymPy and python-control."""

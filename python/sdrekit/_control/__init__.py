"""The controller, its settings and its counts."""

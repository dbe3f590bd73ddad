"""A controller's options, from which the core builds it and the export writes it."""

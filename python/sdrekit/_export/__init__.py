"""A controller as plain C. The solver is in `c/`; these modules write its plant."""

"""The HJB residual and what follows from it."""

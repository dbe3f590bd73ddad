"""`Problem`, each source of one, and its health report."""

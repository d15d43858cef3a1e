"""Where a tube and its sets lie in the picture."""

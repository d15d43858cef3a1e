"""Finds a coil and its sets in a sample of frames."""

"""Compares and rates many runs."""

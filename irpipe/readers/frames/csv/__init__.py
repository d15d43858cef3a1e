"""Frames exported as text."""

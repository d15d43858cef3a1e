"""Follows the tube when the camera moves."""

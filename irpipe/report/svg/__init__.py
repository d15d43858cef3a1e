"""Draws charts for the page."""

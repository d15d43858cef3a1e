"""A unit in time: its equations, their solution, and their fit to a test."""

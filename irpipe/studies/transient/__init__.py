"""A unit's transient model: its equations, their fit to tests, its file, and simulation."""

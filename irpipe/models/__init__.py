"""A unit's transient model: its file, and the ways to fit it and to run it."""

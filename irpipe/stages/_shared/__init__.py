"""What several stages need of a session's settings and data."""

"""Recordings: an index of the frames, and a way to read some of them."""

"""Reads temperatures from each frame, and averages them over time."""

"""Frames and sets that cannot be trusted: freezes and obstructions."""

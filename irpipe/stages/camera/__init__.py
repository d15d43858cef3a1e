"""Stages from frames to surface temperatures."""

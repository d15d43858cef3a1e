"""Stages of the rigs that have no filmed tube."""

"""Analyses that stand on the core, which imports none of them. Each has its own folder."""

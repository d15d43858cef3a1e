"""Stages from temperatures to heat."""

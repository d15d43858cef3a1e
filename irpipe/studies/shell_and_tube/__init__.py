"""Steady runs of a shell-and-tube exchanger, and their Wilson fit."""

"""Stages: labelled data in, labelled data out. Every module here is found by name."""

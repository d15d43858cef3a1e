"""The stages of `pipeline: published` and `pipeline: published-sensors`."""

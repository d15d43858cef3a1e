"""Stages that run a unit's transient model."""

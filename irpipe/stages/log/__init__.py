"""Stages that read the log and put it on one clock with the frames."""

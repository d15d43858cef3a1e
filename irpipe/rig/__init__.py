"""The rig that a session describes: its branches, their fluid and its wall model."""

"""A rig in time: its draws, steady state, response times and clocks."""

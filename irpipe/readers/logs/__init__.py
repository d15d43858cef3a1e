"""A logger's table as quantities, in our units and on one time axis."""

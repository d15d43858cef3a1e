"""The fluid, the wall and the heat of each set of a filmed tube."""

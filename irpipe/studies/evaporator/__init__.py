"""A finned evaporator: its measured capacity, and its model tube by tube."""

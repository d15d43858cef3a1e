"""Tubes in parallel: what their surfaces show, and how the flow is shared among them."""

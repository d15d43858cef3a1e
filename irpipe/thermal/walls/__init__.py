"""Wall models: a module for each word of `exchanger.exchanges_with`, and their interface."""

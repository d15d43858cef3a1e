"""A thermal store's charged and discharged energy."""

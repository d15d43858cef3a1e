"""A finned evaporator, followed tube by tube. SI, with temperatures in C."""

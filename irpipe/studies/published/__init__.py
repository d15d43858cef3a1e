"""The method of Dhillon (2019), for reproducing that thesis."""

"""A demand model that the user writes in PyMC."""

"""PyMC models: sampling, checking and comparing them."""

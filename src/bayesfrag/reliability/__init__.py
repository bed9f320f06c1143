"""From posterior draws to probabilities and risk. Free of PyMC."""

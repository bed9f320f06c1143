"""The exponent N and uncertain capacities, from observed system damage."""

"""From one draw's demands and capacities to a probability of failure."""

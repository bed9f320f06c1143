"""From curves and a hazard to annual rates, losses and the uncertainty budget."""

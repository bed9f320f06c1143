"""Which analyses to run."""

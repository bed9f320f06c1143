"""A look at a model before its campaign."""

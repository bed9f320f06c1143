"""Jointly normal residuals, with some missing or only bounded. Several kinds use them."""

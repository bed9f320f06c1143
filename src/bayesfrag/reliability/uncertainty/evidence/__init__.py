"""Updating the analysed curves with the damage that inspectors found."""

"""Judging models by units that they did not see. It knows no model."""

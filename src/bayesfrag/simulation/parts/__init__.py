"""Sections, soil and the ground, for building bridge models."""

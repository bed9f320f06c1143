"""Damage states as an ordered probit in ln IM: stripe counts, surveys, and collapse."""

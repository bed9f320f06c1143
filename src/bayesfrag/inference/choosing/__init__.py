"""Choosing the runs to make next, and showing what the runs so far have gained."""

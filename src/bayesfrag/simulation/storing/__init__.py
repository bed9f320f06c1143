"""Finished runs on disk, and all that their results depend on."""

"""OpenSeesPy campaigns, and parts for building bridge models."""

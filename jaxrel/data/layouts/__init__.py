"""A table to a fleet."""

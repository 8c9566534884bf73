"""Failure modes: a model for each, and how they act on each other."""

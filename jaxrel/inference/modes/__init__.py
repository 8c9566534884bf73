"""Fits by failure mode."""

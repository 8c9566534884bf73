"""Checking a fit against its data."""

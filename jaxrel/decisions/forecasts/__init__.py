"""Failures to come."""

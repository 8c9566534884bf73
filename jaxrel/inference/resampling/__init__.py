"""Refits on simulated or resampled fleets."""

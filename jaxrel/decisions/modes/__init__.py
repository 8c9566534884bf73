"""Forecasts and plans by failure mode."""

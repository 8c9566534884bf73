"""Forecasts that are judged on the fleet's own past, and combined by how they did."""

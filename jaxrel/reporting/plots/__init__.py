"""The pictures behind every `.plot()`. Each takes `ax=` and returns the Axes; importing them needs no JAX."""

from .decisions import cost_curve, forecast, reliability, schedule
from .factors import acceleration_factors, probability
from .fits import fit, memory, profile
from .histories import duane, events, fleet, mcf, ttt

__all__ = [
    "acceleration_factors",
    "cost_curve",
    "duane",
    "events",
    "fit",
    "fleet",
    "forecast",
    "mcf",
    "memory",
    "probability",
    "profile",
    "reliability",
    "schedule",
    "ttt",
]

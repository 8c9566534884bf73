"""Baselines that are special cases of others under other parameter names."""

from ..parts.baselines import Bounded, Piecewise
from ..parts.change_point import ChangePoint
from ..protocol.kinds import Baseline, traits_of


def baseline_relation(small: Baseline, large: Baseline) -> str | None:
    """`interior` if `small` is an ordinary point of `large`; `vanishes` if a parameter is lost there."""
    inner, outer = traits_of(small), traits_of(large)
    if small == large:
        return None
    if isinstance(large, Piecewise) and (inner.constant_rate or isinstance(small, Piecewise)):
        return "interior" if set(inner.breaks) <= set(outer.breaks) else None
    if isinstance(large, ChangePoint):
        given = isinstance(small, ChangePoint) and large.age is None
        return "interior" if given or inner.constant_rate or inner.power_law else None
    if outer.components:
        parts = [part for part in outer.components if isinstance(part, Baseline)]
        return "vanishes" if any(part == small or baseline_relation(small, part) for part in parts) else None
    if inner.constant_rate and outer.neutral:
        return "interior"
    return "vanishes" if inner.constant_rate and isinstance(large, Bounded) else None

"""Check the numbers and bounds that users give for parameters."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..errors import ModelError
from ..models.protocol.parameters import shape_of
from ..models.structure import Structure

Bounds = Mapping[str, tuple[float | None, float | None]]


def by_name(given: Any, what: str) -> dict[str, Any]:
    if given is not None and not isinstance(given, Mapping | pd.Series):
        raise ModelError(f"{what} must be a dict by parameter name; got {given!r}.")
    return {} if given is None else dict(given.items())


def _place(structure: Structure, name: str, what: str) -> int:
    if name not in structure.names:
        raise ModelError(
            f"{what} names {name!r}, which the model lacks. Its parameters are: "
            f"{', '.join(structure.names[:40])}."
        )
    return structure.names.index(name)


def checked_bounds(structure: Structure, given: Bounds | None) -> dict[str, tuple[float, float]]:
    """None at either end stands for no limit."""
    bounds = {}
    for name, pair in by_name(given, "bounds").items():
        at = _place(structure, name, "bounds")
        # A frailty has no distribution outside its own range, nor has a life.
        is_hard = structure.positive[at] or name in structure.names_of("frailty", "retirement")
        least = 0.0 if is_hard and structure.ranges({})[0, at] == 0 else -np.inf
        try:
            lower, upper = (
                float(default if end is None else end)
                for end, default in zip(pair, (least, np.inf), strict=True)
            )
        except (TypeError, ValueError):
            lower = upper = np.nan
        if not lower < upper:
            raise ModelError(
                f"The bounds of {name} must be (lower, upper), with lower below upper; got {pair!r}."
            )
        if lower < least:
            raise ModelError(
                f"{name} cannot be negative, so its lower bound must be 0 or more; got {lower:g}."
            )
        link = next((each.link for each in structure.varied if each.name == name), None)
        if link and (lower < link.lower or upper > link.upper):
            raise ModelError(
                f"{name} follows a formula, which keeps it inside [{link.lower:g}, {link.upper:g}]. Its "
                "bounds cannot be wider."
            )
        bounds[name] = lower, upper
    return bounds


def checked_values(
    structure: Structure, given: Any, what: str, bounds: Mapping[str, tuple[float, float]]
) -> dict[str, float]:
    """An array parameter may be given whole, or entry by entry."""
    values: dict[str, Any] = {}
    shapes = {each.name: shape_of(each) for each in structure.parameters if shape_of(each)}
    for name, value in by_name(given, what).items():
        if name in shapes and np.shape(value) == shapes[name]:
            own = [each for each in structure.names if each.startswith(f"{name}[")]
            values |= dict(zip(own, np.ravel(value).tolist(), strict=True))
        else:
            values[name] = value.item() if getattr(value, "shape", None) == () else value
    lower, upper = structure.ranges(bounds)
    for name, value in values.items():
        at = _place(structure, name, what)
        if not isinstance(value, Real) or not np.isfinite(float(value)):
            raise ModelError(f"{what}: {name} must be a finite number; got {value!r}.")
        if structure.positive[at] and value <= 0:
            raise ModelError(f"{what}: {name} must be positive; got {value:g}.")
        if not lower[at] <= value <= upper[at]:
            fix = (
                ""
                if name in structure.names_of("frailty", "retirement")
                else " To go outside, widen its range with bounds=."
            )
            raise ModelError(
                f"{what}: {name} must lie in [{lower[at]:g}, {upper[at]:g}]; got {value:g}.{fix}"
            )
    return {name: float(value) for name, value in values.items()}

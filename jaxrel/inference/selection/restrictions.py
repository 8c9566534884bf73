"""How one fit is a special case of another.

Nesting is shown, not assumed: some setting of the extra parameters must give the smaller model's
likelihood at an arbitrary point. That works for users' own parts too.
"""

from dataclasses import replace
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from ...engine.packing.blocks import Packed
from ...engine.packing.rows import Groups, Rows
from ...engine.solving.space import logged
from ...errors import ModelError
from ...models.parts.baselines import Bounded, Constant, Piecewise
from ...models.parts.superposed import Sum
from ...models.protocol import Baseline
from ...models.structure import Structure
from ..fit import Fit

Setting = dict[str, float]

_MOST_SETTINGS = 256


class Restrictions(NamedTuple):
    on_bound: int  # how many of the larger model's parameters the smaller one puts on a bound
    vanishes: bool  # whether any of them loses its meaning there


def restrictions(smaller: Fit, larger: Fit) -> Restrictions:
    small, large = smaller.process._structure, larger.process._structure
    relation = _baseline_relation(small.baseline, large.baseline)
    # Baselines that nest under other parameter names are known, and only the other parts have to be tried.
    alike = large if relation is None else replace(large, baseline=small.baseline)
    settings = _matching(smaller, larger, alike) if _may_nest(smaller, larger, alike) else []
    if not settings:
        raise _refusal(smaller, larger)
    held = settings[0] | {name: float(value) for name, value in smaller._constraints.fixed.items()}
    if relation == "interior" and large.baseline._flat:
        held |= dict([large.baseline._flat])
    ranges = {name: ends for name, ends in _free_ranges(larger).items() if name in held}
    if not all(lower <= held[name] <= upper for name, (lower, upper) in ranges.items()):
        raise _refusal(smaller, larger)
    flat = isinstance(small.baseline, Constant) or small.baseline._flat in list(held.items())
    ageless = flat and any(each.of == "age" for each in large.reductions)
    on_bound = sum(held[name] in ends for name, ends in ranges.items())
    return Restrictions(on_bound, relation == "vanishes" or ageless or len(settings) > 1)


def _refusal(smaller: Fit, larger: Fit) -> ModelError:
    return ModelError(
        f"{smaller.model.name!r} is not a special case of {larger.model.name!r}, as they were fitted. "
        "Compare them by AIC, with jaxrel.compare."
    )


def _free_ranges(fit: Fit) -> dict[str, tuple[float, float]]:
    pairs = zip(fit.process._structure.names, fit._ranges.T.tolist(), strict=True)
    return {name: (lower, upper) for name, (lower, upper) in pairs if name not in fit._constraints.fixed}


def _may_nest(smaller: Fit, larger: Fit, alike: Structure) -> bool:
    """The larger fit has more parameters, and gives each of the smaller one's at least as much room."""
    inner, outer = _free_ranges(smaller), _free_ranges(larger)
    narrower = any(outer[n][0] > low or outer[n][1] < high for n, (low, high) in inner.items() if n in outer)
    known = {*inner, *larger._constraints.fixed} <= set(alike.names)
    return len(inner) < len(outer) and known and not narrower


def _matching(smaller: Fit, larger: Fit, alike: Structure) -> list[Setting]:
    """The settings of the extra parameters under which each system's two likelihoods agree."""
    small = smaller.process._structure
    extra = {n: ends for n, ends in _free_ranges(larger).items() if n in alike.names and n not in small.names}
    options = product(*(_special_values(name, *ends) for name, ends in extra.items()))
    settings = [dict(zip(extra, values, strict=True)) for values in islice(options, _MOST_SETTINGS)]
    if not settings:
        return []
    point = _arbitrary_point(smaller)
    wanted = _logliks(small, smaller._local_rows, [point])
    point |= {name: float(value) for name, value in larger._constraints.fixed.items()}
    found = _logliks(alike, larger._local_rows, [point | setting for setting in settings])
    matches = np.isclose(found, wanted, rtol=1e-10, atol=1e-9).all(axis=1)
    return [setting for setting, match in zip(settings, matches, strict=True) if match]


def _special_values(name: str, lower: float, upper: float) -> list[float]:
    values = [0.0] if name.startswith("coef_") else [0.0, 1.0, lower, upper]
    return [value for value in dict.fromkeys(values) if lower <= value <= upper and np.isfinite(value)]


def _arbitrary_point(fit: Fit) -> Setting:
    """Near the estimate, but off any bound, where models that differ can coincide."""
    estimate = dict(zip(fit.process._structure.names, fit.process._values.tolist(), strict=True))
    point = estimate.copy()
    for name, (lower, upper) in _free_ranges(fit).items():
        if np.isfinite(upper - lower):
            point[name] += 0.02 * (lower + 0.37 * (upper - lower) - point[name])
        else:
            point[name] += 0.02 * (abs(point[name]) or float(lower == 0))
    # Where an ARI intensity touches 0, a step away can leave no likelihood to compare.
    return (
        point if np.isfinite(_logliks(fit.process._structure, fit._local_rows, [point])).all() else estimate
    )


def _logliks(structure: Structure, rows: Rows, points: list[Setting]) -> np.ndarray:
    """By point and system."""
    vectors = np.array([[point[name] for point in points] for name in structure.names])
    groups = Groups.equal(1, rows.n_systems).take(np.zeros(len(points), int))
    with np.errstate(all="ignore"):
        replay = Packed(structure, rows).replay(groups, logged(structure, vectors))
    return replay.loglik.reshape(len(points), -1)


def _baseline_relation(small: Baseline, large: Baseline) -> str | None:
    """For built-in families that nest under other parameter names: `interior`, or `vanishes`."""
    if small == large:
        return None
    if isinstance(large, Piecewise) and isinstance(small, Constant | Piecewise):
        return "interior" if set(getattr(small, "breaks", ())) <= set(large.breaks) else None
    if isinstance(large, Sum):
        within = any(part == small or _baseline_relation(small, part) for part in large.components)
        return "vanishes" if within else None
    if isinstance(small, Constant) and large._flat:
        return "interior"
    return "vanishes" if isinstance(small, Constant) and isinstance(large, Bounded) else None

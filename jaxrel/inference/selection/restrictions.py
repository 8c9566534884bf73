"""How one fit is a special case of another.

Nesting is shown, not assumed: some setting of the extra parameters must give the smaller model's
likelihood at an arbitrary point. That works for users' own parts too.
"""

from dataclasses import replace
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from ...engine.packing.packed import Packed
from ...engine.packing.rows import Groups, Rows
from ...engine.solving.jumps import sought_ages
from ...engine.solving.space import logged
from ...errors import ModelError
from ...models.catalogue.nesting import baseline_relation
from ...models.retirement.choice import Retirement
from ...models.structure import Structure
from ..fitted import Fitted

Setting = dict[str, float]

_MOST_SETTINGS = 256


class Restrictions(NamedTuple):
    on_bound: int  # how many of the larger model's parameters the smaller one puts on a bound
    vanishes: bool  # whether any of them loses its meaning there


def restrictions(smaller: Fitted, larger: Fitted) -> Restrictions:
    small, large = smaller.structure, larger.structure
    if (found := _types_alike(smaller, larger)) is not None:
        return found
    relation = baseline_relation(small.baseline, large.baseline)
    # Baselines that nest under other parameter names are known, and only the other parts have to be tried.
    alike = large if relation is None else replace(large, baseline=small.baseline)
    alike, of_retirement = _retiring_alike(small, alike)
    settings = _matching(smaller, larger, alike) if _may_nest(smaller, larger, alike) else []
    if not settings:
        raise _refusal(smaller, larger)
    held = settings[0] | {name: float(value) for name, value in smaller.constraints.fixed.items()}
    inner, outer = (each.block("baseline").traits for each in (small, large))
    if relation == "interior" and outer.neutral:
        held |= dict([outer.neutral])
    if of_retirement == "interior" and (neutral := (block := large.block("retirement")).traits.neutral):
        held[block.outer(neutral[0])] = neutral[1]
    ranges = {name: ends for name, ends in _free_ranges(larger).items() if name in held}
    if not all(lower <= held[name] <= upper for name, (lower, upper) in ranges.items()):
        raise _refusal(smaller, larger)
    flat = inner.constant_rate is not None or inner.neutral in list(held.items())
    ageless = flat and large.reduces == "age"
    on_bound = sum(held[name] in ends for name, ends in ranges.items())
    return Restrictions(on_bound, "vanishes" in (relation, of_retirement) or ageless or len(settings) > 1)


def _retiring_alike(small: Structure, large: Structure) -> tuple[Structure, str | None]:
    """`large` with the other's baseline of retirement, if that is a special case of its own; and how."""
    inner, outer = small.retirement, large.retirement
    if not (inner and outer and (relation := baseline_relation(inner.baseline, outer.baseline))):
        return large, None
    simpler = Retirement(inner.baseline, outer.covariates, power=outer.power, silent=outer.silent)
    return replace(large, retirement=simpler), relation


def _types_alike(smaller: Fitted, larger: Fitted) -> Restrictions | None:
    """One effect for all events is that of `By` with the same parameters for every type."""
    small, large = smaller.structure, larger.structure
    typed = [name for block in large.effects if block.level is not None for name in block.names]
    common = {name: name.split("[")[0] for name in typed}
    merged = [common.get(name, name) for name in large.names]
    if (
        not common
        or set(merged) != set(small.names)
        or smaller.constraints.pinned
        or larger.constraints.pinned
    ):
        return None
    point = _arbitrary_point(smaller)
    wanted = _logliks(small, smaller.all_rows, [point])
    found = _logliks(
        large, larger.all_rows, [dict(zip(large.names, map(point.__getitem__, merged), strict=True))]
    )
    return Restrictions(0, False) if np.allclose(found, wanted, rtol=1e-10, atol=1e-9) else None


def _refusal(smaller: Fitted, larger: Fitted) -> ModelError:
    return ModelError(
        f"{smaller.model.name!r} is not a special case of {larger.model.name!r}, as they were fitted. "
        "Compare them by AIC, with jaxrel.compare."
    )


def _free_ranges(fit: Fitted) -> dict[str, tuple[float, float]]:
    pairs = zip(fit.structure.names, fit.ranges.T.tolist(), strict=True)
    return {name: (lower, upper) for name, (lower, upper) in pairs if name not in fit.constraints.fixed}


def _may_nest(smaller: Fitted, larger: Fitted, alike: Structure) -> bool:
    """The larger fit has more parameters, and gives each of the smaller one's at least as much room."""
    inner, outer = _free_ranges(smaller), _free_ranges(larger)
    narrower = any(outer[n][0] > low or outer[n][1] < high for n, (low, high) in inner.items() if n in outer)
    known = {*inner, *larger.constraints.fixed} <= {*alike.names, *sought_ages(larger.structure)}
    return len(inner) < len(outer) and known and not narrower


def _matching(smaller: Fitted, larger: Fitted, alike: Structure) -> list[Setting]:
    """The settings of the extra parameters under which each system's two likelihoods agree."""
    small = smaller.structure
    extra = {n: ends for n, ends in _free_ranges(larger).items() if n in alike.names and n not in small.names}
    options = product(*(_special_values(name, *ends) for name, ends in extra.items()))
    settings = [dict(zip(extra, values, strict=True)) for values in islice(options, _MOST_SETTINGS)]
    if not settings:
        return []
    point = _arbitrary_point(smaller)
    wanted = _logliks(small, smaller.all_rows, [point])
    point |= {name: float(value) for name, value in larger.constraints.fixed.items()}
    found = _logliks(alike, larger.all_rows, [point | setting for setting in settings])
    matches = np.isclose(found, wanted, rtol=1e-10, atol=1e-9).all(axis=1)
    return [setting for setting, match in zip(settings, matches, strict=True) if match]


def _special_values(name: str, lower: float, upper: float) -> list[float]:
    values = [0.0] if name.startswith("coef_") or ":" in name else [0.0, 1.0, lower, upper]
    return [value for value in dict.fromkeys(values) if lower <= value <= upper and np.isfinite(value)]


def _arbitrary_point(fit: Fitted) -> Setting:
    """Near the estimate, but off any bound, where models that differ can coincide."""
    estimate = dict(zip(fit.structure.names, fit.process.values.tolist(), strict=True))
    point = estimate.copy()
    for name, (lower, upper) in _free_ranges(fit).items():
        if np.isfinite(upper - lower):
            point[name] += 0.02 * (lower + 0.37 * (upper - lower) - point[name])
        else:
            point[name] += 0.02 * (abs(point[name]) or float(lower == 0))
    # Where an ARI intensity touches 0, a step away can leave no likelihood to compare.
    return point if np.isfinite(_logliks(fit.structure, fit.all_rows, [point])).all() else estimate


def _logliks(structure: Structure, rows: Rows, points: list[Setting]) -> np.ndarray:
    """By point and system."""
    vectors = np.array([[point[name] for point in points] for name in structure.names])
    groups = Groups.equal(1, rows.n_systems).take(np.zeros(len(points), int))
    with np.errstate(all="ignore"):
        replay = Packed(structure, rows).replay(groups, logged(structure, vectors))
    return replay.loglik.reshape(len(points), -1)

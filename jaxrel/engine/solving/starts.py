"""Starting values, limits and step sizes, from the size of each group's data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...models.probing import host_trial_values, is_singular
from ...models.protocol.parameters import size_of, starts_of
from ...models.scope import own_settings
from ...models.structure import Structure
from ..packing.extent import Extent
from ..packing.rows import Rows
from .newton import Box, taken
from .space import logged

_MOST_STARTS = 60
_RUNAWAY = 150.0  # e-folds from its start: a parameter that goes this far has no finite estimate
_OFF_BOUND = 0.02  # of its range: how far inside a varied parameter starts
TIE_LIMIT = 1 - 1e-9  # of rho, where ties make the likelihood infinite at 1


@dataclass(frozen=True)
class Constraints:
    """By parameter name. A fixed value is a number, or an array with one for each group."""

    fixed: Mapping[str, float | np.ndarray] = field(default_factory=dict)
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    @property
    def pinned(self) -> set[str]:
        return {*self.fixed, *self.bounds}


class Region(NamedTuple):
    """Where to look, for each group."""

    starts: np.ndarray  # parameters, groups, starts
    box: Box
    capped: np.ndarray  # lower and upper: the limit is no bound of the model but a sign of running away
    explored: np.ndarray  # parameters that the starts spread over

    def take(self, groups: np.ndarray) -> "Region":
        return Region(
            self.starts[:, groups], taken(self.box, groups), self.capped[..., groups], self.explored
        )


class _Spans(NamedTuple):
    mtbf: np.ndarray
    horizon: np.ndarray  # the greatest age
    reach: np.ndarray  # a virtual age that is surely reached


def renewing_shares(structure: Structure) -> list[str]:
    """The repairs' parameters at whose value 1 a tied failure has an infinite or zero intensity."""
    blocks = [block for block in structure.blocks_of("repair") if block.traits.reduces == "age"]
    names = [block.neutral_name for block in blocks if block.neutral_name]
    return names if names and not structure.grain and is_singular(structure.baseline) else []


def region(structure: Structure, rows: Rows, held: Extent, constraints: Constraints) -> Region:
    """`held` is what each group holds. `rows` gives only the typical usage, covariates and inputs."""
    spans = _spans(structure, rows, held)
    entries, n = structure.entries, len(held.rows)
    time_power = np.array([[each.time_power or 0] for each in entries])
    rate = np.array([[rows.mean_rate**each.rate_power] for each in entries])
    size = np.where(structure.positive[:, None], 1.0, spans.reach**time_power * rate)
    if rows.x is not None:
        spread = rows.x.spread
        size[structure.coefficients] = 1 / np.where(spread > 0, spread, 1.0)[:, None]

    ranges = structure.ranges(constraints.bounds)
    lower, upper = np.repeat(ranges[..., None], n, axis=2)
    for name, value in constraints.fixed.items():
        lower[structure.names.index(name)] = upper[structure.names.index(name)] = value
    free = lower < upper
    cap = np.full_like(upper, np.inf)
    structure.block("baseline").put(cap, structure.baseline.runaway_limits(spans.reach, False))
    cap[[name in constraints.bounds for name in structure.names]] = np.inf
    if renewing := renewing_shares(structure):
        cap[np.ix_(np.isin(structure.names, renewing), held.ties > 0)] = TIE_LIMIT

    unit = np.where(structure.positive[:, None], spans.mtbf**time_power * rate, size)
    starts, explored = _starts(structure, spans, constraints, unit, ranges)
    _suit_formulas(structure, rows, starts, size)
    with np.errstate(divide="ignore", invalid="ignore"):
        highest = np.where(free, np.minimum(upper, cap), upper)
        starts = logged(structure, np.clip(starts, lower[..., None], highest[..., None]))
        lower, upper, cap = (logged(structure, ends) for ends in (lower, upper, cap))
    far = _RUNAWAY * np.where(structure.positive[:, None], 1.0, 100 * size)
    floor, ceiling = starts[..., 0] - far, np.minimum(cap, starts[..., 0] + far)
    capped = np.stack([floor > lower, ceiling < upper]) & free
    box = Box(np.where(capped[0], floor, lower), np.where(capped[1], ceiling, upper), size)
    return Region(starts, box, capped, explored)


def _suit_formulas(structure: Structure, rows: Rows, starts: np.ndarray, size: np.ndarray) -> None:
    """Varied parameters move on their links' scales, where a bound is infinitely far."""
    for name, at in structure.retirement_slopes.items():
        assert rows.inputs is not None
        size[structure.names.index(name)] /= rows.inputs.spread[at] or 1.0
    for each in structure.varied:
        assert rows.inputs is not None
        spread = rows.inputs.spread[list(each.inputs)]
        size[each.slopes] /= np.where(spread > 0, spread, 1.0)[:, None]
        if each.link and np.isfinite(each.link).any():
            margin = _OFF_BOUND * np.minimum(each.link.upper - each.link.lower, size[each.at])[:, None]
            starts[each.at] = np.clip(starts[each.at], each.link.lower + margin, each.link.upper - margin)
            size[each.at] = 1.0


def _spans(structure: Structure, rows: Rows, held: Extent) -> _Spans:
    pace = 1.0 if rows.rate is None else _typical_pace(structure, rows.mean_rate)
    times = held.exposure, held.horizon, held.longest_gap if "age" in structure.changes else held.horizon
    exposure, horizon, reach = (np.where(pace * each > 0, pace * each, 1.0) for each in times)
    return _Spans(exposure / np.maximum(held.failures, 0.5), horizon, reach)


def _typical_pace(structure: Structure, rate: float) -> float:
    """J at the mean rate and the starting values. A built-in scale gives it without compiling anything."""
    declared = structure.block("scale").own
    if rebased := structure.scale.in_other_units(rate, {each.name: starts_of(each)[0] for each in declared}):
        return float(rebased[1])
    own = host_trial_values(structure.scale) | {
        each.name: starts_of(each)[0] * rate**each.rate_power for each in declared
    }
    with own_settings():
        return float(structure.scale.ageing(jnp.asarray(rate), jax.tree.map(jnp.asarray, own)))


def _starts(
    structure: Structure,
    spans: _Spans,
    constraints: Constraints,
    unit: np.ndarray,
    ranges: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Every guess of the baseline's, with every combination of the starts that parameters declare."""
    choices, at = [], 0
    for each in structure.parameters:
        values, own = [np.ravel(start) for start in starts_of(each)], slice(at, at + size_of(each))
        if structure.names[at] in constraints.fixed:
            values = values[:1]
        elif len(values) > 1 and each.bounds and tuple(ranges[:, at]) != each.bounds:
            lower, upper = ranges[:, at]
            inside = np.clip(
                [*np.ravel(values), min(each.bounds) - 0.5, max(each.bounds) + 0.1], lower, upper
            )
            values = list(np.unique(inside)[:, None])
        choices.append([(own, value) for value in values])
        at = own.stop
    explored = np.concatenate([np.full(len(options[0][1]), len(options) > 1) for options in choices])

    rising = "offset" in structure.changes
    guesses = structure.baseline.starting_curves(spans.mtbf, spans.horizon, rising)
    if len(guesses) > 1 and "age" in structure.changes:
        guesses += structure.baseline.starting_curves(spans.mtbf, spans.reach, rising)
    combinations = list(product(guesses, *choices))
    if len(combinations) > _MOST_STARTS:
        keep = np.random.default_rng(0).choice(len(combinations), _MOST_STARTS, replace=False)
        combinations = [combinations[index] for index in np.sort(keep)]
    starts = np.empty((*unit.shape, len(combinations)))
    for index, (guess, *chosen) in enumerate(combinations):
        for own, value in chosen:
            starts[own, :, index] = value[:, None] * unit[own]
        structure.block("baseline").put(starts[..., index], guess)
        for block in structure.blocks_of("retirement"):
            block.put(starts[..., index], block.part.starting_curve(spans.horizon, spans.horizon, 0))
    return starts, explored

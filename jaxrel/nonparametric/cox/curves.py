"""The baseline: the cumulative rate of a system with given covariates, by stratum."""

import numpy as np
import pandas as pd

from ...data.views.arrays import ratio
from ...results import normal_interval
from .estimates import Estimates

MOST_AGES = 100  # in a table for which none were named


def usual_ages(found: Estimates) -> np.ndarray:
    """Every failure age, or so many of them evenly spread."""
    ages = np.unique(found.design.age)
    return ages[np.unique(np.linspace(0, len(ages) - 1, MOST_AGES).round().astype(int))]


def curve(found: Estimates, ages: np.ndarray, x: np.ndarray, level: float) -> pd.DataFrame:
    """By stratum and age; NaN past the stratum's last age. The errors allow for those of the coefficients."""
    design, point, x = found.design, found.by_age, x - found.design.centre
    age, stratum = design.age[design.risk.factor_cell], design.stratum[design.risk.factor_cell]
    edges = np.searchsorted(stratum, np.arange(len(design.last_age) + 1))
    per_factor = np.vstack([point.step, point.step / point.total, point.step * (point.mean - x[:, None])])
    sums = np.zeros((len(per_factor), len(edges) - 1, len(ages)))
    for at, (first, stop) in enumerate(zip(edges[:-1], edges[1:], strict=True)):
        totals = np.cumsum(np.pad(per_factor[:, first:stop], ((0, 0), (1, 0))), axis=1)
        sums[:, at] = totals[:, np.searchsorted(age[first:stop], ages, "right")]
    value, own, slope = sums[0], sums[1], sums[2:]
    variance = np.einsum("isa,ij,jsa->sa", slope, found.cov, slope, optimize=True)
    variance += _by_system(found, age, ages, slope) if found.robust else own
    spread = ratio(np.sqrt(np.maximum(variance, 0)), value, 0.0)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        logged = np.log(value) + (point.coefficients @ x - point.shift)
        logged[ages > design.last_age[:, None]] = np.nan
        value, (lower, upper) = np.exp(logged), np.exp(normal_interval(logged, spread, level))
        columns = {"cumulative": value, "stderr": value * spread, "lower": lower, "upper": upper}
    return pd.DataFrame({name: each.ravel() for name, each in columns.items()}, _index(design.labels, ages))


def _by_system(found: Estimates, age: np.ndarray, ages: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """A system moves the curve by its own residuals, a, and through the coefficients, b: a ** 2 - 2 a b."""
    design, point, n = found.design, found.by_age, found.design.fleet.n_systems
    pairs, pair = np.unique(design.span_stratum * n + design.risk.spans.owner, return_inverse=True)
    heads = np.searchsorted(pairs, np.arange(len(design.last_age)) * n)
    influence, variance = found.influence[:, pairs % n], np.empty(slope.shape[1:])
    copies = design.copies[pairs % n]
    for at, limit in enumerate(ages):
        own = np.bincount(pair, point.residual((age <= limit) / point.total))
        each = own / copies
        through = (np.add.reduceat(influence * each, heads, axis=1) * slope[..., at]).sum(axis=0)
        variance[:, at] = np.add.reduceat(own * each, heads) - 2 * through
    return variance


def _index(labels: pd.Index | None, ages: np.ndarray) -> pd.Index:
    if labels is None:
        return pd.Index(ages, name="time")
    strata = labels.repeat(len(ages))
    levels = [strata.get_level_values(at) for at in range(strata.nlevels)]
    return pd.MultiIndex.from_arrays([*levels, np.tile(ages, len(labels))], names=[*labels.names, "time"])

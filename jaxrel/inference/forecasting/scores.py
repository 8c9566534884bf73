"""How good a forecast was, and the simple rules that it has to beat."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ...data.views.arrays import ratio
from ...decisions.forecasts.counts import Moments, interval
from ...decisions.forecasts.pace import Recent

PACE, MEAN_RATE = "recent pace", "mean rate so far"
_FLOOR = 0.01  # failures. A rule that expects none would otherwise have an infinite deviance.


class Claim(NamedTuple):
    """A forecast from one origin. Each has the expected failures, and the lower and the upper end."""

    by_system: np.ndarray  # with systems as a last axis
    total: np.ndarray

    def of(self, systems: np.ndarray) -> "Claim":
        return Claim(self.by_system[:, systems], self.total)


def simple_rules(recent: Recent, level: float) -> dict[str, Claim]:
    """What a user could do by hand, with the intervals of a Poisson count."""
    exposure = recent.exposure(0.0, recent.horizon)
    own = ratio(
        recent.failures(0.0, recent.horizon), np.maximum(exposure, min(recent.horizon, exposure.max())), 0.0
    )
    rates = {
        PACE: recent.rate,
        "same as last period": own,
        MEAN_RATE: recent.mean_rate,
    }
    rules = {}
    for name, rate in rates.items():
        means = np.append(rate * recent.ahead, (rate * recent.ahead).sum())
        figures = np.vstack([means, interval(Moments(means, means), level)])
        rules[name] = Claim(figures[:, :-1], figures[:, -1])
    return rules


def deviance(actual: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Poisson's, by system. On average it is least for the true mean, whatever the count's distribution."""
    expected = np.maximum(expected, _FLOOR)
    return 2 * (special.xlogy(actual, actual / expected) - actual + expected)


def found(actual: np.ndarray, expected: np.ndarray, shares: np.ndarray | float) -> np.ndarray:
    """The failures in these shares of the systems, taken most at risk first. Ties share theirs evenly."""
    if np.isnan(expected).any():
        return np.full(np.shape(shares), np.nan)
    _, group = np.unique(-expected.astype(np.float32), return_inverse=True)
    systems, failures = (np.append(0, np.cumsum(np.bincount(group, each))) for each in (None, actual))
    return np.interp(np.multiply(shares, len(actual)), systems, failures)


def scored(actuals: Sequence[np.ndarray], claims: Sequence[Claim], level: float) -> dict[str, float]:
    """One method's scores over several origins."""
    actual, (expected, lower, upper) = np.concatenate(actuals), np.hstack([each.by_system for each in claims])
    totals, (sums, least, most) = (
        np.array([each.sum() for each in actuals]),
        np.transpose([c.total for c in claims]),
    )
    outside = np.maximum(lower - actual, 0.0) + np.maximum(actual - upper, 0.0)
    top = sum(found(each, claim.by_system[0], 0.1) for each, claim in zip(actuals, claims, strict=True))
    return {
        "deviance": float(deviance(actual, expected).mean()),
        "mean_absolute_error": float(np.abs(actual - expected).mean()),
        "interval_score": float((upper - lower + 2 / (1 - level) * outside).mean()),
        "coverage": float((outside == 0).mean()),
        "top_tenth": float(ratio(top, totals.sum())),
        "total_error": float(ratio(np.abs(sums - totals).sum(), totals.sum())),
        "totals_held": float(((least <= totals) & (totals <= most)).mean()),
    }


def score_table(
    actuals: Sequence[np.ndarray], claims: Sequence[Mapping[str, Claim]], level: float
) -> pd.DataFrame:
    """By method. `claims` has each method's for each origin."""
    rows = {name: scored(actuals, [each[name] for each in claims], level) for name in claims[0]}
    return pd.DataFrame.from_dict(rows, "index").rename_axis("method")

"""Exact intervals for the power law and the constant rate, under minimal repair.

With S the sum of ln(T / t) over failures, beta * S is gamma distributed given the counts.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy import optimize, special

from ..errors import ModelError
from ..events import FAILURE
from ..models.baselines import Constant, PowerLaw
from ..results import check_level

if TYPE_CHECKING:
    from .fit import Fit


def _tails(fit: "Fit", level: float) -> np.ndarray:
    structure, rows = fit.process._structure, fit._local_rows
    plain = not (
        structure.changes
        or structure.uses_usage
        or structure.frailty
        or structure.covariates
        or fit._constraints.pinned
    )
    timed = isinstance(structure.baseline, PowerLaw) and rows.count is None and not rows.has_gaps
    if not (plain and (timed or isinstance(structure.baseline, Constant))):
        raise ModelError(
            "Exact intervals exist only for the plain constant rate, and for the plain power law on failure times observed from new. Use method='profile'."
        )
    return 0.5 + np.array([-0.5, 0.5]) * check_level(level)


def _log_spread(fit: "Fit") -> tuple[float, int]:
    """S, and the failures that carry it: one that ends observation does not."""
    fleet = fit.fleet
    failed, carrying = fleet.kind == FAILURE, fleet.n_failures - int(fleet.ends_at_failure.sum())
    if carrying < 1:
        raise ModelError("An exact interval needs a failure before the end of observation.")
    return float(np.log(fleet.end_time[fleet.owner[failed]] / fleet.time[failed]).sum()), carrying


def parameter_intervals(fit: "Fit", level: float) -> np.ndarray:
    """eta has one only for a single system that is observed up to a failure; elsewhere it is NaN."""
    tails, fleet = _tails(fit, level), fit.fleet
    if isinstance(fit.process._structure.baseline, Constant):
        shapes = fleet.n_failures + np.array([0, not fleet.ends_at_failure.all()])
        return special.gammaincinv(shapes, tails)[:, None] / fleet.exposure.sum()
    spread, carrying = _log_spread(fit)
    eta = np.full(2, np.nan)
    if fleet.n_systems == 1 and fleet.ends_at_failure[0]:
        # ln(T / eta) / S is distributed as ln W / V, for independent gammas W = (T / eta) ** beta and V = beta S.
        pivots = [_pivot(carrying, lambda c, v: np.exp(np.minimum(c * v, 700)), tail) for tail in tails[::-1]]
        eta = fleet.end_time[0] * np.exp(-spread * np.array(pivots))
    return np.column_stack([eta, special.gammaincinv(carrying, tails) / spread])


def mtbf_interval(fit: "Fit", level: float) -> np.ndarray:
    """At the end of observation (Crow). Under time truncation the count is discrete, so it errs on the wide side."""
    tails, fleet = _tails(fit, level), fit.fleet
    if isinstance(fit.process._structure.baseline, Constant):
        return 1 / parameter_intervals(fit, level)[::-1, 0]
    (spread, carrying), n = _log_spread(fit), fleet.n_failures
    if fleet.n_systems == 1 and fleet.ends_at_failure[0]:
        log_products = [_pivot(carrying, lambda c, v: np.exp(c) / v, tail) for tail in tails[::-1]]
    elif np.ptp(fleet.end_time) == 0 and not fleet.ends_at_failure.any():
        # Given S, P(N = k) is proportional to x ** k / (k! (k - 1)!), where x = intensity * total time * S.
        k = np.arange(max(1, n - int(40 * n**0.5) - 40), n + int(40 * n**0.5) + 40)

        def at_least(log_x: float, count: int) -> float:
            return float(
                special.softmax(k * log_x - special.gammaln(k + 1) - special.gammaln(k))[k >= count].sum()
            )

        high, low = (
            _root(lambda c, m=count, t=tail: at_least(c, m) - t)
            for count, tail in ((n + 1, tails[1]), (max(n, 2), tails[0]))
        )
        log_products = [high, low if n > 1 else -np.inf]
    else:
        raise ModelError(
            "An exact MTBF interval needs one system, or systems that are all observed up to one age. Use method='log-normal'."
        )
    return fleet.end_time.sum() * spread * np.exp(-np.array(log_products))


def _pivot(carrying: int, bound: Callable[[float, np.ndarray], np.ndarray], tail: float) -> float:
    """The c at which W stays below bound(c, V) with probability `tail`."""
    scores = np.linspace(-7.5, 7.5, 1201)
    v, weights = special.gammaincinv(carrying, special.ndtr(scores)), special.softmax(-(scores**2) / 2)
    return _root(lambda c: float(weights @ special.gammainc(carrying + 1, bound(c, v))) - tail)


def _root(function: Callable[..., float]) -> float:
    reach = 50.0
    while function(-reach) > 0 or function(reach) < 0:
        reach *= 4
    return optimize.brentq(function, -reach, reach, xtol=1e-13)

"""Share the fleet's recent pace among its systems, by what each one's own record has meant before.

A system's share is log-linear in how its failures compare with the fleet's over a short, a middling and a
long memory, in how long it has been quiet, and in its age. The slopes come from a Poisson regression on
earlier stretches of the same log. They are shrunk to 0, so a fleet with no differences gets equal shares.
"""

from typing import NamedTuple

import numpy as np

from ...data.views.arrays import ratio
from ...decisions.forecasts.pace import Recent

_MEMORIES = (0.25, 1.0, np.inf)  # in windows of the pace
_STRETCHES = 4
_SLOPE = 0.3  # the standard deviation of the slopes' prior. Those of the memories should add up to about 1.
_MOST_SYSTEMS = 20_000  # in the regression


class Shares(NamedTuple):
    relative: np.ndarray  # by system: its rate, up to a factor
    excess: float  # a count's variance over its mean, less 1, for each unit of time ahead


def shares_of(recent: Recent) -> Shares:
    length = min(recent.window, recent.length / 4)
    stretches = []
    for back in length * np.arange(1, _STRETCHES + 1):
        exposure, failures = recent.exposure(back - length, back), recent.failures(back - length, back)
        seen = np.flatnonzero((exposure > 0) & (recent.exposure(back) > 0))
        seen = seen[:: 1 + len(seen) // _MOST_SYSTEMS]
        if len(seen) > 1 and failures[seen].sum() > 0:
            stretches.append((_features(recent, back)[seen], exposure[seen], failures[seen]))
    if not stretches:
        return Shares(np.ones(len(recent.span)), 0.0)
    slopes, dispersion = _regression(stretches)
    known = np.vstack([x for x, _, _ in stretches])
    score = np.clip(_features(recent, 0.0), known.min(axis=0), known.max(axis=0)) @ slopes
    return Shares(np.exp(score - score.max()), (dispersion - 1) / length)


def _features(recent: Recent, back: float) -> np.ndarray:
    """By system, from the log as it stood so far back."""
    columns = []
    for memory in np.multiply(_MEMORIES, recent.window):
        failures, exposure = recent.failures(back, memory=memory), recent.exposure(back, memory=memory)
        columns.append(
            np.log((failures + 0.5) / (exposure * ratio(failures.sum(), exposure.sum(), 0.0) + 0.5))
        )
    rows, quiet = recent.activity(back)
    exposure = recent.exposure(back)
    usual = ratio(exposure.sum(), rows.sum(), recent.length)  # time from one row to the next
    missed = quiet * (rows + 1) / (exposure - quiet + usual)  # rows that its own pace would have brought
    age = np.log(np.maximum(recent.now - back, 0.0) + recent.window / 4)
    return np.column_stack([*columns, np.log1p(missed), np.minimum(quiet / recent.window, 3.0), age])


def _regression(stretches: list[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> tuple[np.ndarray, float]:
    """The slopes and the dispersion, by Newton's method. Each stretch has a level of its own."""
    k = stretches[0][0].shape[1]
    slopes, dispersion = np.zeros(k), 1.0
    for _ in range(50):
        gradient, information, squares, failed = np.zeros(k), np.zeros((k, k)), 0.0, 0.0
        for x, exposure, failures in stretches:
            means = exposure * np.exp(x @ slopes - (x @ slopes).max())
            means *= failures.sum() / means.sum()
            centred = x - means @ x / means.sum()
            gradient += centred.T @ (failures - means)
            information += centred.T @ (centred * means[:, None])
            squares, failed = (
                squares + ((failures - means) ** 2).sum(),
                failed + means @ (1 - means / means.sum()),
            )
        dispersion = max(float(ratio(squares, failed, 1.0)), 1.0)
        penalty = dispersion / _SLOPE**2
        step = np.linalg.solve(information + penalty * np.eye(k), gradient - penalty * slopes)
        slopes += step / max(1.0, 2 * np.abs(step).max())
        if np.abs(step).max() < 1e-6:
            break
    return slopes, dispersion

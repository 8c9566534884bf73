"""What a schedule of PMs costs on one new system, and the search for the best of a family of schedules."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import ModelError
from .outlook import Outlook, PmDates
from .projection import expected
from .waiting import passage

PATHS = 8000


@dataclass(frozen=True, eq=False)
class Costing:
    outlook: Outlook  # of one new system, whose model has the PM that is being planned
    z: np.ndarray
    pm_cost: float
    repair_cost: float
    replacement_cost: float
    count: int | None
    life: float | None
    seed: int

    @property
    def is_exact(self) -> bool:
        return self.outlook.process._structure.is_poisson

    def repairs(self, pm: PmDates, ends: np.ndarray, paths: int = PATHS) -> np.ndarray:
        """The cost of repairs in each period under each schedule; NaN where the process breaks down."""
        failures = expected(
            self.outlook.copies(pm), self.z[:, None], np.atleast_2d(ends), paths, self.seed, common=True
        ).failures
        return self.repair_cost * failures[:, 0]

    def unmaintained(self, ends: Sequence[float] | np.ndarray, paths: int = PATHS) -> np.ndarray:
        """The cost of repairs up to each end, with no PM."""
        return self.repairs(PmDates.every(np.full(len(ends), np.inf)), np.array(ends), paths)[0]

    def over_life(self, schedules: Sequence[np.ndarray]) -> np.ndarray:
        """The cost rate of each list of PM times."""
        counts = np.array([len(times) for times in schedules])
        dates = PmDates.at(np.repeat(np.arange(len(counts)), counts), np.concatenate(schedules), len(counts))
        paths = int(np.clip(10 * PATHS / (1 + counts.max()), 500, PATHS))
        return (
            self.pm_cost * counts + self.repairs(dates, np.full(len(counts), self.life), paths)[0]
        ) / self.life

    def typical_time(self) -> float:
        """About when the first failure comes: where searches begin."""
        alone, z, first = (
            replace(self.outlook, pm=PmDates.every(np.array([np.inf]))),
            self.z[:, None],
            np.array([0]),
        )
        times = passage(alone, z, alone.present(z, first), first, np.array([[1.0], [1e-2], [1e-6]]))[:, 0]
        if not np.isfinite(times).any():
            raise ModelError(
                "A system with these parameters, usage and covariates never fails, so there is nothing to plan."
            )
        return float(times[np.isfinite(times)][0])


class Schedule(NamedTuple):
    """A policy's answer."""

    times: np.ndarray
    cost_rate: float
    curve: pd.Series  # the cost rate against the policy's one choice
    window: tuple[float, float]  # over which it is compared with doing nothing
    notes: tuple[str, ...] = ()


def least(
    rate: Callable[[np.ndarray], np.ndarray],
    start: float,
    exact: bool,
    too_far: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> tuple[float, float, pd.Series]:
    """The positive argument at which `rate` is least, that rate, and its curve. Infinity if it only falls."""

    def safe(points: np.ndarray) -> np.ndarray:
        return np.nan_to_num(rate(points), nan=np.inf, posinf=np.inf)

    ratio, batch = (1.25, 48) if exact else (1.6, 3)
    points = start * ratio ** np.arange(-batch - 3.0, 1)
    rates = safe(points)
    for _ in range(40):
        if np.argmin(rates) == 0 and points[0] > 1e-12 * start:
            more = points[0] * ratio ** np.arange(-batch, 0.0)
            points, rates = np.append(more, points), np.append(safe(more), rates)
        elif rates[-1] < 1.3 * rates.min() and not too_far(points[-1], rates[-1]):
            more = points[-1] * ratio ** np.arange(1.0, batch + 1)
            points, rates = np.append(points, more), np.append(rates, safe(more))
        else:
            break
    points, rates = points[np.isfinite(rates)], rates[np.isfinite(rates)]
    if not len(points):
        raise ModelError(
            "No cost can be worked out: the intensity turns negative or explodes under every schedule."
        )
    at = int(np.argmin(rates))
    if rates[-1] <= rates[at] * (1 + (1e-9 if exact else 5e-3)):
        shown = (points < 1e3 * start) & (points > start / 30)
        return np.inf, float(rates[-1]), pd.Series(rates[shown], points[shown])
    best, width = points[at], np.log(ratio)
    for _ in range(6 if exact else 2):
        steps = np.linspace(-1, 1, 21 if exact else 9)
        values = safe(best * np.exp(width * steps))
        step, value = steps[np.argmin(values)], values.min()
        if not exact and np.isfinite(values).all():
            # A cubic through noisy values places the minimum better than their least does.
            fine = np.linspace(-1, 1, 401)
            smooth = np.polyval(np.polyfit(steps, values, 3), fine)
            step, value = fine[np.argmin(smooth)], smooth.min()
        best, width = best * np.exp(width * step), width / (10 if exact else 1.3)
    shown = (points > best / 6) & (points < best * 6)
    return (
        float(best),
        float(value),
        pd.Series(np.append(rates[shown], value), np.append(points[shown], best)).sort_index(),
    )


def best_count(rate: Callable[[np.ndarray], np.ndarray], most: int) -> pd.Series:
    """Cost rates by number of PMs, for enough numbers to hold the best and its neighbours."""
    known = pd.Series(dtype=float)

    def add(counts: np.ndarray) -> pd.Series:
        new = np.setdiff1d(np.clip(np.round(counts), 0, most).astype(int), known.index)
        return (
            pd.concat([known, pd.Series(np.nan_to_num(rate(new), nan=np.inf), new)]).sort_index()
            if len(new)
            else known
        )

    known = add(np.arange(6))
    while known.index[-1] < most and known.iloc[-1] <= 1.05 * known.min():
        known = add(known.index[-1] * 1.3 ** np.arange(1, 5))
    for _ in range(4):
        at = int(np.argmin(known))
        known = add(np.linspace(known.index[max(at - 1, 0)], known.index[min(at + 1, len(known) - 1)], 9))
    return known

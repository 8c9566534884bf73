"""The policy of Mun, Bae and Kvam: a PM whenever the intensity climbs back to its level at the first."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..engine.curves import baseline_curves
from ..engine.simulator import Paths, age_row
from .costing import Costing, Schedule
from .periodic import periodic
from .searches import best_count, least, or_infinite

_MOST_PLANNED = 200
_PAPER_COUNT = 5


@dataclass(frozen=True, eq=False)
class _Policy:
    costing: Costing
    rho: float
    shift: float  # in units of time
    pace: float  # the virtual age gained in one

    @property
    def earliest(self) -> float:
        """A PM before this would make the system no younger."""
        return self.shift / self.rho

    def epochs(self, first: np.ndarray | float, count: int) -> np.ndarray:
        """x_i = x_1 - shift + rho x_(i-1), with a row for each i."""
        times = [first]
        for _ in range(count - 1):
            times.append(first - self.shift + self.rho * times[-1])
        return np.array(times)

    def rate(self, times: np.ndarray, opening: float, closing: np.ndarray | float) -> np.ndarray:
        """Between two ages, under each column of PM times."""
        edge = np.ones((1, times.shape[1]))
        begins = np.vstack([opening * edge, self.shift + (1 - self.rho) * times])
        ends = begins + np.diff(np.vstack([opening * edge, times, closing * edge]), axis=0)
        structure = self.costing.outlook.process._structure
        before, after = baseline_curves(structure, self.costing.z, self.pace * np.stack([begins, ends]))[0]
        with np.errstate(all="ignore"):
            repairs = self.costing.repair_weight * (after - before).sum(axis=0)
            return (repairs + len(times) * self.costing.pm_cost) / (closing - opening)

    def flagged(self, schedule: Schedule) -> Schedule:
        times, notes = schedule.times, []
        if len(times) > 1 and times[-1] - times[0] < 0.01 * (times[0] - self.shift):
            notes.append(
                "This schedule is degenerate: all PMs fall together, at the earliest time at which one makes "
                "the system any younger. Use a stronger PM, fewer PMs, or policy='optimal'."
            )
        if self.rho < 1:
            limit = (times[0] - self.shift) / (1 - self.rho)
            notes.append(f"The PMs crowd together as the system ages: none can come after {limit:.5g}.")
        return schedule._replace(notes=tuple(notes))


def intensity_limit(costing: Costing, window: str) -> Schedule:
    rho, shift = costing.z[costing.outlook.process._structure.entries_of(2)]
    if rho <= 0:
        return periodic(replace(costing, count=None))
    pace = _pace(costing)
    policy = _Policy(costing, rho, shift / pace, pace)
    return _open_ended(policy, window) if costing.life is None else _over_life(policy, costing.life)


def _pace(costing: Costing) -> float:
    structure, z, first = costing.outlook.process._structure, costing.z[:, None], np.array([0])
    costing.typical_time()  # refuses a system that does not age at all
    paths = Paths(structure, z, costing.outlook.present(z, first).condition[:, 0])
    paths.advance(first, 1.0, rate=costing.outlook.rate, target=np.inf)
    return float(paths.condition[age_row(structure), 0])


def _open_ended(policy: _Policy, window: str) -> Schedule:
    """`wear-out` costs the ages from the shift to the last PM; `life` those from 0 to the next one due."""
    costing, count = policy.costing, policy.costing.count or _PAPER_COUNT
    opening, reach = (policy.shift, count) if window == "wear-out" else (0.0, count + 1)

    def rate(delay: np.ndarray) -> np.ndarray:
        times = policy.epochs(policy.earliest + delay, reach)
        return policy.rate(times[:count], opening, times[-1])

    def curve(longest: float) -> pd.Series:
        delays = longest * np.linspace(0, 1, 61)[1:]
        return pd.Series(rate(delays), pd.Index(policy.earliest + delays, name="first_pm"))

    start = max(policy.shift, costing.typical_time())
    delay, value, _ = least(rate, start, costing.noise, lambda at, _: at > 1e9 * start)
    if np.isinf(delay):
        return costing.no_pm(curve(30 * start))
    times = policy.epochs(policy.earliest + delay, reach)
    shown = curve(3 * (times[0] - policy.shift))
    shown.loc[times[0]] = value
    ages = (float(opening), float(times[-1]))
    return policy.flagged(costing.listed(times[:count], value, shown.sort_index(), ages))


def _over_life(policy: _Policy, life: float) -> Schedule:
    costing = policy.costing

    def rate(counts: np.ndarray) -> np.ndarray:
        return np.array([_best_first(policy, count, life)[1] for count in counts])

    curve = best_count(rate, _MOST_PLANNED)
    count = int(curve.idxmin()) if costing.count is None else costing.count
    first, value = _best_first(policy, count, life)
    if not count or np.isinf(value):
        return costing.no_pm(curve)
    return policy.flagged(costing.listed(policy.epochs(first, count), value, curve, (0.0, life)))


def _best_first(policy: _Policy, count: int, life: float) -> tuple[float, float]:
    """The best time of the first of `count` PMs, and its cost rate: infinite if they do not fit the life."""
    if count == 0:
        return life, float(policy.rate(np.empty((0, 1)), 0.0, life)[0])
    # The last PM is linear in the first, and has to come within the life.
    at_zero, at_life = policy.epochs(np.array([0.0, life]), count)[-1]
    low, high = policy.earliest, life * (life - at_zero) / (at_life - at_zero)
    if low >= high:
        return life, np.inf
    for _ in range(4):
        grid = np.linspace(low, high, 41)
        rates = or_infinite(policy.rate(policy.epochs(grid[1:-1], count), 0.0, life))
        low, first, high = grid[np.argmin(rates) :][:3]
    return float(first), float(rates.min())

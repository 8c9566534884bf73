"""The policy of Mun, Bae and Kvam: a PM whenever the intensity climbs back to its level at the first.

Under imperfect repair the intensity depends on the failures, so no dates can hold it to a level. The
paper's family of dates is kept, and the member that costs least under the real process is chosen.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...engine.kernels.curves import baseline_curves
from ...engine.simulating.paths import Duty, Leg, Paths, age_row
from ..pm_dates import PmDates
from .costing import Costing, Schedule
from .discounting import pieces
from .periodic import periodic
from .searches import best_count, or_infinite

_MOST_PLANNED = 200
_PAPER_COUNT = 5
_NODES = 24  # between two PMs, under a discount


@dataclass(frozen=True, eq=False)
class _Policy:
    costing: Costing
    rho: float
    shift: float  # in units of time
    pace: float  # the virtual age gained per unit of time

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

    def latest(self, count: int, life: float) -> float:
        """The time of the first PM that puts the last one at the end of the life."""
        at_zero, at_life = self.epochs(np.array([0.0, life]), count)[-1]
        return float(life * (life - at_zero) / (at_life - at_zero))

    def rate(self, times: np.ndarray, opening: float, closing: np.ndarray | float) -> np.ndarray:
        """The cost rate between two ages, for each column of PM times."""
        costing, window = self.costing, np.array([np.full(times.shape[1], end) for end in (opening, closing)])
        with np.errstate(all="ignore"):
            if costing.follows_baseline:
                repairs = self._minimal_repairs(times, window)
            else:
                repairs = costing.repairs(PmDates.lists(list(times.T)), window)[1, 0]
            pms = costing.pm_cost * costing.discount.worth(times).sum(axis=0)
            return (repairs + pms) / costing.discount.span(opening, closing)

    def _minimal_repairs(self, times: np.ndarray, window: np.ndarray) -> np.ndarray:
        """The ages are known beforehand, so one call costs any number of PMs."""
        begins = np.vstack([window[0], self.shift + (1 - self.rho) * times])
        edges, rate = np.vstack([window[0], times, window[1]]), self.costing.discount.rate
        lengths = np.diff(edges, axis=0)
        offsets, worth = pieces(rate, edges[:-1], lengths, _NODES) if rate else (lengths[None], 1.0)
        ages = self.pace * np.concatenate([begins[None], begins + offsets])
        totals = baseline_curves(self.costing.outlook.process.structure, self.costing.resolved, ages)[0]
        return self.costing.repair_weight * (worth * np.diff(totals, axis=0)).sum(axis=(0, 1))

    def flagged(self, schedule: Schedule) -> Schedule:
        times, notes = schedule.times, []
        if self.costing.outlook.process.structure.acts("repair"):
            notes.append(
                "Repairs move the intensity too, so it will not be the same at each PM. These are dates that "
                "would hold it to a limit under minimal repair, with the first chosen for this model's cost."
            )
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
    rho, shift = costing.params[["rho_pm", "shift_pm"]]
    if rho <= 0:
        return periodic(replace(costing, count=None))
    pace = _pace(costing)
    policy = _Policy(costing, rho, shift / pace, pace)
    return _open_ended(policy, window) if costing.life is None else _over_life(policy, costing.life)


def _pace(costing: Costing) -> float:
    structure, z, first = costing.outlook.process.structure, costing.z[:, None], np.array([0])
    costing.typical_time()  # refuses a system that does not age at all
    paths = Paths(structure, z, costing.outlook.present(z, first).condition[:, 0], target=np.inf)
    paths.advance(Leg(first, 1.0, duty=Duty(costing.outlook.rate, 1.0, costing.outlook.inputs)))
    return float(paths.condition[age_row(structure), 0])


def _open_ended(policy: _Policy, window: str) -> Schedule:
    """`wear-out` costs the ages from the shift to the last PM; `life` those from 0 to the next one due."""
    costing, count = policy.costing, policy.costing.count or _PAPER_COUNT
    opening, reach = (policy.shift, count) if window == "wear-out" else (0.0, count + 1)

    def rate(delay: np.ndarray) -> np.ndarray:
        times = policy.epochs(policy.earliest + delay, reach)
        return policy.rate(times[:count], opening, times[-1])

    def curve(longest: float) -> pd.Series:
        delays = longest * np.linspace(0, 1, 61 if costing.is_exact else 13)[1:]
        return pd.Series(rate(delays), pd.Index(policy.earliest + delays, name="first_pm"))

    start = max(policy.shift, costing.typical_time())
    delay, value, _ = costing.best_wait(rate, start, reach)
    if np.isinf(delay):
        return costing.no_pm(curve(30 * start))
    times = policy.epochs(policy.earliest + delay, reach)
    shown = curve(3 * (times[0] - policy.shift))
    shown.loc[times[0]] = value
    ages = (float(opening), float(times[-1]))
    return policy.flagged(costing.listed(times[:count], value, shown.sort_index(), ages))


def _over_life(policy: _Policy, life: float) -> Schedule:
    costing, firsts = policy.costing, dict[int, float]()

    def rate(counts: np.ndarray) -> np.ndarray:
        """Each count's cost rate at its best first PM; infinite if so many do not fit in the life."""
        rates = {0: float(policy.rate(np.empty((0, 1)), 0.0, life)[0])} if 0 in counts else {}
        fitting = [
            count for count in counts.tolist() if count and policy.earliest < policy.latest(count, life)
        ]
        search = _zoomed if costing.is_exact else _simulated
        for count, first, value in search(policy, fitting, life) if fitting else ():
            firsts[count], rates[count] = first, value
        return np.array([rates.get(count, np.inf) for count in counts])

    curve = best_count(rate, _MOST_PLANNED, costing.count)
    count = int(curve.idxmin()) if costing.count is None else costing.count
    if not count or np.isinf(curve[count]):
        return costing.no_pm(curve)
    return policy.flagged(
        costing.listed(policy.epochs(firsts[count], count), curve[count], curve, (0.0, life))
    )


def _zoomed(policy: _Policy, counts: list[int], life: float) -> Iterable[tuple[int, float, float]]:
    """Each count, the best time of its first PM, and its cost rate."""
    for count in counts:
        low, high = policy.earliest, policy.latest(count, life)
        for _ in range(4):
            grid = np.linspace(low, high, 41)
            rates = or_infinite(policy.rate(policy.epochs(grid[1:-1], count), 0.0, life))
            low, first, high = grid[np.argmin(rates) :][:3]
        yield count, float(first), float(rates.min())


def _simulated(policy: _Policy, counts: list[int], life: float) -> Iterable[tuple[int, float, float]]:
    """Each count, its best first PM and its cost rate, from a few simulated trials of that time."""
    search, each = policy.costing.for_search(1 / 8), np.arange(len(counts))
    latest = np.array([policy.latest(count, life) for count in counts])
    # The time left after the last PM, as a share of its greatest value, in geometric steps.
    low, high = 1 / (8 * (np.array(counts) + 1)), np.ones(len(counts))
    for _ in range(2):
        shares = np.geomspace(low, high, 9)
        firsts = latest - shares[1:-1] * (latest - policy.earliest)
        trials = [policy.epochs(*pair) for row in firsts for pair in zip(row, counts, strict=True)]
        best = or_infinite(search.over_life(trials)).reshape(firsts.shape).argmin(axis=0)
        low, first, high = shares[best, each], firsts[best, each], shares[best + 2, each]
    rates = policy.costing.over_life([policy.epochs(*pair) for pair in zip(first, counts, strict=True)])
    return zip(counts, first, rates, strict=True)

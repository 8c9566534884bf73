"""Do the systems' failure counts differ by more than chance?

If all systems share one Poisson intensity, of any shape, then given the pooled failure times each failure
belongs to any unit then at risk with equal probability. The statistic, the sum over systems of
(failures - expected)^2, is the score test for a frailty, and assigning the failures at random gives its null
distribution.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from ...data.views.arrays import ratio, totals_before
from ...data.views.risk_sets import RiskSets, Spans

DRAWS = 4999  # simulated fleets
MOST_SIMULATED = 1000  # failures; above this, three moments describe the distribution well
_PROBE_BUDGET, _FEWEST_PROBES = 1_000_000, 16  # see _moment_tail; the budget is probes times windows


class DispersionTest:
    """The test of one fleet. It merges neighbouring cells in which the same systems are at risk."""

    def __init__(self, sets: RiskSets, failures: np.ndarray) -> None:
        total = sets.likeliest_total()
        windows = sets.windows
        edges, edge = np.unique(np.append(windows.first, windows.stop), return_inverse=True)
        first, stop = np.split(edge, 2)
        self.windows = Spans(windows.owner, first, stop, len(edges) - 1, windows.units)
        self.total = np.diff(totals_before(total)[edges])
        self.at_risk = np.maximum(self.windows.by_cell(), 1)
        self.failures = failures
        self.expected = self.windows.by_system(self.total / self.at_risk)
        self.statistic = math.fsum((failures - self.expected) ** 2)
        self.null_mean = float(self.total @ np.maximum(1 - self._shares_to_the(2), 0).round(14))
        self.simulated = sets.exact and failures.sum() <= MOST_SIMULATED

    def _shares_to_the(self, power: int) -> np.ndarray:
        """By cell: the sum over systems of this power of their shares of the units at risk."""
        units = self.windows.units
        sums = self.at_risk if units is None else self.windows.by_cell(units ** (power - 1))
        return sums / self.at_risk.astype(float) ** power

    def p_value(self, seed: int) -> float:
        """NaN if no failure came while two systems were observed."""
        if self.null_mean == 0:
            return math.nan
        # Order the systems by their windows alone, so that the p-value does not depend on ids or row order.
        windows, n = self.windows, len(self.failures)
        pattern = np.zeros(n, np.uint64)
        hashes = pd.util.hash_array(windows.first * (windows.n_cells + 1) + windows.stop)
        if windows.units is not None:
            hashes = hashes * (pd.util.hash_array(windows.units) | 1)
        np.add.at(pattern, windows.owner, hashes)
        order = np.argsort(pattern)
        owner = np.argsort(order)[windows.owner]
        rows = np.argsort(owner, kind="stable")
        units = None if windows.units is None else windows.units[rows]
        windows = Spans(owner[rows], windows.first[rows], windows.stop[rows], windows.n_cells, units)
        tail = self._simulated_tail if self.simulated else self._moment_tail
        return tail(windows, self.expected[order], np.random.default_rng(seed))

    def _simulated_tail(self, windows: Spans, expected: np.ndarray, rng: np.random.Generator) -> float:
        """The p-value from `DRAWS` random assignments of the failures to the systems at risk."""
        drawn = []
        for cell in np.flatnonzero(self.total):
            present, size = (windows.first <= cell) & (cell < windows.stop), (DRAWS, int(self.total[cell]))
            members = windows.owner[present].astype(np.int32)
            if windows.units is None:
                drawn.append(members[rng.integers(len(members), size=size)])
            else:
                drawn.append(
                    rng.choice(members, size, p=windows.units[present] / windows.units[present].sum())
                )
        owners = np.sort(np.hstack(drawn), axis=1).T
        # A system's j-th failure, from 0, raises its (failures - expected)^2 by 2 j + 1 - 2 expected.
        draws, earlier, before = np.full(DRAWS, expected @ expected), np.zeros(DRAWS), np.full(DRAWS, -1)
        for owner in np.ascontiguousarray(owners):
            earlier = (earlier + 1) * (owner == before)
            draws += 2 * (earlier - expected[owner]) + 1
            before = owner
        return (1 + int((draws >= self.statistic - 1e-7).sum())) / (DRAWS + 1)

    def _moment_tail(self, windows: Spans, expected: np.ndarray, rng: np.random.Generator) -> float:
        """The p-value from a shifted and scaled chi-square that has the statistic's first three cumulants."""
        from scipy.special import chdtrc

        n, weight = len(expected), self.total / self.at_risk**2

        def covariance_times(vector: np.ndarray) -> np.ndarray:
            return expected * vector - windows.by_system(weight * windows.by_cell(vector[windows.owner]))

        # The cumulants need the traces of the square and the cube of the counts' covariance matrix. For a
        # small fleet, unit vectors give them exactly. For a large one, vectors of random signs estimate them
        # well, because its matrix is nearly diagonal.
        probes = min(n, max(_PROBE_BUDGET // len(windows.owner), _FEWEST_PROBES))
        square = cube = 0.0
        for probe in range(probes):
            vector = np.arange(n) == probe if probes == n else rng.choice([-1, 1], n) / math.sqrt(probes)
            once = covariance_times(vector)
            square, cube = square + once @ once, cube + once @ covariance_times(once)
        # Each failure's own square adds to the variance only where systems differ in size.
        squares, cubes = self._shares_to_the(2), self._shares_to_the(3)
        variance = 2 * (square - self.total @ (squares - 4 * cubes + 3 * squares**2))
        if variance <= 1e-9 * square:
            return 1.0
        third = 8 * cube + 2 * variance  # the second term matters when most systems have no failure
        freedom = 8 * variance**3 / third**2
        scaled = freedom + (self.statistic - self.null_mean) * math.sqrt(2 * freedom / variance)
        return float(chdtrc(freedom, max(scaled, 0)))

    def excess_p_values(self) -> np.ndarray:
        """For each system, the chance of at least its number of failures.

        The count is binomial when windows are equal. Otherwise the binomial with the same trials and
        mean has the heavier tail (Hoeffding), so the p-value is conservative.
        """
        from scipy.special import betainc

        trials = np.maximum(replace(self.windows, units=None).by_system(self.total), self.failures)
        chance = np.minimum(ratio(self.expected, trials, 0.0), 1)
        tail = betainc(np.maximum(self.failures, 1), trials - self.failures + 1, chance)
        return np.where(self.failures > 0, tail, 1.0)


def q_values(p_values: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's adjustment. SciPy's lives in scipy.stats, which is slow to import."""
    order = np.argsort(p_values)[::-1]
    adjusted = np.empty(len(order))
    adjusted[order] = np.minimum.accumulate(p_values[order] * len(order) / np.arange(len(order), 0, -1))
    return adjusted

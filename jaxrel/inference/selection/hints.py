"""Cheap signs that a part is worth trying, since each new kind of model takes seconds to compile.

Each gives about twice the log-likelihood that the part could gain, and `is_hint` says if that is enough.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...data.fleet import Fleet
from ...data.views.observed import time_on_test
from ...engine.exchange import total
from ...events import END, FAILURE, PM
from ...models.dated import DateTable, regression
from ...process.adapting import fleet_ages
from ...process.inputs import years_of
from ...ragged import running_sum, shifted
from ..diagnostics.residuals import expected_by_row, failures_by_row
from ..fitted import Fitted

_CLEAR = 7.0  # chance gives a one-sided score as much about once in 250
_PER_FAILURE = 5e-4  # in a huge fleet everything is clear, and less than this changes no forecast
_RECENT = (3, 12)  # rows, over which a system's recent record is summed
_SOON = (0.03, 0.2, 0.7)  # expected failures, within which a failure comes soon after an event
_GROUPS = 8
_AGE_BANDS, _FEWEST_BANDS = 128, 5


def is_hint(gain: float, n_failures: float) -> bool:
    return gain > max(_CLEAR, _PER_FAILURE * n_failures)


@dataclass(frozen=True, eq=False)
class Residuals:
    """What a fit leaves unexplained. Every weight is known before its row, so the scores are fair."""

    fit: Fitted

    @cached_property
    def expected(self) -> np.ndarray:
        return expected_by_row(self.fit.process, self.fit.rows)

    @cached_property
    def excess(self) -> np.ndarray:
        return failures_by_row(self.fit.rows) - self.expected

    def _score(self, excess: float, variance: float) -> float:
        """Its square, with its sign."""
        excess, variance = total([excess, variance], self.fit.rows.sharded)
        return float(excess * abs(excess) / max(variance, 2.0))

    def _with_record(self, n_rows: int) -> float:
        """Whether systems fail too often after too many failures in their last rows."""
        offsets, place = self.fit.rows.offsets, np.arange(len(self.excess))
        before = np.cumsum(self.excess) - self.excess
        recent = before - before[np.maximum(place - n_rows, np.repeat(offsets[:-1], np.diff(offsets)))]
        recent *= self.fit.rows.gap > 0  # a tie may be one stoppage, or rounding
        return self._score(recent @ self.excess, recent**2 @ self.expected)

    def drift(self) -> float:
        return max(map(self._with_record, _RECENT))

    def frailty(self) -> float:
        return self._with_record(len(self.excess))

    def _soon_after(self, kind: int) -> list[float]:
        rows = self.fit.rows
        follows = shifted(rows.kind, rows.offsets, END) == kind
        follows &= rows.gap > 0  # a tie says nothing of what comes after an event
        expected, failed = self.expected[follows], rows.kind[follows] == FAILURE
        due = [np.minimum(expected, soon).sum() for soon in _SOON]
        seen = [np.count_nonzero(failed & (expected < soon)) for soon in _SOON]
        return [self._score(n - mean, mean) for n, mean in zip(seen, due, strict=True)]

    def rework(self) -> float:
        return max(self._soon_after(FAILURE))

    def repair(self) -> float:
        return -min(self._soon_after(FAILURE))

    def pm(self) -> float:
        return max(map(abs, self._soon_after(PM)))

    def shape(self) -> float:
        """Whether failures are too many or too few at some ages, going by the age at which rows begin."""
        rows = self.fit.rows
        begins, oldest = running_sum(rows.gap, rows.offsets) - rows.gap, self.fit.fleet.end_time
        usual = total(oldest.sum(), rows.sharded) / self.fit.n_systems
        return self._between(np.minimum(_GROUPS * begins / (2 * usual), _GROUPS - 1).astype(int))

    def _between(self, group: np.ndarray) -> float:
        """Whether failures are too many in some groups of rows, and too few in others."""
        excess, expected = (np.bincount(group, each, _GROUPS) for each in (self.excess, self.expected))
        return sum(abs(self._score(*each)) - 1 for each in zip(excess, expected, strict=True))

    def steps(self, dates: list[float]) -> float:
        first, pace = years_of(self.fit.fleet).T
        return self._between(
            np.searchsorted(dates, first + pace * (self.fit.fleet.time - self.fit.fleet.gap))
        )

    def cohort(self) -> float:
        born = years_of(self.fit.fleet)[:, 0]
        moments = total([born @ self.expected, self.expected.sum()], self.fit.rows.sharded)
        born -= moments[0] / moments[1]
        return abs(self._score(born @ self.excess, born**2 @ self.expected))

    def silence(self) -> float:
        return _silence(self.fit.fleet, self.expected[self.fit.fleet.last])


def silence_at_own_pace(fleet: Fleet) -> float:
    """A fit may have taken silences for a falling rate. Here each system is expected to go on as it did."""
    last = fleet.exposure - fleet.gap[fleet.last]
    failures, time = total([fleet.n_failures, last.sum()], fleet.sharded)
    prior = time / max(failures, 1)  # as if each system had shown one more failure, at the fleet's pace
    return _silence(fleet, (1 + fleet.failures) * np.log1p(fleet.gap[fleet.last] / (prior + last + 1e-300)))


def _silence(fleet: Fleet, expected: np.ndarray) -> float:
    """From a constant hazard of silent retirement, if so many failures were due in each last silence."""
    watched, ends = fleet.exposure, fleet.kind[fleet.last] == END
    silence = np.where(ends if fleet.retired is None else ends & ~fleet.retired, fleet.gap[fleet.last], 0.0)
    n_systems, time = total([fleet.n_systems, watched.sum()], fleet.sharded)

    def gain(hazard: float) -> float:
        # The chance of having left in the silence, against that of running through it with no failure.
        due = np.maximum(expected + hazard * silence, 1e-300)
        with np.errstate(divide="ignore"):
            odds = np.log(hazard * silence / due) + due + np.log(-np.expm1(-due))
        return float((np.logaddexp(0, odds) - hazard * watched).sum())

    gains = [gain(share * n_systems / time) for share in (0.01, 0.05, 0.2, 0.6)]
    return 2 * float(total(gains, fleet.sharded).max())


def _by_age(fleet: Fleet) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each band of age: columns for a level, a power law and a log-linear rate; failures; exposure."""
    ages = fleet_ages(fleet.time, fleet.count, fleet.end_time, fleet.sharded)
    # Edges fall on failures' ages, so that rounded ages and counts stay in their own bands.
    places = np.linspace(0, len(ages.failures) - 1, min(_AGE_BANDS, len(ages.failures) // 3)).astype(int)
    edges = np.unique([0, *ages.failures[places[1:-1]], ages.ends[-1]])
    exposure = np.diff(total(time_on_test(fleet, edges), fleet.sharded))
    failures = np.diff(np.searchsorted(ages.failures, edges, "right")).astype(float)
    used = exposure > 1e-9 * exposure.sum()
    used[:1] &= len(edges) < _AGE_BANDS / 2  # over the first band a power law is far from its middle value
    age = (edges[1:] + edges[:-1])[used] / edges[-1]
    return np.column_stack([np.ones(len(age)), np.log(age), age]), failures[used], exposure[used]


def _of_simple_curves(x: np.ndarray, failures: np.ndarray, exposure: np.ndarray) -> float:
    return min(regression(x[:, [0, at]], failures, exposure).deviance for at in (1, 2))


def bathtub(fleet: Fleet) -> float:
    """How far a rate that falls and then rises, within the data, leads the power law and the log-linear."""
    x, failures, exposure = _by_age(fleet)
    if len(x) < _FEWEST_BANDS:
        return 0.0
    fit = regression(x, failures, exposure)
    inside = 0 < np.argmin(x @ fit.coefficients) < len(x) - 1
    return _of_simple_curves(x, failures, exposure) - fit.deviance if inside else 0.0


def shape(fleet: Fleet) -> float:
    """How far a free curve of the rate by age leads those two, by AIC."""
    x, failures, exposure = _by_age(fleet)
    if (n_bands := len(x)) < _FEWEST_BANDS:
        return 0.0
    waves = np.polynomial.legendre.legvander(np.linspace(-1, 1, n_bands), 5)[:, 2:]
    free, simple = np.column_stack([x, waves])[:, : n_bands - 1], _of_simple_curves(x, failures, exposure)
    fits = [regression(free[:, :n], failures, exposure) for n in (3, 5, 7)]
    pearson = ((failures - fits[-1].mean) ** 2 / fits[-1].mean).sum()
    scatter = max(1.0, pearson / (n_bands - 7)) if n_bands > 20 else 1.0
    return max((simple - fit.deviance) / scatter - 2 * (fit.x.shape[1] - 3) for fit in fits)


def season(table: DateTable, steps: list[float]) -> dict[int, float]:
    """By the number of waves in a year. It takes more than one year to tell a season from a trend."""
    if table.span < 1.5:
        return {}
    fits = [table.fitted(table.steps(steps), table.waves(n)) for n in range(3)]
    scatter = table.scatter(fits[-1])
    return {n: (fits[n - 1].deviance - fits[n].deviance) / scatter - 2 for n in (1, 2)}


def cohort(table: DateTable, steps: list[float]) -> float:
    known = table.steps(steps), table.waves(2 if table.span >= 2 else 0)
    without, fit = table.fitted(*known), table.fitted(*known, table.birth - table.birth.mean())
    return (without.deviance - fit.deviance) / table.scatter(fit)

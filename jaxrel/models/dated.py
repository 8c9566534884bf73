"""A dated log as a table of failures by cohort and date, and the steps in the rate that it shows."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .protocol.kinds import FleetDates

_YEAR = 365.25 * 86_400  # seconds
_DATES, _COHORTS = 200, 16  # bands of the table
_SHORT = 0.2  # years; in a shorter log a step is dated to the minute, and not to the day
_MOST_FOUND = 4
_FEWEST = 3  # failures between two steps, so that no ratio is 0 or infinite
_CLEAR = 13.0  # of deviance: the best of all dates gains as much by chance in about 1 log in 100
_BANDS = 40  # of dates, over which the scatter beyond Poisson is measured


def as_year(date: np.datetime64) -> float:
    """As `state.history.year` counts."""
    return 1970 + float((date - np.datetime64(0, "s")) / np.timedelta64(1, "s")) / _YEAR


def as_date(year: float) -> str:
    return str(np.datetime_as_string(np.datetime64(round((year - 1970) * _YEAR), "s"), "auto"))


class Regression(NamedTuple):
    """A Poisson regression on the cells of a table."""

    x: np.ndarray
    coefficients: np.ndarray
    mean: np.ndarray
    deviance: float  # up to a constant of the table


def regression(x: np.ndarray, failures: np.ndarray, exposure: np.ndarray) -> Regression:
    """By Newton's method. The first column of `x` is 1, and a slight ridge lets others be redundant."""
    b = np.r_[np.log(max(failures.sum(), 0.5) / exposure.sum()), np.zeros(x.shape[1] - 1)]
    for _ in range(50):
        mean = exposure * np.exp(x @ b)
        move = np.linalg.solve(_information(x, mean), x.T @ (failures - mean))
        reach = np.abs(x @ move).max()
        if reach < 1e-6 or np.abs(x @ b - b[0]).max() > 50:
            break
        b = b + move / max(reach / 2, 1.0)
    mean = exposure * np.exp(x @ b)
    return Regression(x, b, mean, 2 * float(mean.sum() - failures @ (x @ b)))


def _information(x: np.ndarray, mean: np.ndarray) -> np.ndarray:
    return (x.T * mean) @ x + 1e-9 * mean.sum() * np.eye(x.shape[1])


@dataclass(frozen=True, eq=False)
class DateTable:
    """A cell for each band of dates and each cohort that was observed in it."""

    dates: np.ndarray  # of the failures, sorted and rounded down
    edges: np.ndarray  # of the bands
    band: np.ndarray
    birth: np.ndarray  # the mean date of age 0
    failures: np.ndarray
    exposure: np.ndarray

    @staticmethod
    def of(log: FleetDates) -> "DateTable":
        first, last = log.starts.min(), log.stops.max()
        grain = (86_400 if last - first > _SHORT else 60) / _YEAR
        dates = 1970 + np.floor((log.failures - 1970) / grain + 1e-4) * grain
        ordered = np.sort(dates)
        # Edges fall on failures' dates, so that dates known only to the month stay in their own months.
        inner = ordered[np.linspace(0, len(dates) - 1, min(_DATES, len(dates))).astype(int)]
        edges = np.unique([first, *inner[(inner > first + grain / 2) & (inner < last - grain / 2)], last])
        cuts = np.unique(np.quantile(log.births, np.arange(1, _COHORTS) / _COHORTS, method="lower"))
        shape = len(cuts) + 1, len(edges)

        def counted(births: np.ndarray, band: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
            cell = np.searchsorted(cuts, births) * shape[1] + band
            return np.bincount(cell, weights, shape[0] * shape[1]).reshape(shape)

        def observed(weight: np.ndarray) -> np.ndarray:
            """The weighted time in each cell, from the time that each window has had by each edge."""
            so_far = np.zeros(shape)
            for sign, at in (1, log.starts), (-1, log.stops):
                band = np.searchsorted(edges, at)
                n, since = (counted(log.births, band, w).cumsum(1) for w in (weight, weight * (at - first)))
                so_far += sign * (n * (edges - first) - since)
            return np.diff(so_far)

        exposure, born = (
            observed(log.units * each) for each in (np.ones(len(log.births)), log.births - first)
        )
        failures = counted(log.failure_births, np.searchsorted(edges[1:-1], dates, "right"))[:, :-1]
        seen = exposure > 1e-9 * exposure.sum()
        birth = first + born[seen] / exposure[seen]
        return DateTable(ordered, edges, np.nonzero(seen)[1], birth, failures[seen], exposure[seen])

    @property
    def span(self) -> float:
        return float(self.edges[-1] - self.edges[0])

    @cached_property
    def ageing(self) -> np.ndarray:
        """Columns for a level and a smooth effect of age."""
        width = np.diff(self.edges)[self.band]
        age = np.maximum(self.edges[self.band] + width / 2 - self.birth, width / 4)
        age /= age.max()
        return np.column_stack([np.ones(len(age)), np.log(age), age, age**2])

    def waves(self, n: int) -> np.ndarray:
        """Columns for a season: the means of so many sine and cosine waves over each band."""
        k, width = np.arange(1, n + 1), np.diff(self.edges)[self.band, None]
        angle = 2 * np.pi * k * (self.edges[self.band, None] + width / 2)
        return np.hstack([np.sinc(k * width) * wave(angle) for wave in (np.cos, np.sin)])

    def steps(self, dates: list[float]) -> np.ndarray:
        """Columns for steps on these dates: the share of each band that is later."""
        return np.clip((self.edges[self.band + 1, None] - dates) / np.diff(self.edges)[self.band, None], 0, 1)

    def fitted(self, *columns: np.ndarray) -> Regression:
        return regression(np.column_stack([self.ageing, *columns]), self.failures, self.exposure)

    def by_band(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.band, values, len(self.edges) - 1)

    def scatter(self, fit: Regression) -> float:
        """The variance of the fleet's failures in a stretch of dates, as a multiple of the Poisson one."""
        n = min(_BANDS, len(self.edges) - 1, int(self.failures.sum() / 5))
        stretch = self.band * n // (len(self.edges) - 1)
        seen, expected = np.bincount(stretch, self.failures), np.bincount(stretch, fit.mean)
        residuals = (seen - expected)[expected > 0] / np.sqrt(expected[expected > 0])
        return max(1.0, float(residuals @ residuals) / max(n - fit.x.shape[1], n / 2, 1))


def found_steps(log: FleetDates) -> list[float]:
    """The dates at which the rate clearly steps, beside a smooth effect of age and any season."""
    if len(log.failures) < 2 * _FEWEST or not (log.stops > log.starts).any():
        return []
    table = DateTable.of(log)
    season = table.waves(2 if table.span >= 2 else 0)

    def fitted(places: list[int]) -> Regression:
        return table.fitted(season, table.band[:, None] >= places)

    rounds: list[tuple[list[int], Regression]] = [([], fitted([]))]
    while len(rounds) <= _MOST_FOUND and (new := _next_step(table, *rounds[-1])) is not None:
        places = sorted([*rounds[-1][0], new])
        fit = fitted(places)
        moved = np.searchsorted(table.edges, _best_dates(table, places, fit, table.edges)).tolist()
        rounds.append((moved, fit if moved == places else fitted(moved)))
    scatter = table.scatter(rounds[-1][1])
    places, fit = min(rounds, key=lambda each: each[1].deviance / scatter + _CLEAR * len(each[0]))
    return _best_dates(table, places, fit, np.union1d(table.dates, table.edges))


def _next_step(table: DateTable, places: list[int], fit: Regression) -> int | None:
    """The band at whose start one more step has the highest score statistic."""

    def from_each(values: np.ndarray) -> np.ndarray:
        return table.by_band(values)[::-1].cumsum()[::-1]

    shared = np.array([from_each(fit.mean * column) for column in fit.x.T])
    explained = (shared * np.linalg.solve(_information(fit.x, fit.mean), shared)).sum(axis=0)
    variance, later = shared[0] - explained, from_each(table.failures)
    apart = np.abs(later[:, None] - np.r_[later[[0, *places]], 0]).min(axis=1) >= _FEWEST
    allowed = np.flatnonzero(apart & (variance > 1e-6 * later[0]))
    score = (later - shared[0])[allowed] ** 2 / variance[allowed]
    return int(allowed[np.argmax(score)]) if len(allowed) else None


def _best_dates(table: DateTable, places: list[int], fit: Regression, choices: np.ndarray) -> list[float]:
    """Each step moved to the likeliest of `choices` between its neighbours, at the fitted ratios."""
    dates = [-np.inf, *table.edges[places], np.inf]
    earlier = np.searchsorted(table.dates, choices)
    for at, place in enumerate(places, 1):
        log_ratio = fit.coefficients[at - 1 - len(places)]
        without = table.by_band(fit.mean / np.exp(log_ratio * (table.band >= place)))
        expected = np.interp(choices, table.edges, np.r_[0, without.cumsum()])
        low, high = np.searchsorted(table.dates, [dates[at - 1], dates[at + 1]])
        allowed = np.flatnonzero((earlier >= low + _FEWEST) & (earlier <= high - _FEWEST))
        if len(allowed):
            loglik = np.expm1(log_ratio) * expected - log_ratio * earlier
            dates[at] = choices[allowed[np.argmax(loglik[allowed])]]
    return [float(date) for date in dates[1:-1]]

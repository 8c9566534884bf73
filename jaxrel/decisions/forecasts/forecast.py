"""`jaxrel.forecast`: how many failures are to come."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...data.read import FleetLike
from ...data.table import counted
from ...engine.simulating.work import check_rows
from ...errors import FitWarning, ModelError
from ...events import FAILURE
from ...process.templates import Each, Schedule, for_each
from ...results import Result, check_level, check_positive, check_whole
from ..outlook import FAR, Source, outlook_of, source_of
from .choosing import prediction_of
from .counts import Count, interval
from .methods import Figures, broken_futures


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Result):
    """`expected` and `p_failure` are at the estimates; `lower` and `upper` allow for their uncertainty too.

    Attributes:
        table: By system: expected, lower, upper, p_failure, and cost if there is one.
        total: The same for the fleet.
        periods: The fleet's failures in each period, and up to its end.
        cost: The fleet's repair cost (expected, lower, upper), or None.
    """

    table: pd.DataFrame
    total: pd.Series
    periods: pd.DataFrame
    cost: pd.Series | None
    level: float
    notes: tuple[str, ...]
    _count: Count
    _count_of: Callable[[int], Count]
    _unit: str | None
    _spoilt: float = 0.0

    @property
    def ranked(self) -> pd.DataFrame:
        """`table`, with the systems most at risk first."""
        return self.table.sort_values(["expected", "p_failure"], ascending=False, kind="stable")

    def distribution(self, system: Any = None) -> pd.Series:
        """The probability of each count of failures, for the fleet or for one system."""
        if system is not None and system not in self.table.index:
            raise ModelError(f"The forecast has no system {system!r}.")
        count = self._count if system is None else self._count_of(self.table.index.get_loc(system))
        low, high = count.quantiles(1e-9, 1 - 1e-9)
        if not high - low < 1e7:
            raise ModelError("The count is too widely spread, or undefined: see the forecast's notes.")
        values = np.arange(int(low), int(high) + 1)
        chances = np.diff(count.cdf(values), prepend=0)
        return pd.Series(chances, pd.Index(values, name="failures"), name="probability")

    def spares(self, service_level: float = 0.95) -> int:
        """The fewest spares that cover all the fleet's failures with this probability."""
        needed = self._count.quantiles(check_level(service_level, "service_level"))[0]
        if not np.isfinite(needed):
            raise ModelError("The fleet's count is undefined: see the forecast's notes.")
        if not broken_futures(self._spoilt, (1 - self.level) / 2):  # else the forecast itself has warned
            for doubt in broken_futures(self._spoilt, 1 - service_level):
                warnings.warn(doubt, FitWarning, stacklevel=2)
        return int(needed)

    def plot(self, ax: Any = None) -> Any:
        """The fleet's cumulative failures, with their prediction band."""
        from ...plots.decisions import forecast

        return forecast(self.periods, self.level, self._unit, ax)

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        expected, lower, upper, _ = self.total
        if np.isfinite(expected):
            failures = f"{expected:,.1f}" if expected > 1 else f"{expected:.3g}"
            yield (
                f"Expect {failures} failures in {counted(len(self.table), 'system')} "
                f"({100 * self.level:g}% prediction interval {lower:,.0f} to {upper:,.0f})."
            )
            if self.cost is not None:
                yield "They should cost {} ({} to {}).".format(*map(_money, self.cost))
        if len(self.periods) > 1:
            yield self.periods
        yield "Most at risk:"
        yield self.ranked.head(10)
        yield from self.notes


def forecast(
    source: Any,
    horizon: Each,
    *,
    fleet: FleetLike | None = None,
    new: int | None = None,
    periods: int = 1,
    usage_rate: Each | None = None,
    covariates: Any = None,
    pm: Schedule | None = None,
    repair_cost: float | None = None,
    level: float = 0.95,
    draws: pd.DataFrame | None = None,
    paths: int | None = None,
    seed: int = 0,
) -> Forecast:
    """Failures in the next `horizon`, counted for each system from the end of its own history.

    Args:
        source: A Fit, or a Process with known parameters.
        horizon: One length of time, or one for each system. For a log with downtime it is calendar time.
        fleet: The histories to continue; a fit's own by default.
        new: Forecast this many new systems instead. A process with no fleet has one.
        periods: Split the horizon into this many equal periods.
        usage_rate, covariates: Their future values. By default the last known ones carry on. For covariates
            that change, give a DataFrame with a `time` column, and optionally `system`: each row's values
            hold up to that time from now.
        pm: The time between future PMs, a list of their times from now, or a dict of lists by system.
        repair_cost: Of one failure. By default it comes from the log's `cost` column.
        draws: Parameter vectors to use for the uncertainty, such as `fit.bootstrap(...).params`.
        paths: Simulated futures per system, where there is no closed form.
    """
    known, level = source_of(source, fleet), check_level(level)
    outlook = outlook_of(known, new, usage_rate, covariates, pm, calendar=True)
    span = for_each(horizon, outlook.systems, "horizon", zero=not np.isscalar(horizon))
    shares = np.arange(1, check_whole(periods, "periods", most=1000) + 1) / periods
    paths = None if paths is None else check_whole(paths, "paths", 8, 10**6)
    check_rows(
        periods * len(span), "forecast", f"{periods:,} periods of {len(span):,} systems", "Ask for fewer."
    )
    seed, ends = check_whole(seed, "seed", 0), np.outer(shares, span)
    costs, cost_notes = _costs(known, repair_cost)
    prediction, method_notes = prediction_of(outlook, ends, known.uncertainty, draws, paths, seed)
    outcome = prediction.figures(level)

    table = pd.DataFrame(outcome.by_system.T, outlook.systems, ["expected", "lower", "upper", "p_failure"])
    by_period = _by_period(outcome, shares * span.max(), level)
    any_failure = 1 - np.prod(1 - table["p_failure"].to_numpy())
    total = pd.Series([*by_period.iloc[-1, 3:], any_failure], table.columns, name="total")
    count, spent = outcome.to_date.at(-1), None
    if costs is not None:
        table["cost"] = table["expected"] * costs.mean()
        spent = _total_cost(costs, total["expected"], count, level)

    doubts = [*_reach(known.oldest, (outlook.age + span).max()), *outcome.doubts]
    for doubt in doubts:
        warnings.warn(doubt, FitWarning, stacklevel=2)
    notes = (*outlook.notes, *method_notes, *doubts, *cost_notes)
    return Forecast(
        table, total, by_period, spent, level, notes, count, prediction.of_one, known.unit, outcome.spoilt
    )


def _by_period(outcome: Figures, ends: np.ndarray, level: float) -> pd.DataFrame:
    own = [outcome.means, *interval(outcome.each_period, level)]
    to_date = [outcome.means.cumsum(), *interval(outcome.to_date, level)]
    names = ["expected", "lower", "upper", "cumulative", "cumulative_lower", "cumulative_upper"]
    return pd.DataFrame(np.transpose(own + to_date), pd.Index(ends, name="until"), names)


def _reach(oldest: float, age: float) -> Iterator[str]:
    if age > FAR * oldest:
        yield (
            f"The forecast reaches age {age:.4g}, and the data only {oldest:.4g}. So far out, the model's "
            "shape decides the answer, and the interval does not allow for that shape being wrong."
        )


def _costs(source: Source, given: float | None) -> tuple[np.ndarray | None, list[str]]:
    """What single failures have cost, and a note if that comes from the log."""
    if given is not None:
        return np.array([check_positive(given, "repair_cost")]), []
    fleet = source.fleet
    if fleet is None or "cost" not in fleet.columns or fleet.has_counts:
        return None, []
    costs = pd.to_numeric(fleet.columns["cost"], errors="coerce").to_numpy(float)[fleet.kind == FAILURE]
    costs = costs[np.isfinite(costs)]
    if not costs.sum() > 0:
        return None, []
    average = _money(costs.mean())
    return costs, [
        f"A failure is costed like the {len(costs):,} in the log with a cost: {average} on average."
    ]


def _total_cost(costs: np.ndarray, failures: float, count: Count, level: float) -> pd.Series:
    """With varying costs, a gamma curve that has the mean and variance of their random sum."""
    mean = failures * costs.mean()
    if np.ptp(costs) == 0 or not mean > 0:
        ends = interval(count, level) * costs.mean()
    else:
        # The last term is for the error in the mean cost.
        variance = count.variance * costs.mean() ** 2 + costs.var() * (failures + failures**2 / len(costs))
        ends = special.gammaincinv(mean**2 / variance, [(1 - level) / 2, (1 + level) / 2]) * variance / mean
    return pd.Series([mean, *ends], ["expected", "lower", "upper"], name="cost")


def _money(amount: float) -> str:
    return f"{amount:,.0f}" if amount >= 1000 else f"{amount:.4g}"

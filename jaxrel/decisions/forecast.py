"""`jaxrel.forecast`: how many failures are to come."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..data.fleet import Fleet
from ..data.read import FleetLike
from ..errors import FitWarning, ModelError
from ..events import FAILURE
from ..process.templates import Each, Schedule, for_each
from ..results import Result, check_level, check_positive, check_whole
from .counts import Moments, Sampled
from .outlook import Source, outlook_of, source_of
from .prediction import Prediction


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
    _count: Sampled | Moments
    _count_of: Callable[[int], Sampled | Moments]
    _unit: str | None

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
        return pd.Series(
            np.diff(count.cdf(values), prepend=0), pd.Index(values, name="failures"), name="probability"
        )

    def spares(self, service_level: float = 0.95) -> int:
        """The fewest spares that cover all the fleet's failures with this probability."""
        needed = self._count.quantiles(check_level(service_level, "service_level"))[0]
        if not np.isfinite(needed):
            raise ModelError("The fleet's count is undefined: see the forecast's notes.")
        return int(needed)

    def plot(self, ax: Any = None) -> Any:
        """The fleet's cumulative failures, with their prediction band."""
        from ..report.plots import forecast

        return forecast(self, ax=ax)

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        total, level = self.total, f"{100 * self.level:g}%"
        if np.isfinite(total["expected"]):
            yield (
                f"Expect {total['expected']:,.{1 if total['expected'] > 1 else 3}f} failures in {len(self.table):,} system{'s' * (len(self.table) != 1)} "
                f"({level} prediction interval {total['lower']:,.0f} to {total['upper']:,.0f})."
            )
        if self.cost is not None:
            yield "They should cost {:,.6g} ({:,.6g} to {:,.6g}).".format(*self.cost)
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
    cost: float | None = None,
    level: float = 0.95,
    draws: pd.DataFrame | None = None,
    paths: int | None = None,
    seed: int = 0,
) -> Forecast:
    """Failures in the next `horizon`, counted for each system from the end of its own history.

    Args:
        source: A Fit, or a Process with known parameters.
        horizon: One length of time, or one for each system.
        fleet: The histories to continue; a fit's own by default.
        new: Forecast this many new systems instead. A process with no fleet has one.
        periods: Split the horizon into this many equal periods.
        usage_rate, covariates: Their future values. By default the last known ones carry on.
        pm: The time between future PMs, a list of their times from now, or a dict of lists by system.
        cost: Of one failure. By default it comes from the log's `cost` column.
        draws: Parameter vectors to use for the uncertainty, such as `fit.bootstrap(...).params`.
        paths: Simulated futures a system, where there is no closed form.
    """
    known, level = source_of(source, fleet), check_level(level)
    outlook = outlook_of(known, new, usage_rate, covariates, pm)
    span = for_each(horizon, outlook.systems, "horizon", zero=np.ndim(horizon) > 0)
    shares = np.arange(1, check_whole(periods, "periods", most=1000) + 1) / periods
    paths = None if paths is None else check_whole(paths, "paths", 20, 10**6)
    prediction = Prediction.prepared(
        outlook, np.outer(shares, span), known.uncertainty, draws, paths, check_whole(seed, "seed", 0)
    )
    tails = (1 - level) / 2, (1 + level) / 2
    outcome = prediction.outcome(tails)

    table = pd.DataFrame(outcome.by_system.T, outlook.systems, ["expected", "lower", "upper", "p_failure"])
    by_period = pd.DataFrame(
        np.vstack(
            [
                outcome.means,
                outcome.each_period.quantiles(*tails),
                outcome.means.cumsum(),
                outcome.to_date.quantiles(*tails),
            ]
        ).T,
        pd.Index(shares * span.max(initial=0), name="until"),
        ["expected", "lower", "upper", "cumulative", "cumulative_lower", "cumulative_upper"],
    )
    any_failure = 1 - np.prod(1 - table["p_failure"].to_numpy())
    total = pd.Series([*by_period.iloc[-1, 3:], any_failure], table.columns, name="total")
    doubts = [*_reach(known.evidence, outlook.age + span), *outcome.doubts]
    for doubt in doubts:
        warnings.warn(doubt, FitWarning, stacklevel=2)
    notes = [*outlook.notes, *prediction.notes, *doubts]
    costs = _costs(known, cost, notes)
    if costs is not None:
        table["cost"] = table["expected"] * costs.mean()
    spent = None if costs is None else _total_cost(costs, total["expected"], outcome.whole, tails)
    unit = known.fleet.unit if known.fleet else None
    return Forecast(
        table, total, by_period, spent, level, tuple(notes), outcome.whole, prediction.of_one, unit
    )


def _reach(evidence: Fleet | None, ages: np.ndarray) -> Iterator[str]:
    if evidence is not None and ages.max() > 1.5 * (oldest := evidence.end_time.max()):
        yield (
            f"The forecast reaches age {ages.max():.4g}, and the data only {oldest:.4g}. So far out, the model's "
            "shape decides the answer, and the interval does not allow for that shape being wrong."
        )


def _costs(source: Source, given: float | None, notes: list[str]) -> np.ndarray | None:
    """What single failures have cost."""
    if given is not None:
        return np.array([check_positive(given, "cost")])
    fleet = source.fleet
    if fleet is None or "cost" not in fleet.columns or fleet.has_counts:
        return None
    costs = pd.to_numeric(fleet.columns["cost"], errors="coerce").to_numpy(float)[fleet.kind == FAILURE]
    costs = costs[np.isfinite(costs)]
    if not costs.sum() > 0:
        return None
    notes.append(
        f"A failure is costed like the {len(costs):,} in the log that have a cost: {costs.mean():,.5g} on average."
    )
    return costs


def _total_cost(
    costs: np.ndarray, failures: float, count: Sampled | Moments, tails: tuple[float, float]
) -> pd.Series:
    """With varying costs, a gamma curve that has the mean and variance of their random sum."""
    mean = failures * costs.mean()
    if costs.var() == 0 or not mean > 0:
        ends = count.quantiles(*tails) * costs.mean()
    else:
        variance = count.variance * costs.mean() ** 2 + costs.var() * (failures + failures**2 / len(costs))
        ends = special.gammaincinv(mean**2 / variance, tails) * variance / mean
    return pd.Series([mean, *ends], ["expected", "lower", "upper"], name="cost")

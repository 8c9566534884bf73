"""`jaxrel.backtest`: would this model have foreseen what came next?"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..data.fleet import Fleet
from ..data.read import FleetLike, read
from ..decisions.forecast import forecast
from ..errors import DataError
from ..events import COUNT, END, PM, START
from ..models.effects import Minimal
from ..process.binding import usage_rates
from ..process.model import Model
from ..process.templates import Each, for_each
from ..ragged import offsets_of
from ..results import Result
from .fit import Fit
from .fitting import fit


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Result):
    """Attributes:
    table: By system that was observed past the cut-off: horizon, actual, expected, lower, upper, covered.
    total: The fleet's actual, expected, lower and upper.
    coverage: The share of systems whose count fell inside its interval.
    mean_absolute_error: Of a system's count; `naive_error` is the same for the fleet's past mean rate.
    fit: On the data up to the cut-off.
    """

    table: pd.DataFrame
    total: pd.Series
    coverage: float
    mean_absolute_error: float
    naive_error: float
    level: float
    fit: Fit
    notes: tuple[str, ...]

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        actual, expected, lower, upper = self.total
        yield (
            f"Forecast {expected:,.1f} failures ({lower:,.0f} to {upper:,.0f}); there were {actual:,.0f}, "
            f"{'inside' if lower <= actual <= upper else 'outside'} the interval. {self.coverage:.0%} of "
            f"{len(self.table):,} systems fell inside their {100 * self.level:g}% intervals. The mean error a system "
            f"was {self.mean_absolute_error:.3g} failures, against {self.naive_error:.3g} for a constant rate."
        )
        yield self.table
        yield from self.notes


def backtest(
    model: Model, fleet: FleetLike, cutoff: Each, *, level: float = 0.95, seed: int = 0, **fit_options: Any
) -> Backtest:
    """Fit up to the age `cutoff`, one for all or one for each system, and forecast each system to its end.

    The PMs that followed are given to the forecast. Usage and covariates carry on from the cut-off.
    """
    fleet = read(fleet)
    cut = np.minimum(for_each(cutoff, fleet.systems, "cutoff", zero=np.ndim(cutoff) > 0), fleet.end_time)
    if fleet.has_counts:
        whole = (fleet.kind == COUNT) & (fleet.time <= cut[fleet.owner])
        cut = np.maximum.reduceat(np.where(whole, fleet.time, 0.0), fleet.offsets[:-1])
    owner, start, stop = fleet.windows()
    spans = (start < cut[owner]) & (cut[owner] < stop)
    until = cut.copy()
    until[owner[spans]] = stop[spans]
    if not spans.any():
        raise DataError(
            "No system is observed on both sides of the cut-off. Choose an age inside the histories."
        )
    known = np.flatnonzero(start[np.searchsorted(owner, np.arange(fleet.n_systems))] < cut)
    past, later = (
        _before(fleet.select(known), cut[known]),
        (fleet.time > cut[fleet.owner]) & (fleet.time <= until[fleet.owner]),
    )
    fitted, horizon = fit(model, past, **fit_options), (until - cut)[known]
    pm = None
    if not isinstance(model._structure.pm, Minimal):
        due = later & (fleet.kind == PM)
        pm = np.split((fleet.time - cut[fleet.owner])[due], np.cumsum(fleet.by_system(due).astype(int))[:-1])
        pm = [pm[at] for at in known]
    ahead = forecast(fitted, horizon, pm=pm, level=level, seed=seed)

    table = ahead.table[["expected", "lower", "upper"]].copy()
    table.insert(0, "actual", fleet.by_system(fleet.count * later)[known].astype(int))
    table.insert(0, "horizon", horizon)
    table = table.assign(covered=table["actual"].between(table["lower"], table["upper"]))[horizon > 0]
    total = pd.concat([pd.Series({"actual": table["actual"].sum()}), ahead.total.drop("p_failure")])
    errors = [
        float((table["actual"] - guess).abs().mean())
        for guess in (table["expected"], table["horizon"] * past.n_failures / past.exposure.sum())
    ]
    notes = ahead.notes + (
        "Some systems' records end at a failure, which adds to their actual counts.",
    ) * bool(fleet.ends_at_failure[until > cut].any())
    return Backtest(table, total, float(table["covered"].mean()), errors[0], errors[1], level, fitted, notes)


def _before(fleet: Fleet, cut: np.ndarray) -> Fleet:
    """The row that a cut falls in becomes an `end` there."""
    limit = cut[fleet.owner]
    opens = np.roll(fleet.time, 1) < limit
    opens[fleet.offsets[:-1]] = True
    split = (fleet.time > limit) & opens & (fleet.kind != START)
    kept = ((fleet.time <= limit) & ~((fleet.kind == START) & (fleet.time == limit))) | split
    rows, time = np.flatnonzero(kept), np.minimum(fleet.time, limit)
    columns = fleet.columns
    if fleet.has_usage and fleet.columns["usage"].notna().all():
        columns = columns.assign(usage=fleet.usage() - usage_rates(fleet)[0] * (fleet.time - time))
    return fleet.with_rows(
        rows,
        offsets=offsets_of(fleet.by_system(kept).astype(int)),
        time=time[rows],
        kind=np.where(split, END, fleet.kind)[rows].astype(np.int8),
        count=(fleet.count * ~split)[rows],
        columns=columns.take(rows).reset_index(drop=True),
        notes=(),
    )

"""`jaxrel.backtest`: would this model have foreseen what came next?"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...data.fleet import Fleet
from ...data.read import FleetLike, read
from ...data.table import counted
from ...decisions.forecasts.forecast import forecast
from ...errors import DataError
from ...events import COUNT, END, PM, START
from ...process.binding import has_usage_rates, usage_rates
from ...process.model import Model, check_model, structure_of
from ...process.templates import Each, for_each
from ...ragged import offsets_of
from ...results import Result, check_level
from ..estimation import fit
from ..fit import Fit


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Result):
    """A forecast from part of the data, beside what then happened.

    Attributes:
        table: By system observed past the cut-off: horizon, actual, expected, lower, upper, covered.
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
        if np.isfinite(expected):
            side = "inside" if lower <= actual <= upper else "outside"
            yield (
                f"Forecast {expected:,.1f} failures ({lower:,.0f} to {upper:,.0f}); there were "
                f"{actual:,.0f}, {side} the interval. {self.coverage:.0%} of "
                f"{counted(len(self.table), 'system')} fell inside their {100 * self.level:g}% intervals. "
                f"The mean error a system was {self.mean_absolute_error:.3g} failures, against "
                f"{self.naive_error:.3g} for a constant rate."
            )
        yield self.table
        yield from self.notes


def backtest(
    model: Model,
    fleet: FleetLike,
    cutoff: Each,
    *,
    level: float = 0.95,
    paths: int | None = None,
    seed: int = 0,
    **fit_options: Any,
) -> Backtest:
    """Fit up to the age `cutoff`, one for all or one for each system, and forecast each system to its end.

    The PMs that followed are given to the forecast. Usage and covariates carry on from the cut-off.
    With downtime, `cutoff` is an age in running time, and the horizon is the calendar time that followed.
    """
    model, fleet, level = check_model(model), read(fleet), check_level(level)
    cut = _cuts(fleet, cutoff)
    known, until = _windows(fleet, cut)
    later = (fleet.time > cut[fleet.owner]) & (fleet.time <= until[fleet.owner])
    past, clock = _before(fleet.select(known), cut[known]), fleet.elapsed()
    now = cut.copy()  # in calendar time, as is all that follows
    if past.downtime is not None:
        now[known] = past.elapsed()[past.last]
    ahead_by = np.where(later, clock - now[fleet.owner], 0.0)
    horizon = np.maximum.reduceat(ahead_by, fleet.offsets[:-1])[known]
    pm = _pm_times(fleet, later, ahead_by, known) if structure_of(model).acts("pm") else None
    if not isinstance(weights := fit_options.get("weights"), str | None):
        fit_options["weights"] = for_each(weights, fleet.systems, "weights", zero=True)[known]
    fitted = fit(model, past, **fit_options)
    ahead = forecast(fitted, horizon, pm=pm, level=level, paths=paths, seed=seed)

    table = ahead.table[["expected", "lower", "upper"]].copy()
    table.insert(0, "actual", fleet.by_system(fleet.count * later)[known].astype(int))
    table.insert(0, "horizon", horizon)
    table = table.assign(covered=table["actual"].between(table["lower"], table["upper"]))[horizon > 0]
    total = pd.concat([pd.Series({"actual": table["actual"].sum()}), ahead.total.drop("p_failure")])
    guesses = (
        table["expected"],
        table["horizon"] * past.n_failures / (past.exposure + (now - cut)[known]).sum(),
    )
    error, naive = (float((table["actual"] - guess).abs().mean(skipna=False)) for guess in guesses)
    notes = ahead.notes
    if fleet.ends_at_failure[until > cut].any():
        notes += ("Some systems' records end at a failure, which adds to their actual counts.",)
    return Backtest(table, total, float(table["covered"].mean()), error, naive, level, fitted, notes)


def _cuts(fleet: Fleet, cutoff: Each) -> np.ndarray:
    """Each system's cut-off. An interval's count cannot be split, so there it moves back to the edge."""
    cut = np.minimum(for_each(cutoff, fleet.systems, "cutoff", zero=not np.isscalar(cutoff)), fleet.end_time)
    if not fleet.has_counts:
        return cut
    whole = (fleet.kind == COUNT) & (fleet.time <= cut[fleet.owner])
    return np.maximum.reduceat(np.where(whole, fleet.time, 0.0), fleet.offsets[:-1])


def _windows(fleet: Fleet, cut: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The systems seen before their cut-off, and for all systems the age to which observation runs on."""
    owner, start, stop = fleet.windows()
    begun = start < cut[owner]
    spans = begun & (cut[owner] < stop)
    if not spans.any():
        raise DataError(
            "No system is observed on both sides of the cut-off. Choose an age inside the histories."
        )
    until = cut.copy()
    until[owner[spans]] = stop[spans]
    return np.unique(owner[begun]), until


def _pm_times(fleet: Fleet, later: np.ndarray, ahead_by: np.ndarray, known: np.ndarray) -> list[np.ndarray]:
    """For each known system, its PMs among the `later` rows, counted from its cut-off."""
    due = later & (fleet.kind == PM)
    times = np.split(ahead_by[due], offsets_of(fleet.by_system(due).astype(int))[1:-1])
    return [times[at] for at in known]


def _before(fleet: Fleet, cut: np.ndarray) -> Fleet:
    """The row that a cut falls in becomes an `end` there."""
    limit = cut[fleet.owner]
    opens = np.roll(fleet.time, 1) < limit
    opens[fleet.offsets[:-1]] = True
    split = (fleet.time > limit) & opens & (fleet.kind != START)
    kept = ((fleet.time <= limit) & ~((fleet.kind == START) & (fleet.time == limit))) | split
    rows, time = np.flatnonzero(kept), np.minimum(fleet.time, limit)
    columns = fleet.columns
    if has_usage_rates(fleet):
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

"""`jaxrel.forecast_availability`: the share of the time ahead that systems will be up.

Failures are simulated in calendar time, each with an outage of the mean length. The outages' own lengths
then decide how much of them falls inside a period, and add to the variance.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ...data.read import Duration, FleetLike
from ...data.table import counted
from ...data.views.arrays import ratio
from ...data.views.outages import FEW_REPAIRS, Lengths
from ...engine.simulating.paths import Outages
from ...errors import FitWarning, ModelError
from ...process.templates import Each, Schedule
from ...results import Result, check_level, check_positive, normal_quantile, percent
from ..assumptions import Assumptions
from ..downtime import outage_lengths, outages_of
from ..futures import check_pms
from ..outlook import Outlook, Source, outlook_of, source_of
from .choosing import prediction_of
from .counts import Moments
from .forecast import beyond_the_data, oldest_reached
from .methods import Figures
from .pace import Recent, far_from_pace
from .periods import Periods, periods_of

_ROUNDS = 8  # of settling the failures and the running time against each other


@dataclass(frozen=True, eq=False, repr=False)
class AvailabilityForecast(Result):
    """The intervals allow for chance in the failures and in their repair times, and for the estimates' error.

    Attributes:
        table: By system: the expected `failures`, `downtime` and `availability`, the last with its `lower`
            and `upper`; and the expected `cost` of the downtime if it has one.
        total: The same for the fleet.
        periods: The same for the fleet in each period.
    """

    table: pd.DataFrame
    total: pd.Series
    periods: pd.DataFrame
    level: float
    notes: tuple[str, ...]
    _unit: str | None

    def plot(self, ax: Any = None) -> Any:
        """The fleet's availability in each period."""
        from ...plots.availability import forecast

        return forecast(self.periods, self.level, self._unit, ax)

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        total = self.total
        if np.isfinite(total["availability"]):
            cost = f", which costs {total['cost']:,.6g}" if "cost" in total else ""
            yield (
                f"Expect an availability of {percent(total['availability'])} ({100 * self.level:g}% "
                f"prediction interval {percent(total['lower'])} to {percent(total['upper'])}). That "
                f"is {total['downtime']:,.4g} {self._unit or 'time units'} down in all{cost}."
            )
        if len(self.periods) > 1:
            yield self.periods
        if len(self.table) > 1:
            yield "Least available:"
            yield self.table.sort_values("availability", kind="stable").head(10)
        yield from self.notes


class _Load(NamedTuple):
    """What each row of a table has to bear."""

    time: np.ndarray  # summed over units
    failures: np.ndarray
    variance: np.ndarray  # of their number
    repairs: np.ndarray  # their time down
    pms: np.ndarray
    fixed: np.ndarray  # the time down for PMs, and in outages that have begun


def forecast_availability(
    source: Any,
    horizon: Each | str,
    *,
    fleet: FleetLike | None = None,
    new: int | None = None,
    periods: int | str = 1,
    repair_time: Duration | None = None,
    pm_time: Duration | None = None,
    downtime_cost: float | None = None,
    usage_rate: Each | None = None,
    covariates: Any = None,
    pm: Schedule | None = None,
    level: float = 0.95,
    paths: int | None = None,
    seed: int = 0,
) -> AvailabilityForecast:
    """Downtime and availability in the next `horizon` of calendar time. Other keywords are `forecast`'s.

    Args:
        source: A Fit, or a Process with known parameters.
        repair_time, pm_time: A fixed time down for each, such as "4 hours". By default they vary as in the
            log, which must then have been read with `downtime=`.
        downtime_cost: Per unit of time down.
    """
    known, level = source_of(source, fleet), check_level(level)
    cost = None if downtime_cost is None else check_positive(downtime_cost, "downtime_cost")
    if (lengths := outage_lengths(known.timed, repair_time, pm_time)) is None:
        raise ModelError(
            "Nothing says how long a repair takes. Read the log with downtime= (--downtime), or give "
            "repair_time= (--repair-time)."
        )
    outlook = _with_outages(known, lengths, new, usage_rate, covariates, pm)
    when = periods_of(horizon, periods, outlook.systems, known.fleet, outlook.history is None)
    when = when._replace(ends=when.ends * (outlook.running > 0))
    prediction, said = prediction_of(outlook, when.ends, known.uncertainty, None, paths, seed)
    found = prediction.figures(level)
    doubts = [*beyond_the_data(known.oldest, oldest_reached(outlook.age, when)), *found.doubts]
    if known.evidence and known.fleet and outlook.history is not None:
        doubts += far_from_pace(Recent.of(known.fleet, when.span), found.means.sum())
    for doubt in doubts:
        warnings.warn(doubt, FitWarning, stacklevel=2)

    by_system, whole, by_period = _loads(outlook, when, found, *lengths)
    table, total, each_period = (
        _table(load, index, *lengths, level, cost)
        for load, index in (
            (by_system, outlook.systems),
            (whole, pd.Index(["total"])),
            (by_period, when.labels),
        )
    )
    notes = (
        *_assumed(*lengths, bool(whole.pms.any()), known.unit),
        *outlook.notes,
        *said,
        *when.notes,
        *doubts,
    )
    return AvailabilityForecast(table, total.iloc[0], each_period, level, notes, known.unit)


def _with_outages(
    known: Source,
    lengths: tuple[Lengths, Lengths],
    new: int | None,
    usage_rate: Any,
    covariates: Any,
    pm: Any,
) -> Outlook:
    """Of systems that stay in service. A PM stops a system even where the model gives it no other effect."""
    fleet = known.fleet
    if fleet is not None and fleet.is_pooled and new is None:
        raise ModelError("Availability follows each unit, and these are cohorts. Forecast one with new=1.")
    if known.process.structure.is_silent and new is None:
        raise ModelError(
            "Under silent retirement it is not known which systems are still in service, and so have an "
            "availability. Forecast new ones with new=, or give each system its own end."
        )
    outlook = outlook_of(known, new, usage_rate, covariates, (), stays=True)
    assumed = Assumptions(outlook.process, outlook.systems, fleet, outlook.history, calendar=True)
    present = np.zeros(len(outlook.systems))
    if fleet is not None and fleet.downtime is not None and outlook.history is not None:
        present = np.asarray(outages_of(fleet, None)[0].present)
    dates, outages = (
        assumed.pm(pm, stops=lengths[1].mean > 0),
        Outages(lengths[0].mean, lengths[1].mean, present),
    )
    ongoing = [f"{np.count_nonzero(present):,} of the systems are down now, and that is allowed for."]
    notes = (*outlook.assumed, *assumed.notes, *ongoing * bool(present.any()))
    return replace(outlook, pm=dates, outages=outages, assumed=notes)


def _loads(
    outlook: Outlook, when: Periods, found: Figures, repair: Lengths, pm: Lengths
) -> tuple[_Load, ...]:
    """By system, in all, and by period."""
    units = 1.0 if outlook.units is None else outlook.units
    to_date = [each * units for each in (when.ends, *_known_stops(outlook, when, pm))]
    time, pms, fixed = (np.diff(each.sum(axis=1), prepend=0.0) for each in to_date)
    # Outages that vary leave a little more running time, early on, than the simulated ones did.
    simulated = time - fixed - _repairs_by_period(found.means, when, Lengths.fixed(repair.mean))
    failures = found.means
    for _ in range(_ROUNDS):
        running = time - fixed - _repairs_by_period(failures, when, repair)
        failures = (failures + found.means * np.clip(ratio(running, simulated, 1.0), 0.5, 2.0)) / 2
    repairs = _repairs_by_period(failures, when, repair)
    by_period = _Load(time, failures, found.each_period.variance, repairs, pms, fixed)
    whole = _Load(*(each.sum(keepdims=True) for each in by_period))

    def shared(own: np.ndarray, total: np.ndarray) -> np.ndarray:
        return own * np.nan_to_num(ratio(total, own.sum(), 1.0), nan=1.0)

    own = shared(found.by_system[0], whole.failures)
    down = shared(own * repair.within_any(0 * when.span, when.span), whole.repairs)
    by_system = _Load(to_date[0][-1], own, found.variances, down, to_date[1][-1], to_date[2][-1])
    return by_system, whole._replace(variance=found.to_date.variance[-1:]), by_period


def _known_stops(outlook: Outlook, when: Periods, pm: Lengths) -> tuple[np.ndarray, np.ndarray]:
    """By period and system, up to its end: the PMs, and the time down for them and in an outage begun."""
    systems, ends = np.arange(len(outlook.systems)), when.ends
    check_pms(outlook, systems, when.span)
    count, down, done = np.zeros(ends.shape), np.minimum(outlook.outages.present, ends), 0
    while ((due := outlook.pm.nth(systems, done)) < when.span).any():
        count, down, done = count + (due < ends), down + pm.within(np.maximum(ends - due, 0.0)), done + 1
    return count, down


def _repairs_by_period(failures: np.ndarray, when: Periods, repair: Lengths) -> np.ndarray:
    """A repair may run on into later periods, or past the last. Failures come evenly within a period."""
    ends = when.ahead
    since = np.maximum(ends[:, None] - np.append(0.0, ends), 0.0)  # by period's end, and each earlier edge
    so_far = np.where(since[:, :-1] > 0, repair.within_any(since[:, 1:], since[:, :-1]), 0.0) @ failures
    return np.diff(so_far, prepend=0.0)


def _table(
    load: _Load, index: pd.Index, repair: Lengths, pm: Lengths, level: float, cost: float | None
) -> pd.DataFrame:
    down = np.minimum(load.repairs + load.fixed, load.time)
    up = ratio(load.time - down, load.time)
    of_repairs, of_pms = (
        _cautious(own, level) * (count + count**2 / own.seen)
        for own, count in ((repair, load.failures), (pm, load.pms))
    )
    # A long outage leaves less time to fail in, which takes back a part of it.
    inside = ratio(load.repairs, load.failures * repair.mean, 1.0)
    variance = inside**2 * load.variance * repair.mean**2 + up**2 * (inside * of_repairs + of_pms)
    # A gamma curve for the part that is left to chance. With few failures due, there may well be none.
    chance = load.repairs + np.where(of_pms > 0, load.fixed, 0.0)
    shape, tails = ratio(chance**2, variance), np.array([[1 - level], [1 + level]]) / 2
    ends = down + chance * np.where(variance > 0, special.gammaincinv(shape, tails) / shape - 1, 0.0)
    none = Moments(load.failures, load.variance).cdf(np.zeros(len(index))) > tails[0]
    ends[0] = np.where(none, np.minimum(ends[0], load.fixed), ends[0])
    upper, lower = np.clip(ratio(load.time - ends, load.time), 0.0, 1.0)
    columns = {
        "failures": load.failures,
        "downtime": down,
        "availability": up,
        "lower": lower,
        "upper": upper,
    }
    return pd.DataFrame(columns | ({} if cost is None else {"cost": cost * down}), index)


def _cautious(lengths: Lengths, level: float) -> float:
    """Their variance, raised as Student's interval is wider than the normal one."""
    student = special.stdtrit(np.clip(lengths.freedom, 2, 1e6), (1 + level) / 2)
    return lengths.variance * (student / normal_quantile(level)) ** 2


def _assumed(repair: Lengths, pm: Lengths, has_pms: bool, unit: str | None) -> Iterator[str]:
    said = f"A repair keeps a system down for {repair.mean:.4g}{f' {unit}' * bool(unit)}"
    said += f", and a PM for {pm.mean:.4g}" * has_pms
    yield f"{said}{' on average, varying as in the log' * bool(repair.variance)}."
    if repair.seen < FEW_REPAIRS:
        yield f"With {counted(int(repair.seen), 'repair')} to go by, the interval is rough."

"""The stretches of time that a forecast covers: equal shares of the horizon, or months of the calendar."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...data.calendar import CALENDAR_PERIODS, DAY, Calendar, as_dates, period_start
from ...data.cells.dates import is_one_date, spell_date
from ...data.fleet import Fleet
from ...engine.simulating.work import check_rows
from ...errors import DataError, ModelError
from ...process.templates import for_each
from ...results import check_choice, check_whole
from .warranty import warranty_of

_MOST = 1000


class Periods(NamedTuple):
    ends: np.ndarray  # by period and system: the time from the end of its history to the period's end
    labels: pd.Index
    ahead: np.ndarray  # each period's end on one axis, for a plot
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    @property
    def span(self) -> np.ndarray:
        """Each system's horizon."""
        return self.ends[-1]


def seconds_of(date: Any, name: str) -> float:
    """A date as seconds since 1970. Text must have the year first, since 01/02/2018 can be read two ways."""
    try:
        if isinstance(date, str) and not re.match(r"\d{4}[-/.]\d", date):
            raise ValueError
        return float(pd.Timestamp(date).timestamp())
    except (TypeError, ValueError):
        raise ModelError(f"Cannot read {name} {date!r} as a date. Write it like 2024-01-31.") from None


def _end_of(date: Any) -> float:
    """As in `observed_until=`, a bare date includes its whole day, and a bare month all its days."""
    seconds = seconds_of(date, "the horizon")
    if isinstance(date, str) and re.fullmatch(r"\d{4}[-/.]\d\d?", date):
        return float(period_start(np.asarray(seconds), "month", later=1))
    return seconds + DAY * (seconds % DAY == 0)


def calendar_of(fleet: Fleet | None, purpose: str) -> Calendar:
    if fleet is None or fleet.calendar is None:
        held = "There is no log" if fleet is None else f"{fleet.origin.name} holds ages"
        raise DataError(f"{held}, and {purpose} needs dates. Read a dated log, or give a number instead.")
    return fleet.calendar


def elapsed_at(calendar: Calendar, seconds: float | np.ndarray) -> np.ndarray:
    """How long each system had been in service at these dates: the inverse of `Calendar.dates`."""
    elapsed = (seconds - calendar.zero) / calendar.unit_seconds
    if calendar.resolution not in ("month", "year") or calendar.step != 1:
        return elapsed
    # Months differ in length, and from one 1st to another is a whole number of them.
    whole = [period_start(np.asarray(at), calendar.resolution) == at for at in (seconds, calendar.zero)]
    return np.where(whole[0] & whole[1], np.round(elapsed), elapsed)


def end_dates(fleet: Fleet, calendar: Calendar) -> np.ndarray:
    """When each record ends, in seconds. One without a date is taken to end with the log."""
    dates = calendar.dates(np.arange(fleet.n_systems), fleet.elapsed()[fleet.last])
    seconds = (dates - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    return np.where(np.isnan(seconds), np.nanmax(seconds), seconds)


def periods_of(
    horizon: Any, periods: Any, systems: pd.Index, fleet: Fleet | None, new: bool, warranty: Any = None
) -> Periods:
    """`new` systems enter service when the log of `fleet` ends. No period reaches past the `warranty`."""
    cover, delay = warranty_of(warranty, systems, fleet, new), _delays(None if new else fleet, len(systems))
    left = np.inf if cover is None else cover.left
    if horizon is None:
        if cover is None or not cover.left.any():
            why = "Give a horizon, or a warranty to forecast up to."
            raise ModelError(
                why if cover is None else "Every system is past its warranty: nothing is to come."
            )
        horizon = float((cover.left + delay).max())
    if is_one_date(horizon):
        span = elapsed_at(_from_now(fleet, len(systems), new), _end_of(horizon))
        if not (span > 0).any():
            raise ModelError(f"The horizon {horizon} is not after the end of any record. Give a later date.")
    else:
        span = for_each(horizon, systems, "horizon", zero=not np.isscalar(horizon))
        span = span - delay if np.isscalar(horizon) else span
    span = np.maximum(span, 0.0)
    if not isinstance(periods, str):
        _check_size(check_whole(periods, "periods", most=_MOST), len(span))
        shares, whole = np.arange(1, periods + 1) / periods, (span + delay) * (span > 0)
        ends, ahead = np.clip(np.outer(shares, whole) - delay, 0.0, left), shares * whole.max()
        found = Periods(ends, pd.Index(ahead, name="until"), ahead)
    elif (
        fleet
        and fleet.calendar is None
        and fleet.unit == check_choice(periods, "periods", CALENDAR_PERIODS) + "s"
    ):
        found = _numbered(periods, np.minimum(span, left))
    else:
        name = check_choice(periods, "periods", CALENDAR_PERIODS)
        found = _of_calendar(name, _from_now(fleet, len(systems), new), np.minimum(span, left), delay > 0)
    if cover is None:
        return found
    return found._replace(notes=(*found.notes, *cover.notes), doubts=cover.doubts)


def _delays(fleet: Fleet | None, n: int) -> np.ndarray:
    """By system: how long after the log ends it will enter service, as a planned shipment does."""
    if fleet is None or fleet.calendar is None or fleet.units is None or not fleet.end_time.any():
        return np.zeros(n)
    now = end_dates(fleet, fleet.calendar)[fleet.end_time > 0].max()
    return np.maximum(-np.nan_to_num(elapsed_at(fleet.calendar, now)), 0.0) * (fleet.end_time == 0)


def _numbered(name: str, span: np.ndarray) -> Periods:
    """For a log that counts in such periods and has no dates."""
    count = check_whole(max(int(np.ceil(span.max() - 1e-9)), 1), f"The number of {name}s", most=_MOST)
    _check_size(count, len(span))
    numbers, note = (
        np.arange(1, count + 1),
        f"The log has no dates, so the {name}s are numbered from its end.",
    )
    return Periods(np.minimum(numbers[:, None], span), pd.Index(numbers, name=name), 1.0 * numbers, (note,))


def _from_now(fleet: Fleet | None, n: int, new: bool) -> Calendar:
    """A calendar whose age 0 is the date on which each system's forecast begins."""
    calendar = calendar_of(fleet, "a forecast by the calendar")
    assert fleet is not None
    now = end_dates(fleet, calendar)
    if calendar.resolution == "day":  # the failures of a record's last date are in it already
        now = now + DAY * (now % DAY == 0)
    return Calendar(np.full(n, now.max()) if new else now, calendar.unit_seconds, calendar.resolution)


def _check_size(periods: int, systems: int) -> None:
    check_rows(periods * systems, "forecast", f"{periods:,} periods of {systems:,} systems", "Ask for fewer.")


def _of_calendar(name: str, now: Calendar, span: np.ndarray, planned: np.ndarray) -> Periods:
    live = np.flatnonzero(span > 0 if span.any() else span == 0)
    too_many = ModelError(f"That is more than {_MOST:,} {name}s. Give a shorter horizon, or longer periods.")
    if span.max() * now.unit_seconds > _MOST * 366 * DAY:
        raise too_many
    first, last = (
        pd.Timestamp(as_dates(now.zero[live]).min()),
        pd.Timestamp(now.dates(live, span[live]).max()),
    )
    # A horizon that stops at midnight does not reach into the next period.
    final = max(last - pd.Timedelta(1, "s"), first)
    labels = pd.period_range(first, final, freq=CALENDAR_PERIODS[name], name=name)
    if len(labels) > _MOST:
        raise too_many
    _check_size(len(labels), len(span))
    edges = (labels + 1).start_time.as_unit("s").to_numpy().astype(float)
    ends = np.clip(elapsed_at(now, edges[:, None]), 0.0, span)
    ends[-1] = span
    ahead = (np.minimum(edges, last.timestamp()) - first.timestamp()) / now.unit_seconds

    notes, latest = [], now.zero[live].max(initial=-np.inf, where=~planned[live])
    if first != labels[0].start_time or last.timestamp() != edges[-1]:
        dates = " to ".join(spell_date(each.timestamp()) for each in (first, last))
        notes.append(f"The forecast runs from {dates}, so its first or last {name} is not whole.")
    if early := np.count_nonzero(now.zero[live] < min(latest, edges[-1]) - np.ptp(edges[:2]) - DAY):
        notes.append(
            f"The records of {early:,} of the systems end before {spell_date(latest)}, and each is forecast "
            f"from its own end, so the first and last {name}s hold only a part of the fleet. If they ran on, "
            "read the log with observed_until= (--observed-until); if they left, mark them `retired`."
        )
    return Periods(ends, labels, ahead, tuple(notes))

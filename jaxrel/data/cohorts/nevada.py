"""A Nevada chart: a row for each period of shipment, its units, and a column for each period of return."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import DataError
from ...events import UNITS
from ..alerts import WARNING, alerts_first
from ..calendar import Calendar, Resolution
from ..cells.durations import SECONDS, one_duration, unit_named
from ..cells.numbers import to_numbers, typed_column, unreadable
from ..fleet import Fleet
from ..layouts.build import from_counts
from ..layouts.names import Roles, without_clashes
from ..options import Options, as_list, option
from ..table import Table, counted, listed
from . import sizes
from .chart import Chart
from .labels import Axis, axis_of

_ALLOWED = "system units unit in_service observed_until sheet encoding separator decimal date_order"
_MOST_CELLS = 5_000_000


class _Timing(NamedTuple):
    """In periods, counted from the beginning of the chart's first column."""

    entry: np.ndarray  # by row: age 0
    axis: Axis  # of the columns
    step: int  # the places of that axis in one period


def from_chart(chart: Chart, options: Options) -> Fleet:
    """A cohort for each row, with an interval for each of its cells."""
    _check_options(chart, options)
    chart, shipped = _shipments(chart)
    table, returns = chart.table, _returns(chart)
    timing = _with_year(_timing(chart, returns), chart, options)
    unit, length = _unit(timing, options)
    age = np.arange(1, returns.shape[1] + 1) - timing.entry[:, None]  # at the end of each cell
    for at in np.flatnonzero(((age < 1) & (returns > 0)).any(axis=0))[:1]:
        table.origin.refuse(
            (age[:, at] < 1) & (returns[:, at] > 0),
            f"there are returns under {chart.periods[at]!r}, before these units were shipped. Correct the "
            "cell; or if the labels lack years, add them.",
        )
    limit = _limit(table, options, unit) / length
    seen = _observed(table, returns, age, limit)
    waiting = _not_yet_observed(table, timing, len(chart.periods))

    row, column = np.nonzero(seen)
    stop, count = np.append(age[row, column], 0 * waiting) * length, np.nan_to_num(returns[row, column])
    row, count = np.append(row, waiting), np.append(count, 0 * waiting)
    ids, further = _ids(chart), _further_columns(chart).assign(**{UNITS: shipped})
    start, no_pm = np.maximum(stop - length, 0.0), np.zeros(len(row), bool)
    place = pd.Series(row)  # so that the cohorts keep the chart's order
    fleet = from_counts(place, start, stop, count, no_pm, further.take(row), table.origin.take(row))
    kept = fleet.systems.to_numpy()
    fleet = replace(fleet, systems=ids[kept], unit=unit, headings={"units": chart.sizes})
    if (over := fleet.failures > shipped[kept]).any():
        table.note(
            f"{WARNING}{listed(fleet.systems[over])} had more returns than units. Check that "
            f"{chart.sizes!r} holds the units shipped, and that the cells are not running totals."
        )
    fleet = sizes.settled(replace(fleet, calendar=_calendar(timing, kept, unit)), table)
    return replace(fleet, notes=alerts_first(table.notes))


def _check_options(chart: Chart, options: Options) -> None:
    for keyword, value in vars(options).items():
        if keyword not in _ALLOWED.split() and value is not None and value is not False:
            raise DataError(
                f"{chart.table.origin.name} is a Nevada chart: warranty returns by period of shipment and "
                f"period of return. Leave out {option(keyword, value is True or None)}."
            )
    if len(chart.periods) * len(chart.table.frame) > _MOST_CELLS:
        raise DataError(f"{chart.table.origin.name} has over {_MOST_CELLS:,} cells. Use longer periods.")


def _shipments(chart: Chart) -> tuple[Chart, np.ndarray]:
    """Without the periods in which nothing was shipped."""
    table = chart.table
    shipped = to_numbers(table, chart.sizes)
    empty = (shipped == 0) & ~(_returns(chart) > 0).any(axis=1)
    table.origin.refuse(
        ~((shipped >= 1) & (shipped <= sizes.MOST_UNITS) | empty),
        f"{chart.sizes!r} is missing, below 1 or not a number. Give the units shipped.",
    )
    if empty.any():
        table.note(f"Left out {counted(empty.sum(), 'row')} with no units ({table.origin.place(empty)}).")
    if empty.all():
        raise DataError(f"{table.origin.name}: {chart.sizes!r} is 0 throughout. Give the units shipped.")
    return chart._replace(table=table.take(np.flatnonzero(~empty))), shipped[~empty]


def _returns(chart: Chart) -> np.ndarray:
    """By row and period. NaN for a blank."""
    table, columns = chart.table, []
    for name in chart.periods:
        columns.append(values := to_numbers(table, name))
        with np.errstate(invalid="ignore"):
            faulty = unreadable(table, name, values) | (values < 0) | (values % 1 > 0) | np.isinf(values)
        table.origin.refuse(
            faulty, f"the cell under {name!r} is not a whole number, 0 or more. Give the number of returns."
        )
    return np.column_stack(columns)


def _timing(chart: Chart, returns: np.ndarray) -> _Timing:
    table, n, filled = chart.table, len(chart.periods), ~np.isnan(returns)
    first = np.where(filled.any(axis=1), filled.argmax(axis=1), n)
    said = f"Read as a Nevada chart, with the units shipped in {chart.sizes!r}."
    if (np.diff(filled.sum(axis=1)) == -1).all() and filled[:, 0].all() and len(first) > 1:
        raise DataError(
            f"{table.origin.name}: the columns seem to be ages, and a Nevada chart's are periods of return. "
            "Move each row right to its own period, or give a row for each cell: system, start, stop, count, "
            "units."
        )
    if (both := axis_of([*chart.periods, *chart.labels], table)) is None:
        if not (np.diff(first) == 1).all():
            raise DataError(
                f"{table.origin.name}: cannot tell when each row was shipped from {listed(chart.labels, 3)} "
                f"and {listed(chart.periods, 3)}. Write both as periods of one sort, such as 2024-01."
            )
        table.note(
            f"{said} The columns {chart.periods[0]!r} to {chart.periods[-1]!r} were taken as equal periods, "
            "and each row's first cell as its first in service."
        )
        own = axis_of(chart.periods, table)
        if own is None or not own.dated:
            return _Timing(first, Axis(np.arange(n), own and own.unit, False), 1)
        return _Timing(first, own, _step(chart, own.places, own))
    columns, rows = both.places[:n], both.places[n:]
    if both.cycle:  # labels with no year follow one another
        columns = columns[0] + np.append(0, np.cumsum(np.diff(columns) % both.cycle))
        opening = columns[min(first[0], n - 1)]
        rows = (
            opening - (opening - rows[0]) % both.cycle + np.append(0, np.cumsum(np.diff(rows) % both.cycle))
        )
    step = _step(chart, columns, both)
    table.origin.refuse(
        (rows - columns[0]) % step > 0,
        "the period of shipment does not line up with the periods of return. Use the same periods for both.",
    )
    place = (rows - columns[0]) // step
    lag = np.arange(n) - place[:, None]
    # Zeros may only fill out the chart, so those on the diagonal count only if none lies below it.
    at_once = (returns[lag == 0] > 0).any() or (filled[lag == 0].any() and not filled[lag < 0].any())
    if at_once:
        table.note(
            f"{said} Units were taken to enter service as their own period begins. If they went out all "
            "through it, that period had half its time at risk, which looks like wear-out."
        )
    else:
        table.note(f"{said} Units were taken to enter service as the period after their shipment begins.")
    return _Timing(place + (not at_once), both._replace(places=columns), step)


def _step(chart: Chart, columns: np.ndarray, axis: Axis) -> int:
    gaps = np.diff(columns)
    step = max(int(gaps.min()), 1) if axis.dated else 1
    if (odd := np.flatnonzero(gaps != step)).size:
        before, after = chart.periods[odd[0] : odd[0] + 2]
        raise DataError(
            f"{chart.table.origin.name}: the column {after!r} is not the period after {before!r}. Give every "
            "period a column, in order, with 0 where nothing came back."
        )
    return step


def _with_year(timing: _Timing, chart: Chart, options: Options) -> _Timing:
    """For months with no year, `in_service` gives that of the first row."""
    if options.in_service is None:
        return timing
    axis, given = timing.axis, axis_of([str(options.in_service)], chart.table)
    named = axis_of(chart.labels[:1], chart.table)
    if axis.cycle != 12 or not (given and given.dated and named) or (given.places - named.places)[0] % 12:
        raise DataError(
            f"In a Nevada chart, {option('in_service')} is only for months with no year: give the month and "
            f"year of the first row, {chart.labels[0]!r}, written like 2024-01."
        )
    entry = axis.places[0] + timing.entry[0]
    shift = given.places[0] + (entry - given.places[0]) % 12 - entry
    return timing._replace(axis=Axis(axis.places + shift, "months", True))


def _unit(timing: _Timing, options: Options) -> tuple[str | None, float]:
    """That of the ages, and the length of a period in it."""
    unit, length = timing.axis.unit, timing.step
    unit, length = {("months", 12): ("years", 1), ("days", 7): ("weeks", 1)}.get(
        (unit or "", length), (unit, length)
    )
    if options.unit is not None and unit not in (None, unit_named(options.unit)):
        raise DataError(f"The ages of this Nevada chart are in {unit}. Leave out {option('unit')}.")
    return unit or unit_named(options.unit) or options.unit, float(length)


def _limit(table: Table, options: Options, unit: str | None) -> float:
    limits = [one_duration(each, "observed_until", unit) for each in as_list(options.observed_until)]
    if not all(limit > 0 for limit in limits):
        raise DataError(
            f"{table.origin.name} is a Nevada chart, where {option('observed_until')} is the age up to which "
            "returns are counted, such as 12 or '2 years'. To stop at a date, leave out the later columns."
        )
    return min(limits, default=np.inf)


def _observed(table: Table, returns: np.ndarray, age: np.ndarray, limit: float) -> np.ndarray:
    """A blank is 0, unless no row has a number at that age or a later one: there the warranty has ended."""
    filled, in_service = ~np.isnan(returns), age >= 1
    oldest = age[filled].max(initial=0)
    if np.isfinite(limit):
        seen = in_service & (age <= limit + 1e-9)
        if late := int(np.nansum(returns[in_service & ~seen])):
            table.note(f"{WARNING}Left out {counted(late, 'return')} past the age in observed_until.")
    else:
        seen = in_service & (age <= oldest)
        if (age > oldest).any():
            table.note(
                f"{WARNING}All cells past {counted(oldest, 'period')} in service are blank, and were taken "
                "as out of warranty and not observed. If nothing came back in them, write 0."
            )
    if blanks := int((seen & ~filled).sum()):
        table.note(f"Took {counted(blanks, 'blank cell')} within the chart as no returns.")
    if not seen.any():
        raise DataError(
            f"{table.origin.name} has no period in which units were in service. Check its labels."
        )
    if (gone := np.asarray(in_service.any(axis=1) & ~seen.any(axis=1))).any():
        table.note(f"Left out the units that were past that age throughout ({table.origin.place(gone)}).")
    return seen


def _not_yet_observed(table: Table, timing: _Timing, n_periods: int) -> np.ndarray:
    """Rows that enter service when the chart ends, or later. They count only in forecasts."""
    waiting = timing.entry >= n_periods
    if not timing.axis.dated and (planned := timing.entry > n_periods).any():
        table.note(
            f"{WARNING}Left out shipments that are still to come ({table.origin.place(planned)}). To "
            "forecast them, give the periods their years."
        )
        waiting &= ~planned
    if waiting.any():
        table.note(
            f"Units that are not yet in service count only in forecasts ({table.origin.place(waiting)})."
        )
    return np.flatnonzero(waiting)


def _further_columns(chart: Chart) -> pd.DataFrame:
    table = chart.table.without([chart.label, chart.sizes, *chart.periods])
    typed = pd.DataFrame({name: typed_column(table, name) for name in table.names}, range(len(table.frame)))
    return without_clashes(replace(table, frame=typed), Roles("stop", count="count", intervals=True)).frame


def _ids(chart: Chart) -> pd.Index:
    """A label that repeats, as for two plants, takes the row's further words, or else a number."""
    ids = pd.Series([label.removesuffix("T00:00:00").removesuffix(" 00:00:00") for label in chart.labels])
    for _, column in _further_columns(chart).select_dtypes(exclude="number").items():
        ids = ids + " " + column.astype(str).fillna("") if ids.duplicated().any() else ids
    repeat = ids.groupby(ids).cumcount()
    return pd.Index(ids.where(repeat == 0, ids + " (" + (repeat + 1).astype(str) + ")"), name="system")


def _calendar(timing: _Timing, rows: np.ndarray, unit: str | None) -> Calendar | None:
    if not timing.axis.dated or unit is None:
        return None
    zero = timing.axis.seconds(timing.axis.places[0] + timing.entry[rows] * timing.step)
    resolutions: dict[str, Resolution] = {"months": "month", "years": "year"}
    return Calendar(zero, SECONDS[unit], resolutions.get(unit, "second"))  # the periods' edges are exact

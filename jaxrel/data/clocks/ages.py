"""From dates or meter readings to ages: each system's age 0, and when it was observed."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError
from ..alerts import WARNING
from ..calendar import DAY, YEAR, period_start
from ..cells.dates import is_one_date, says_date, spell_date
from ..cells.durations import SECONDS, calendar_unit, unit_in, words_in
from ..cells.times import ANY_NUMBER, SERIAL, UNIX, Times, are_years, from_years, says_meter, year_of
from ..layouts.log import Log
from ..options import Options, as_list, is_word, option
from .retirements import says_disposal
from .roster import Roster

_CENTURY = 100 * YEAR


@dataclass(frozen=True)
class Clocks:
    """By system, NaN where nothing was given."""

    zero: np.ndarray  # its age 0, as a date or a reading of the log's own clock
    opens: np.ndarray  # the ages from which and until which it was observed
    closes: np.ndarray
    left: np.ndarray  # the age at which it was retired, by a column such as `sold`
    opens_at_first: bool  # observation begins with each system's first record


def to_ages(log: Log, roster: Roster, options: Options) -> tuple[Log, Clocks]:
    timed = log.kind >= 0
    log.origin.refuse(
        np.isinf(log.time) & timed, "time is infinite. Give the age at which observation stopped."
    )
    length = calendar_unit(log.unit)[1] if log.dated else 1.0
    at_first = is_word(options.observed_from, "first") and not roster.has("first")
    _check_clock_is_known(log, roster, options)
    opening = _given(log, roster, "observed_from", None if at_first else options.observed_from)
    closing = _given(log, roster, "observed_until", options.observed_until)
    new = _in_service(log, roster, options, [times for _, times in opening])
    # From one 1 January to the next is a year, whatever its days.
    whole = log.unit == f"{log.period}s" and log.period != "day"

    def ages(times: np.ndarray, zero: np.ndarray) -> np.ndarray:
        age = (times - zero) / length
        if whole and log.period:
            exact = (period_start(times, log.period) == times) & (period_start(zero, log.period) == zero)
            return np.where(exact, np.round(age), age)
        return age

    def bound(times: Times) -> np.ndarray:
        return ages(times.values, new) if times.dated or not log.dated else times.values

    opens = closes = left = np.broadcast_to(np.nan, len(new))
    for _, times in opening:
        opens = np.where(np.isnan(opens), bound(times), opens)
    for each, times in closing:
        value = bound(times)
        if isinstance(each, str) and says_disposal(each):
            left = np.where(np.isnan(closes), value, left)
        # The records cannot run past the date on which they were extracted, whatever a column says.
        extracted = is_one_date(each) or (times.period == "year" and str(each).isdigit())
        if extracted and (cut := closes > value).any():
            log.table.note(f"An end after {each} was moved back to it: {roster.origin.place(cut)}.")
        closes = np.fmin(closes, value) if extracted else np.where(np.isnan(closes), value, closes)
    general = [bound(times) for each, times in closing if not (isinstance(each, str) and says_disposal(each))]
    left = _before_the_log_ends(left, general, new / length if log.dated else None, length)

    zero, time = new[roster.owner], log.time
    if log.period in ("month", "year"):  # an event dated 2023-01 may follow a start on 15 January
        time = np.where((time < zero) & (period_start(zero, log.period) == time), zero, time)
    if new.any():
        log.origin.refuse(
            timed & ((time if log.start is None else np.fmin(log.start, time)) < zero),
            f"the record is from before its system was in service. Correct it or {option('in_service')}.",
        )
    if log.dated:
        _note_placeholders(log, roster, zero, closes * length)
    start = None if log.start is None else ages(log.start, zero)
    system = pd.Series(roster.ids.take(roster.owner))
    aged = replace(log, system=system, time=ages(time, zero), start=start)
    return aged, Clocks(new, opens, closes, left, at_first)


def _before_the_log_ends(
    left: np.ndarray, general: list[np.ndarray], zero: np.ndarray | None, length: float
) -> np.ndarray:
    """A column such as `retired` often holds the log's last date, or 9999-12-31, for systems that run on."""
    for end in general:
        left = np.where(left >= end, np.nan, left)
    if zero is None:
        return left
    if not general and not np.isnan(left).any():
        left = np.where(np.isclose(left + zero, (left + zero).max(), rtol=1e-12), np.nan, left)
    return np.where(left * length > 2 * _CENTURY, np.nan, left)


def _given(log: Log, roster: Roster, keyword: str, given: Any) -> list[tuple[Any, Times]]:
    """Each value or column that bounds the observation, with its dates or ages by system."""
    given = as_list(given)
    usual = roster.usual(keyword)
    if usual and roster.second and usual not in [roster.second.find(each) for each in given]:
        log.table.note(f"Took column {usual!r} as {option(keyword)}.")
        given = [usual, *given]
    return [(each, _bound(log, roster, keyword, each)) for each in given]


def _bound(log: Log, roster: Roster, keyword: str, given: Any) -> Times:
    closing = keyword == "observed_until"
    if closing and is_word(given, "last"):
        times = Times(np.full(len(roster.ids), _latest(log)), log.period)
        if log.period not in ("month", "year") or log.start is not None:
            return times
    else:
        # In hours or minutes, an age can be as large as a spreadsheet's date.
        short = not log.dated or calendar_unit(log.unit)[1] < DAY
        heading = roster.heading(given).strip()
        times = roster.times(given, keyword, () if not log.dated else (UNIX,) if short else (SERIAL, UNIX))
        if not (times.dated or times.unit):
            _check_same_unit(log, heading, keyword)
            if log.dated and _are_years(times.values, log, str(given)):
                times = from_years(times.values, log.table, str(given) if roster.has(given) else keyword)
    if times.dated and not log.dated:
        raise DataError(f"{option(keyword)} gives a date, but {log.origin.name} holds ages. Give an age.")
    if closing and times.period in ("month", "year"):
        log.table.note(f"Observation was taken to run to the end of its last {times.period}.")
        return times._replace(values=period_start(times.values, times.period, later=1))
    if closing and times.dated and (log.time % DAY > 0).any():  # a bare date includes its whole day
        return times._replace(values=np.where(times.values % DAY == 0, times.values + DAY, times.values))
    return times


def _check_same_unit(log: Log, heading: str, keyword: str) -> None:
    """A column of plain numbers gives ages, so it must count what the log's ages count."""
    unit = unit_in(heading)
    if unit and unit[:-1] in words_in(heading):  # `Last day` and `Year sold` name no unit
        unit = None
    if (log.dated and says_meter(heading)) or (unit and log.unit and unit != log.unit):
        raise DataError(
            f"{option(keyword)} names {heading!r}, but the ages in {log.origin.name} are {log.unit}"
            f"{' on the calendar' * log.dated}. Give it {'dates, or ' * log.dated}ages in {log.unit}."
        )


def _are_years(values: np.ndarray, log: Log, name: str) -> bool:
    """In a dated log, 2021 is a year or an age. It is a year if it is near the log's dates, and not round."""
    if not are_years(np.floor(values) if log.period == "year" else values):
        return False
    if log.unit in ("years", "months") or "year" in words_in(name):
        return True
    first, last = year_of(np.nanmin(log.time)), year_of(np.nanmax(log.time))
    known = values[~np.isnan(values)]
    near = bool(((known >= first - 10) & (known <= last + 2)).all())
    if near and not (known % 50).any():
        log.table.note(
            f"{WARNING}{name} was taken as an age in {log.unit}. If it is a year, give a full date."
        )
        return False
    return near


def _latest(log: Log) -> float:
    time = log.time if log.kind.min() >= 0 else log.time[log.kind >= 0]
    last, spell = time.max(), spell_date if log.dated else "{:g}".format
    log.table.note(f"The log's latest record is at {spell(last)}.")
    before = np.partition(time, -2)[-2] if len(time) > 1 else last
    # Over 5% of the log's span, and 20 of its mean gaps, which chance all but never gives.
    if last - before > np.ptp(time) * max(0.05, 20 / len(time)):
        log.table.note(
            f"It stands alone: the one before is at {spell(before)}. If it is a slip, every system "
            f"gains failure-free time that nobody observed ({log.origin.place(log.time == last)})."
        )
    return float(last)


def _note_placeholders(log: Log, roster: Roster, zero: np.ndarray, closes: np.ndarray) -> None:
    old = closes > _CENTURY
    old[roster.owner[log.time - zero > _CENTURY]] = True
    if old.any():
        log.table.note(
            f"{roster.origin.place(old)}: ages are over 100 years. If a date such as 1900-01-01 or "
            "9999-12-31 stands for none, blank it."
        )


def _says_age(name: object) -> bool:
    words = set(words_in(name)) if isinstance(name, str) else set()
    return bool(words & {"age", "old", "alter"} or words & {*SECONDS, "hrs", "yrs"})


def _check_clock_is_known(log: Log, roster: Roster, options: Options) -> None:
    if not log.dated or options.in_service is not None or roster.usual("in_service"):
        return
    ages = [name for name in (roster.second.names if roster.second else []) if "age" in words_in(name)]
    other = (
        f"give the age of each when the records begin with {option('in_service', ages[0])}"
        if ages
        else f"start each system at its first record with {option('in_service', 'first')}"
    )
    column = log.headings.get("time", "")
    guessed = not says_date(column) and any(f"numbers in {column!r} were" in note for note in log.table.notes)
    raise DataError(
        f"{log.origin.name} holds calendar dates, so each system's age 0 is needed. Give "
        f"{option('in_service')} a column or one date, or {other}."
        + f" If the numbers in {column!r} are ages and not dates, say so with {option('in_service', '0')}."
        * guessed
    )


def _in_service(log: Log, roster: Roster, options: Options, opening: list[Times]) -> np.ndarray:
    given = options.in_service
    if given is None and not log.dated:
        return np.zeros(len(roster.ids))
    given = roster.usual("in_service") if given is None else given
    counted = f"Ages are {log.unit}" if log.dated else "Ages are counted"
    if is_word(given, "first"):
        new = np.full(len(roster.ids), np.nan)
        np.fmin.at(new, roster.owner, log.time if log.start is None else np.fmin(log.start, log.time))
        log.table.note(
            f"{counted} since each system's first record. A system that was already in use then is older "
            "than it looks, which hides wear-out."
        )
    else:
        is_age = options.age_at is not None or (log.dated and _says_age(given))
        heading = roster.heading(given)
        times = roster.times(given, "in_service", ANY_NUMBER if log.dated and not is_age else (), loose=True)
        if log.period == "year" and not (times.dated or is_age) and are_years(np.floor(times.values)):
            times = from_years(times.values, log.table, str(given))
        if not times.dated and (is_age or (log.dated and times.unit)):
            new = _from_ages(log, roster, options, times, heading, opening)
        elif times.dated != log.dated or options.age_at is not None:
            raise _mismatch(log, options)
        else:
            new = times.values
            log.table.note(f"{counted} since {str(given)!r}.")
    roster.origin.refuse(
        np.isnan(new) & ~roster.optional,
        f"nothing says when it went into service. Give {option('in_service')} a value for each system.",
    )
    return new


def _mismatch(log: Log, options: Options) -> DataError:
    if options.age_at is not None:
        return DataError(f"{option('in_service')} gives dates, not ages. Leave out {option('age_at')}.")
    if not log.dated:
        return DataError(
            f"{log.origin.name} holds numbers, so {option('in_service')} must give a number too."
        )
    return DataError(
        f"{log.origin.name} holds dates, so {option('in_service')} must give a date too. If it gives each "
        f"system's age, say on which date with {option('age_at')}."
    )


def _from_ages(
    log: Log, roster: Roster, options: Options, ages: Times, heading: str, opening: list[Times]
) -> np.ndarray:
    """Age 0, from the age that each system had on a known date: `age_at`, or when the records begin."""
    name = str(options.in_service)
    if options.age_at is not None:
        then, when = (
            roster.times(options.age_at, "age_at", ANY_NUMBER if log.dated else ()),
            str(options.age_at),
        )
    elif opening and opening[-1].dated:
        then, when = opening[0], "the start of the records"
        then = then._replace(values=np.where(np.isnan(then.values), opening[-1].values, then.values))
    else:
        raise DataError(
            f"{name!r} gives ages, but not the date on which they held. Give {option('observed_from')} the "
            f"date when the records begin, and {option('age_at')} the date of the ages if it is another."
        )
    if then.dated != log.dated:
        raise DataError(
            f"Give {option('age_at')} and the times in {log.origin.name} both as dates, or neither."
        )
    unit = ages.unit or unit_in(name) or unit_in(heading) or (options.unit and log.unit)
    if log.dated and not unit:
        raise DataError(
            f"Nothing gives the unit of the ages in {name!r}. Name it with {option('unit')}, or write it "
            f"after the column's name, as in '{name} (years)'."
        )
    roster.origin.refuse(ages.values < 0, f"the age in {name!r} is negative. Correct it.")
    other = f"; {option('age_at')} gives another date" * (options.age_at is None)
    log.table.note(f"{name!r} was read as each system's age{f' in {unit}' * bool(unit)} at {when}{other}.")
    scale = SECONDS[unit] / (1.0 if log.dated else SECONDS[log.unit or unit]) if unit else 1.0
    return then.values - ages.values * scale

"""How many units each row of a log stands for.

The numbers travel through reading as a further column, so that every added row takes its neighbour's.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from ...errors import DataError
from ...events import FAILURE, START, UNITS
from ..alerts import WARNING, alerts_first
from ..cells.numbers import to_numbers, unreadable
from ..fleet import GUESSED_UNITS, Fleet
from ..layouts.log import Log
from ..layouts.names import SIZES
from ..options import NONE, Options, is_word, option
from ..table import Table, counted, key, listed

STAYS_AT_RISK = "A unit with a claim stays at risk, being repaired"
MOST_UNITS = 1e12
_OVERRULED = "Each system was taken to be one unit, not as many as"
_GUESSED = "as the units that each row stands for"


def with_units(log: Log, options: Options, counts: bool) -> Log:
    """With the column `UNITS`, if the options or the table give one. `counts`: it is a table of counts."""
    table, given = log.table, options.units
    if is_word(given, NONE):
        return replace(log, table=table.without([UNITS]))
    if given is not None and not isinstance(given, str):
        return _with_column(log, np.full(len(log.time), float(given)), None, options)
    if given is None and UNITS not in table.names:
        return _with_guess(log, options, counts)
    if (column := UNITS if given is None else table.find(given)) is None:
        raise DataError(
            f"{table.origin.name} has no column {given!r} for {option('units')}. Its further columns are: "
            f"{listed(table.names, 30) or 'none'}."
        )
    if column != UNITS:
        log.headings["units"] = str(column)
    return _with_column(log, _read(log, column), column, options)


def _with_guess(log: Log, options: Options, counts: bool) -> Log:
    """In an event log `units` may as well be parts used, so only a table of counts takes it unasked."""
    table = log.table
    found = [name for name in table.names if key(name) in SIZES and _holds_sizes(table, name)]
    if not found:
        return log
    column, fault = found[0], ""
    if counts and len(found) == 1:
        try:  # the column stays as well, since a later call may give it another job
            sized = _with_column(log, _read(log, column), None, options)
        except DataError as error:
            fault = f" It cannot be read so as it stands: {error}"
        else:
            sized.headings[GUESSED_UNITS] = column
            sized.table.note(f"Took column {column!r} {_GUESSED}; if it is not, set {option('units', NONE)}.")
            return sized
    table.note(
        f"{WARNING}Each system was taken to be one unit. If {column!r} says how many units it stands for, "
        f"add {option('units', column)}; if not, set units to {NONE}.{fault}"
    )
    return log


def unless_named(fleet: Fleet, columns: Iterable[object], weighted: bool = False) -> Fleet:
    """Without units that were only guessed, if their column is among those that a call gives another job.

    Weights have the same effect, as they say for themselves how much each system counts.
    """
    if (column := fleet.guessed_units) is None:
        return fleet
    if not (weighted or any(isinstance(each, str) and key(each) == key(column) for each in columns)):
        return fleet
    cause = "weights were given" if weighted else "that column has another job here"
    note = (
        f"{_OVERRULED} {column!r} says, since {cause}. For rates per "
        f"unit, read the log with {option('units', column)}{' and leave out weights' * weighted}."
    )
    notes = alerts_first([note, *(each for each in fleet.notes if not is_on_units(each))])
    return replace(fleet, columns=fleet.columns.drop(columns=UNITS), lumped=False, notes=notes)


def overruling(fleet: Fleet) -> list[str]:
    """The note of `unless_named`, if it left one, for results that do not repeat the fleet's notes."""
    return [note for note in fleet.notes if note.startswith(_OVERRULED)] if fleet.has_counts else []


def is_on_units(note: str) -> bool:
    """Whether it says that systems stand for many units."""
    return _GUESSED in note or STAYS_AT_RISK in note


def _holds_sizes(table: Table, column: str) -> bool:
    cells = table.frame[column]
    if cells.dtype.kind not in "iuf":
        return bool(pd.to_numeric(cells, errors="coerce").gt(1).mean() > 0.5)  # with a slip to point out
    return bool(cells.gt(1).any())


def _read(log: Log, column: str) -> np.ndarray:
    table = log.table
    values = to_numbers(table, column)
    table.origin.refuse(
        unreadable(table, column, values), f"{column!r} is not a number. Give the number of units."
    )
    table.origin.refuse(
        (values < 1) | (values > MOST_UNITS),
        f"{column!r} is below 1, or huge. Give the number of units at risk, and leave out a row with none.",
    )
    if np.isnan(values).any():  # a size that is written once holds for its whole system
        known = pd.Series(values).groupby(log.owner())
        values = np.where(np.isnan(values), known.transform("min").where(_alike(known)), values)
        is_pm = log.start is not None and (np.isnan(log.start) | (log.start == log.time))
        table.origin.refuse(
            np.isnan(values) & (log.kind != START) & ~np.asarray(is_pm),
            f"{column!r} is missing. Give the number of units: 1 for a single one.",
        )
    return values


def _alike(known: "pd.core.groupby.SeriesGroupBy") -> pd.Series:
    return known.transform("min") == known.transform("max")


def _with_column(log: Log, values: np.ndarray, column: str | None, options: Options) -> Log:
    many = (values > 1) & (log.kind == FAILURE)
    for keyword in ("merge_ties", "merge_within"):
        if getattr(options, keyword):
            log.origin.refuse(
                many, f"a cohort's failures are of different units, so leave out {option(keyword)}."
            )
    if log.down is not None:
        log.origin.refuse(
            (values > 1) & (log.down > 0),
            f"one unit's outage would stop the clock of its whole cohort. Leave out {option('downtime')}, "
            "or give each unit that failed a system of its own.",
        )
    table = log.table.without([UNITS, *filter(None, [column])])
    return replace(log, table=replace(table, frame=table.frame.assign(**{UNITS: values})))


def settled(fleet: Fleet, table: Table) -> Fleet:
    """With one number for each interval of time, and a note on what the numbers mean."""
    if fleet.units is None:
        return fleet
    # A row that closes no observed time takes the units of the interval before it, or else the next one's.
    closes = (fleet.gap > 0) & (fleet.kind != START)
    own = pd.Series(np.where(closes, fleet.units, np.nan))
    window = np.cumsum(fleet.kind == START) + fleet.owner
    units = own.groupby(window).ffill().groupby(window).bfill().fillna(fleet.columns[UNITS]).fillna(1.0)
    fleet = replace(fleet, columns=fleet.columns.assign(**{UNITS: units.to_numpy(float)}))
    values = units.to_numpy()
    steady = (values == fleet.sizes[fleet.owner]).all() and not (values % 1).any()
    fleet = replace(fleet, lumped=bool(steady and not fleet.failures[fleet.sizes > 1].any()))
    stand = f"The {counted(fleet.n_systems, 'system')} stand{'s' * (fleet.n_systems == 1)} for"
    if not fleet.lumped:
        table.note(
            f"{stand} {counted(fleet.n_units, 'unit')}, and rates are per unit. {STAYS_AT_RISK}: it is not "
            "taken out of its cohort, and may fail again."
        )
    elif fleet.n_units > fleet.n_systems:
        table.note(
            f"{stand} {counted(fleet.n_units, 'unit')}, since those that never failed are listed together. "
            f"{STAYS_AT_RISK}, up to its own end."
        )
    return fleet

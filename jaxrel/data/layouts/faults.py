"""Rows that cannot be read, or are to be ignored: refused with safe advice, or left out and said."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import DataError
from ...events import END, READING, START
from ..alerts import RECORD, WARNING
from ..cells.dates import is_one_date, spell_date
from ..cells.event_map import IGNORED, NO_WORD
from ..cells.numbers import unreadable
from ..cells.times import to_times
from ..cells.words import BLANK, UNKNOWN, commonest, refuse_unknown
from ..options import Options, as_list, is_word, option
from ..table import Table, as_text, counted, is_value, listed, matches, spell
from .log import UNTIMED, Log
from .names import Roles, is_usual, says_end

_FEW = 0.05  # a larger share of faulty rows is a layout or a habit, not a slip
_SUMMARY = "(?:(?:grand |sub-? ?)?totals?|sum|average|avg|mean|(?:gesamt|zwischen)?summe|gesamt|ergebnis)"


class Fault(NamedTuple):
    rows: np.ndarray
    cause: str
    fix: str
    stray: bool = False  # the rows are no records, so leaving them out loses nothing


def in_main_columns(log: Log, table: Table, roles: Roles, options: Options) -> list[Fault]:
    """The faults in the time, system and event. Marks the rows that only name a system as UNTIMED."""
    faults = total_row(table) + _summaries(table, roles.system)
    if np.isnan(log.time.min()):
        blank = np.isnan(log.time) & ~unreadable(table, roles.time, log.time)
        for total in faults:
            blank &= ~total.rows
        faults += _blank_times(log, blank, roles, options)
        keyword = "stop" if roles.intervals else "time"
        other = (
            "remove its column" if options.wide or roles.across else f"name another with {option(keyword)}"
        )
        faults += not_read(table, roles.time, log.time, "a date" if log.dated else "a number", other)
    if roles.system and log.system.array.isna().any():
        fix = "Name the system on every row, merged cells included"
        faults.append(Fault(log.system.isna().to_numpy(), f"{roles.system!r} is missing", fix))
    if roles.event and log.kind.min() < 0 and (blank := log.kind == BLANK).any():
        faults.append(Fault(blank, f"{roles.event!r} is missing", _for_blank_events(log, blank, options)))
    return faults


def not_read(table: Table, column: str, values: np.ndarray, what: str, other: str) -> list[Fault]:
    bad = unreadable(table, column, values)
    if not bad.any():
        return []
    example = spell(table.frame[column][bad].iloc[0])[:40]
    return [
        Fault(
            bad,
            f"{column!r} holds {example!r}, which is not {what}",
            f"Correct it{f', or {other}' * bool(other)}",
        )
    ]


def refuse_infinite_costs(log: Log, column: str, cost: np.ndarray) -> None:
    problem = f"the cost in {column!r} is infinite. Correct it, or leave it blank if it is not known."
    log.origin.refuse(np.isinf(cost) & (log.kind >= 0), problem)


def total_row(table: Table) -> list[Fault]:
    if table.typed:
        return []
    last = [cell.lower().rstrip(":") for cell in table.frame.iloc[-1] if isinstance(cell, str)]
    if not last or last[0] not in ("total", "totals", "grand total", "sum"):
        return []
    rows = np.arange(len(table.frame)) == len(table.frame) - 1
    return [Fault(rows, "this is a row of totals", "Remove it", stray=True)]


def _summaries(table: Table, column: str | None) -> list[Fault]:
    """Rows whose id is `Average`, or `Pump 1 Total` beside a `Pump 1`, as a spreadsheet's subtotals are."""
    if table.typed or column is None:
        return []
    cells = table.frame[column]
    sample = as_text(pd.concat([cells.head(1000), cells.tail(1000)]))
    if not matches(sample, rf"{_SUMMARY}\b.*|.*\b{_SUMMARY}:?").any():
        return []
    ids = {str(each).lower(): each for each in cells.dropna().unique()}
    rest = {name: re.sub(rf"^{_SUMMARY}\b|\b{_SUMMARY}:?$", "", name).strip(" :-") for name in ids}
    found = [
        ids[name] for name, left in rest.items() if left != name.strip(" :-") and (not left or left in ids)
    ]
    rows = cells.isin(found).to_numpy()
    return [Fault(rows, "this is a row of totals or averages", "Remove it", stray=True)] * bool(found)


def _blank_times(log: Log, blank: np.ndarray, roles: Roles, options: Options) -> list[Fault]:
    """A blank failure time is how many tables list a system that never failed."""
    cause = f"{roles.time!r} is missing"
    if not blank.any() or not roles.system or roles.intervals:
        return [Fault(blank, cause, "Fill it in")] if blank.any() else []
    further = log.table.frame
    quiet = blank & log.system.notna().to_numpy()
    if roles.event:
        quiet &= np.isin(log.kind, (END, BLANK))
    footer = quiet & log.alone(blank) & ~further.notna().any(axis=1).to_numpy() & ~_usual_ids(log, blank)
    quiet &= ~footer
    named = [log.table.find(each) for each in as_list(options.observed_until) if isinstance(each, str)]
    own_end = further[[name for name in named if name]].notna().any(axis=1).to_numpy()
    plain = quiet & (own_end | log.alone(blank) | (log.kind == END))
    if roles.across or options.observed_until is not None or options.systems is not None:
        log.kind[plain] = UNTIMED
        if plain.any():
            log.table.note(
                f"A blank {roles.time!r} was read as no failure, for {listed(log.system[plain].unique())} "
                f"({log.origin.place(plain)})."
            )
        blank, quiet = blank & ~plain, quiet & False
    fix = "Fill it in"
    if quiet.any():
        ends = option("observed_until", likely_end_column(log))
        fix += f", or, if the system had no failure, say how long it was observed with {ends}"
    faults = [Fault(blank & ~footer, cause, fix), Fault(footer, cause, "Fill it in", stray=True)]
    return [fault for fault in faults if fault.rows.any()]


def _usual_ids(log: Log, blank: np.ndarray) -> np.ndarray:
    """Which of the `blank` rows have an id like the others. A footer has more words, or none."""

    def words(ids: pd.Series) -> list[int]:
        return [len(re.findall(r"[^\W_][^\s:]*", str(each))) for each in ids]

    most, usual = max(words(log.system[~blank][:1000]), default=1), np.zeros(len(blank), bool)
    usual[blank] = [0 < n <= most for n in words(log.system[blank])]
    return usual


def likely_end_column(log: Log) -> str | None:
    """The one further column that is named like the end of observation and is written like the times."""

    def fits(name: str) -> bool:
        cells = log.table.frame[name].dropna()
        if not len(cells) or not (is_value(first := spell(cells.iloc[0])) or is_one_date(first)):
            return False
        if is_one_date(first) != log.dated:
            return False
        try:
            values = to_times(replace(log.table, notes=[]), name, log.unit, sets_unit=True).values
        except DataError:  # a column that nobody asked for must not stop the reading
            return False
        each = pd.Series(values).groupby(log.owner())
        return not (values < log.time).any() and each.nunique().max() == 1

    found = [
        name
        for name in log.table.names
        if (says_end(name) or (is_usual(name, "time") and not log.dated)) and fits(name)
    ]
    return found[0] if len(found) == 1 else None


def _for_blank_events(log: Log, blank: np.ndarray, options: Options) -> str:
    if not _at_ends(log, blank)[blank].all():
        return f"Fill it in, or say what a blank means with the pair {NO_WORD}=KIND in {option('event_map')}"
    given = options.event_map
    if isinstance(given, dict):
        given = ",".join(f"{word}={kind}" for word, kind in given.items())
    pairs = f"{given},{NO_WORD}=end" if isinstance(given, str) and given else f"{NO_WORD}=end"
    return f"Each is its system's last row. If it ends the observation, set {option('event_map', pairs)}"


def _at_ends(log: Log, rows: np.ndarray) -> np.ndarray:
    """Those of the rows that come last in their systems."""
    return rows & (log.time == pd.Series(log.time).groupby(log.owner()).transform("max").to_numpy())


def _may_skip(log: Log, faults: list[Fault], matters: np.ndarray, options: Options) -> bool:
    """Whether skipping would lose a few events at most: no system, and no time in which one was observed."""
    lost = np.zeros(len(matters), bool)
    for fault in faults:
        lost |= fault.rows & matters
    for fault in faults:
        lost &= ~(fault.rows & fault.stray)
    if options.times_between or lost.sum() > max(1, _FEW * len(lost)):
        return False
    bounds = np.isin(log.kind, (START, END)) | _at_ends(log, log.kind == BLANK)
    if not (log.kind == END).any():  # a row with no id may then be all that there is of its system
        bounds |= log.system.isna().to_numpy()
    return not (lost & (bounds | (log.start is not None) | log.alone(lost | ~matters))).any()


def without_faults(log: Log, table: Table, roles: Roles, faults: list[Fault], options: Options) -> Log:
    # The gap on an ignored row still counts toward later ages.
    matters = (log.kind != IGNORED) | bool(options.times_between)
    skipped, stray = np.zeros((2, len(matters)), bool)
    for fault in faults:
        stray |= fault.rows & fault.stray
        if options.skip_bad_lines and (bad := fault.rows & matters & ~skipped).any():
            table.note(
                f"{WARNING * (not fault.stray)}Skipped {counted(bad.sum(), table.origin.noun)}: "
                f"{fault.cause} ({table.origin.place(bad)})."
            )
            skipped |= bad
    # A row of totals, or one with no time, is a stray line and not a new kind of event.
    unknown = (log.kind == UNKNOWN) & ~skipped & ~stray
    if roles.event and (unknown & ~np.isnan(log.time)).any():
        refuse_unknown(table, roles.event, unknown)
    for fault in faults:
        if (bad := fault.rows & matters & ~skipped).any():
            skip = f", or leave such rows out with {option('skip_bad_lines', True)}"
            table.origin.refuse(
                bad, f"{fault.cause}. {fault.fix}{skip * _may_skip(log, faults, matters, options)}."
            )
    ignored = (log.kind == IGNORED) & ~skipped
    if roles.event and ignored.any():
        words = commonest(table, roles.event, ignored)
        table.note(f"Ignored {counted(ignored.sum(), 'row')} with event {listed(words, 12)}.")
    if (skipped | ignored).all():
        raise DataError(f"{table.origin.name} has no rows left. {' '.join(table.notes)}")
    if not skipped.any():
        return log
    # The skipped rows of a system that has no others still show that it exists.
    witness = log.alone(skipped) & ~stray
    log = replace(log, kind=np.where(witness, np.int8(IGNORED), log.kind))
    return log.take(np.flatnonzero(~skipped | witness))


def without_ignored(log: Log, roles: Roles, options: Options) -> tuple[Log, pd.Series]:
    """Also returns the systems that had only ignored rows.

    Those rows stay, still marked, if `observed_until` can give such a system an end.
    """
    if log.kind.min() >= 0 or not (ignored := log.kind == IGNORED).any():
        return log, log.system[:0]
    if roles.intervals and not roles.count and log.start is not None and not options.skip_bad_lines:
        log = _with_ignored_intervals(log, log.start, ignored)
        ignored = log.kind == IGNORED
    if any(is_word(each, "last") for each in as_list(options.observed_until)):
        _note_later_ignored(log, ignored)
    alone = log.alone(ignored)
    stay = alone & (options.observed_until is not None and options.systems is None and not roles.intervals)
    return log.take(np.flatnonzero(~ignored | stay)), log.system[alone].drop_duplicates()


def _note_later_ignored(log: Log, ignored: np.ndarray) -> None:
    """They do not move the end, as they may be orders planned for the future. Often they should."""
    kept, latest = log.time[log.kind >= 0], np.fmax.reduce(log.time[ignored])
    if len(kept) and latest > kept.max():
        spell_time = spell_date if log.dated else "{:.15g}".format
        log.table.note(
            f"{RECORD}Observation ends at {spell_time(kept.max())}, the last row that is not ignored, but "
            f"ignored rows run on to {spell_time(latest)}. If the records were kept until then, the failure "
            f"rate is overstated: give {option('observed_until', spell_time(latest))} in place of last."
        )


def _with_ignored_intervals(log: Log, start: np.ndarray, ignored: np.ndarray) -> Log:
    """An interval that ends in an ignored event was still observed, unless it overlaps another."""
    owner = log.owner()
    order = np.lexsort((log.time, start, owner))
    overlaps = (np.diff(owner[order]) == 0) & (start[order][1:] < log.time[order][:-1])
    if overlaps.any() or not (start <= log.time).all() or owner.min() < 0:
        return log
    log.table.note("The intervals that end in an ignored event still count as observed time.")
    cost = None if log.cost is None else np.where(ignored, 0.0, log.cost)
    return replace(log, kind=np.where(ignored, np.int8(READING), log.kind), cost=cost)

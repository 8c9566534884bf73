"""PMs that are kept in a table of their own, joined to the log of failures."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError
from ...events import FAILURE, PM
from ..alerts import WARNING
from ..cells.dates import is_one_date, says_date
from ..cells.event_map import EventMap
from ..cells.ids import match_keys
from ..cells.words import usual_kind
from ..options import COLUMN_KEYWORDS, NONE, Options, option
from ..origin import Origin
from ..table import Table, as_text, counted, key, listed, matches
from .companions import load_companion
from .grids import holds_times
from .log import ARRAYS, Log
from .names import Roles, find_roles, is_usual
from .parse import NO_EVENT_COLUMN, parse

_NOT_DONE = "cancell?ed|skipped|missed|not done|overdue|deferred|postponed|open|pending"


def with_pms(log: Log, roles: Roles, source: Any, options: Options, mapping: EventMap) -> Log:
    if roles.intervals or options.times_between:
        raise DataError(
            f"{option('pms')} goes with a log of ages or dates, and {log.origin.name} holds intervals or "
            "times between events. Put the PMs in it as rows with the event `pm`."
        )
    table = load_companion(options.pms, source, options, "PMs")
    if table.origin.name == log.origin.name:
        raise DataError(f"{option('pms')} names the log itself. Give it the table that holds the PMs.")
    table.date_order = table.date_order or log.table.date_order
    own = _options_for(
        table, roles, replace(options, unit=log.unit if "unit" in log.headings else options.unit)
    )
    own_roles = find_roles(table, own)
    pms = parse(table, own_roles, own, mapping if own_roles.event else EventMap())
    if own_roles.event is None:
        pms.kind[pms.kind == FAILURE] = PM
    if pms.dated != log.dated or (log.unit and pms.unit and pms.unit != log.unit and not log.dated):
        raise DataError(
            f"Give the times in {log.origin.name} and {pms.origin.name} both as dates, or both as ages in "
            "one unit."
        )
    for note in table.notes:
        if not note.startswith(NO_EVENT_COLUMN):
            log.table.note(
                note if pms.origin.name in note else f"{note.removesuffix('.')} ({pms.origin.name})."
            )
    _note_doubts(log, pms)
    system, added = _systems(log, pms)
    log.table.note(
        f"Took {counted((pms.kind == PM).sum(), 'PM')} from {pms.origin.name}"
        f"{f', which adds {added}' if added else ''}."
    )
    frame = _further_columns(log.table, pms.table, pd.factorize(system)[0])
    joined = replace(
        log.table, frame=frame, origin=_origin(log.origin, pms.origin), typed=log.table.typed and table.typed
    )
    arrays = {name: _joined(getattr(log, name), getattr(pms, name), log, pms, name) for name in ARRAYS}
    return replace(log, table=joined, system=system, headings=pms.headings | log.headings, **arrays)


def _note_doubts(log: Log, pms: Log) -> None:
    """A table of PMs often lists orders that were never carried out, and the hours of labour."""
    for name, cells in pms.table.frame.items():
        if cells.dtype.kind in "OU" and (undone := matches(as_text(cells).fill_null(""), _NOT_DONE)).any():
            log.table.note(
                f"{WARNING}{pms.origin.place(undone)}: {name!r} says {cells[undone].iloc[0]!r}, yet the PM "
                "was taken as done. Remove those that were not."
            )
    if not log.dated and 0 < np.fmax.reduce(pms.time) < 0.02 * np.fmax.reduce(log.time):
        log.table.note(
            f"{WARNING}By {pms.headings['time']!r} in {pms.origin.name}, every PM comes at a very early "
            "age. If it says how long the work took, give each PM's age in its place."
        )


def _options_for(table: Table, roles: Roles, options: Options) -> Options:
    """The log's names apply where this table has them too. Its events are PMs, unless it says otherwise."""
    names: dict[str, Any] = dict.fromkeys(COLUMN_KEYWORDS)
    for role in ("system", "time", "usage", "cost"):
        theirs = getattr(roles, role)
        names[role] = NONE if getattr(options, role) == NONE else table.find(theirs) if theirs else None
    if roles.system is None:
        names["system"] = NONE
    elif names["system"] is None and not any(is_usual(name, "system") for name in table.names):
        raise DataError(
            f"{table.origin.name}: found no system column. {table.listing()} Call it {roles.system!r}."
        )
    if names["time"] is None:
        found = [name for name in table.names if is_usual(name, "time") or says_date(name)]
        others = [name for name in table.names if name != names["system"] and not is_usual(name, "system")]
        dates = [name for name in others if any(map(is_one_date, table.frame[name].dropna().head(1)))]
        numbers = [name for name in others if holds_times(table, name) and not is_usual(name, "cost")]
        found = found or dates or numbers
        if len(found) != 1:
            raise DataError(
                f"{table.origin.name}: cannot tell which column says when each PM was done. "
                f"{table.listing()} Call it {roles.time!r}, as in the log of failures."
            )
        names["time"] = found[0]
    mixed = (
        name
        for name in table.names
        if is_usual(name, "event") and {*map(usual_kind, table.frame[name].dropna().unique())} - {PM, None}
    )
    names |= {"event": next(mixed, NONE), "count_column": NONE}
    has_downtime = options.downtime is not None and table.find(options.downtime)
    return replace(options, **names, downtime=options.downtime if has_downtime else None)


def _systems(log: Log, pms: Log) -> tuple[pd.Series, str]:
    """Both tables' ids, spelled as in the log; and the systems that only the PMs have, in words."""
    ours, theirs = (pd.Index(np.asarray(each.system.dropna().unique())) for each in (log, pms))
    keys = match_keys(ours)
    found = keys.get_indexer(match_keys(theirs)) if keys.is_unique else ours.get_indexer(theirs)
    if (found < 0).all():
        raise DataError(
            f"{pms.origin.name} has the systems {listed(theirs, 3)}, and {log.origin.name} has "
            f"{listed(ours, 3)}. Use the same spelling and leading zeros in both."
        )
    spelled = dict(
        zip(theirs, np.where(found < 0, theirs.astype(object), ours[found].astype(object)), strict=True)
    )
    system = pd.concat([log.system.astype(object), pms.system.astype(object).map(spelled)], ignore_index=True)
    system = system.infer_objects()
    new = theirs[found < 0]
    added = f"{counted(len(new), 'system')} with no failures ({listed(new)})" * bool(len(new))
    return system.map(str, na_action="ignore") if system.dtype == object else system, added


def _further_columns(ours: Table, theirs: Table, owner: np.ndarray) -> pd.DataFrame:
    """A column that describes the system, and is in one table only, is copied to the other's rows."""
    spelling = {key(name): name for name in ours.names}
    other = theirs.frame.rename(columns=lambda name: spelling.get(key(name), name))
    frame = pd.concat([ours.frame.reset_index(drop=True), other.reset_index(drop=True)], ignore_index=True)
    for name in set(ours.frame).symmetric_difference(other):
        by_system = frame[name].groupby(owner)
        if by_system.nunique().max() == 1 and by_system.count().max() > 1:
            frame[name] = by_system.transform("first")
    return frame


def _origin(ours: Origin, theirs: Origin) -> Origin:
    name = f"{ours.name} and {theirs.name}"
    if all(
        each.labels.dtype.kind == "i" and not each.parts and each.labels.min() > 0 for each in (ours, theirs)
    ):
        before = int(ours.labels.max())
        labels = ours.labels.append(theirs.labels + before)
        return Origin(name, labels, ours.noun, ((0, ours.name), (before, theirs.name)))
    spelled = [f"{label} of {each.name}" for each in (ours, theirs) for label in each.labels]
    return Origin(name, pd.Index(spelled), ours.noun)


def _joined(ours: np.ndarray | None, theirs: np.ndarray | None, log: Log, pms: Log, name: str) -> Any:
    if ours is None and theirs is None:
        return None
    blank = {"retires": False, "down": 0.0}.get(name, np.nan)
    return np.append(
        np.full(len(log.time), blank) if ours is None else ours,
        np.full(len(pms.time), blank) if theirs is None else theirs,
    )

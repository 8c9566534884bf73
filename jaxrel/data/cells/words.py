"""The event column's words, to kinds of row."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError
from ...events import END, FAILURE, PM, READING, START, WORDS
from ..layouts.names import ONE_IS_END, ONE_IS_FAILURE, Roles
from ..options import option
from ..table import Table, key, listed, spell
from .event_map import EVERY_OTHER, KINDS, PM_TYPE, RETIRED, EventMap, plain

UNKNOWN, BLANK = -1, -2  # beside the codes of jaxrel.events and of event_map

# Only words that mean one thing everywhere: a `replacement` or a `service` may be either kind.
_USUAL = {
    FAILURE: "failures fail failed f fault breakdown repair corrective correctivemaintenance cm unplanned "
    "unscheduled",
    PM: "preventive preventative preventivemaintenance preventativemaintenance planned scheduled",
    END: "censored censor censoring rightcensored suspension suspended endofobservation eoo",
    RETIRED: "retired",
    START: "entry startofobservation",
    READING: "meterreading",
}
_SYNONYMS = {word: kind for kind, words in _USUAL.items() for word in words.split()} | WORDS
# A `*` in event_map takes these as it takes any unknown word, unless it makes them ends anyway.
_DISPOSALS = "retirement scrapped scrap sold disposed disposal decommissioned withdrawn writtenoff"
DISPOSALS = frozenset(_DISPOSALS.split())
TRUTH = {
    "1": True,
    "true": True,
    "yes": True,
    "y": True,
    "0": False,
    "false": False,
    "no": False,
    "n": False,
}


def event_kinds(table: Table, roles: Roles, mapping: EventMap) -> np.ndarray:
    """A code for each row: one of `KINDS`, UNKNOWN or BLANK."""
    if roles.event is None:
        if mapping:
            raise DataError(f"{option('event_map')} needs an event column. Name it with {option('event')}.")
        return np.full(len(table.frame), FAILURE, np.int8)
    codes, found = _distinct(table.frame[roles.event])
    kinds = [_kind(plain(word), roles, mapping) for word in found]
    names = {kind: name for name, kind in KINDS.items()}
    said = [
        f"{spell(word)[:40]!r} as {names[kind]}"
        for word, kind in zip(found, kinds, strict=True)
        if kind >= 0 and (plain(word) in mapping.words or plain(word) not in (names[kind], "count"))
    ]
    if said:
        table.note(f"Read event {', '.join(said[:12])}{' and more' * (len(said) > 12)}.")
    if unused := mapping.unused(list(map(plain, found))):
        table.note(f"{option('event_map')} names {listed(unused)}, which no row has.")
    return np.array([*kinds, mapping.words.get("", BLANK)], np.int8)[codes]


def with_pm_types(table: Table, column: str, kind: np.ndarray, mapping: EventMap) -> Table:
    """Adds the column of types that pairs such as `service=pm:minor` ask for."""
    if table.find(PM_TYPE):
        raise DataError(
            f"{table.origin.name} already has a column {PM_TYPE!r}. Rename it, or give no types in "
            f"{option('event_map')}."
        )
    codes, found = _distinct(table.frame[column])
    types = np.array([mapping.pm_type(word) for word in [*map(plain, found), ""]], object)
    return replace(table, frame=table.frame.assign(**{PM_TYPE: np.where(kind == PM, types[codes], None)}))


def _kind(word: str, roles: Roles, mapping: EventMap) -> int:
    if word in mapping.words:
        return mapping.words[word]
    if not word:
        return BLANK
    if word not in ("start", "end") and (kind := mapping.by_pattern(word)) is not None:
        return kind
    if word == "count" and roles.intervals and roles.count:
        return FAILURE
    column = key(roles.event or "")
    one_is_failure = column in ONE_IS_FAILURE or (roles.intervals and column == "event")
    if word in TRUTH and (one_is_failure or column in ONE_IS_END):
        return FAILURE if TRUTH[word] == one_is_failure else END
    other = mapping.words.get(EVERY_OTHER, UNKNOWN)
    if key(word) in DISPOSALS and other in (UNKNOWN, END):
        return RETIRED
    return _SYNONYMS.get(key(word), other)


def usual_kind(word: object) -> int | None:
    """The kind that a word means with no event_map."""
    bare = key(plain(word))
    return RETIRED if bare in DISPOSALS else _SYNONYMS.get(bare)


def commonest(table: Table, column: str, rows: np.ndarray) -> list[str]:
    """The words on these rows, the most frequent first."""
    return list(pd.Series([spell(word) for word in table.frame[column][rows]]).value_counts().index)


def refuse_unknown(table: Table, column: str, unknown: np.ndarray) -> None:
    words = commonest(table, column, unknown)
    if set(map(plain, words)) <= set(TRUTH):
        spelled = {TRUTH[plain(word)]: word for word in words}
        yes, no = spelled.get(True, "1"), spelled.get(False, "0")
        table.origin.refuse(
            unknown,
            f"in {column!r}, {yes} may mean failed or censored. Say which with "
            f"{option('event_map', f'{yes}=failure,{no}=end')}, or the reverse.",
        )
    table.origin.refuse(
        unknown,
        f"unknown event {listed(words, 12)} in {column!r}. Say what each is in {option('event_map')}, as "
        f"WORD=KIND with commas between pairs. The kinds are {', '.join(KINDS)}. A word may be a pattern "
        f"such as fault_*, and the pair {EVERY_OTHER}=ignore leaves out all other words.",
    )


def _distinct(cells: pd.Series) -> tuple[np.ndarray, list[Any]]:
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return cells.array.codes, cells.array.categories.tolist()
    try:
        if len(cells) > 10_000 and isinstance(cells.iloc[0], str):
            return _distinct_in_long_log(cells)
        codes, found = cells.array.factorize()
    except (TypeError, ValueError, NotImplementedError):  # cells that hold lists, or pd.NA among objects
        codes, found = cells.map(str, na_action="ignore").array.factorize()
    return codes, found.tolist()


def _distinct_in_long_log(cells: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Comparing is several times faster than hashing, and most rows hold one word."""
    common = cells.iloc[:1000].mode()[0]
    same = (cells.to_numpy() if cells.dtype == object else cells.array) == common
    others = np.flatnonzero(~(same if isinstance(same, np.ndarray) else same.to_numpy(bool, na_value=False)))
    rest, found = cells.array.take(others).factorize()
    codes = np.zeros(len(cells), np.int32)
    codes[others] = np.where(rest < 0, -1, rest + 1)
    return codes, [common, *found.tolist()]

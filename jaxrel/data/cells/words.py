"""The event column's words, to kinds of row."""

from collections.abc import Mapping
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from ...errors import DataError
from ...events import END, FAILURE, PM, READING, START, WORDS
from ..layouts.names import ONE_IS_END, ONE_IS_FAILURE, Roles
from ..options import Options, option
from ..table import PADDING, Table, key, listed, spell

UNKNOWN, BLANK, IGNORED = -1, -2, -3
_TARGETS = WORDS | {"ignore": IGNORED}
_EVERY_OTHER = "*"

# Only words that mean one thing everywhere: a `replacement` or a `service` may be either kind.
_USUAL = {
    FAILURE: "failures fail failed f fault breakdown repair corrective correctivemaintenance cm unplanned "
    "unscheduled",
    PM: "preventive preventative preventivemaintenance preventativemaintenance planned scheduled",
    END: "censored censor censoring rightcensored suspension suspended endofobservation eoo retired",
    START: "entry startofobservation",
    READING: "meterreading",
}
_SYNONYMS = {word: kind for kind, words in _USUAL.items() for word in words.split()} | WORDS
_TRUTH = {
    "1": True,
    "true": True,
    "yes": True,
    "y": True,
    "0": False,
    "false": False,
    "no": False,
    "n": False,
}


def event_kinds(table: Table, roles: Roles, options: Options) -> np.ndarray:
    """A code from jaxrel.events for each row, or UNKNOWN, BLANK or IGNORED."""
    mapping = _mapping(options.event_map)
    if roles.event is None:
        if mapping:
            raise DataError(f"{option('event_map')} needs an event column. Name it with {option('event')}.")
        return np.full(len(table.frame), FAILURE, np.int8)
    codes, found = _distinct(table.frame[roles.event])
    one_is_failure = key(roles.event) in ONE_IS_FAILURE or (roles.intervals and key(roles.event) == "event")
    kinds, said = [], []
    for word in found:
        plain = _plain(word)
        if plain in mapping:
            kind = mapping[plain]
        elif not plain:
            kind = BLANK
        elif plain in WORDS or (plain == "count" and roles.intervals and roles.count):
            kinds.append(WORDS.get(plain, FAILURE))
            continue
        elif plain in _TRUTH and (one_is_failure or key(roles.event) in ONE_IS_END):
            kind = FAILURE if _TRUTH[plain] == one_is_failure else END
        else:
            kind = _SYNONYMS.get(key(plain), mapping.get(_EVERY_OTHER, UNKNOWN))
        kinds.append(kind)
        if kind >= 0:
            said.append(f"{spell(word)[:40]!r} as {next(name for name in WORDS if WORDS[name] == kind)}")
    if said:
        table.note(f"Read event {', '.join(said[:12])}{' and more' * (len(said) > 12)}.")
    if unused := [word for word in mapping if word not in {_EVERY_OTHER, "", *map(_plain, found)}]:
        table.note(f"{option('event_map')} names {listed(unused)}, which no row has.")
    return np.array([*kinds, mapping.get("", BLANK)], np.int8)[codes]


def commonest(table: Table, column: str, rows: np.ndarray) -> list[str]:
    """The words on these rows, the most frequent first."""
    return list(pd.Series([spell(word) for word in table.frame[column][rows]]).value_counts().index)


def refuse_unknown(table: Table, column: str, unknown: np.ndarray) -> None:
    words = commonest(table, column, unknown)
    if set(map(_plain, words)) <= set(_TRUTH):
        spelled = {_TRUTH[_plain(word)]: word for word in words}
        yes, no = spelled.get(True, "1"), spelled.get(False, "0")
        table.origin.refuse(
            unknown,
            f"in {column!r}, {yes} may mean failed or censored. Say which with "
            f"{option('event_map', f'{yes}=failure,{no}=end')}, or the reverse.",
        )
    table.origin.refuse(
        unknown,
        f"unknown event {listed(words, 12)} in {column!r}. Say what each is ({', '.join(_TARGETS)}) in "
        f"{option('event_map', f'{words[0][:40]}=failure')}, with commas between pairs; the pair "
        f"{_EVERY_OTHER}=ignore leaves out all other words.",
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


def _plain(word: object) -> str:
    return " ".join(normalize("NFKC", spell(word)).strip(PADDING).casefold().split()).removesuffix(".0")


def _mapping(given: Mapping[Any, str] | str | None) -> dict[str, int]:
    if given is None:
        return {}
    pairs = [pair.rsplit("=", 1) for pair in given.split(",")] if isinstance(given, str) else given.items()
    mapping: dict[str, int] = {}
    for pair in pairs:
        if len(pair) != 2 or _plain(pair[1]) not in _TARGETS:
            raise DataError(
                f"{option('event_map')} takes pairs such as PM01=failure,PM02=pm, each ending in one of "
                f"{', '.join(_TARGETS)}; got {'='.join(map(str, pair))!r}."
            )
        kind = _TARGETS[_plain(pair[1])]
        if mapping.setdefault(_plain(pair[0]), kind) != kind:
            raise DataError(f"{option('event_map')} gives {pair[0]!r} two meanings. Keep one.")
    return mapping

"""The other tables that keywords name: files of their own, or further sheets of the log's workbook."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from ...errors import DataError
from ..cells.event_map import KINDS, TYPED_PM, EventMap, plain
from ..cells.words import usual_kind
from ..formats.sources import is_workbook, load
from ..options import Options, option
from ..table import Table, counted, listed
from .names import known_names

_LOOK_UP_HEADINGS = frozenset(["code", "word", "event", "kind", "type", "category", "class", "description"])


def load_companion(
    given: Any, source: Any, options: Options, what: str, known: frozenset[str] | None = None
) -> Table:
    own = replace(options, sheet=None, separator=None, wide=False, skip_bad_lines=False)
    if isinstance(given, str) and is_workbook(source) and not Path(given).expanduser().exists():
        given, own = source, replace(own, sheet=given)
    table = load(given, own, known or known_names(own))
    if not isinstance(given, str | PathLike):
        table.origin = replace(table.origin, name=f"{table.origin.name} of {what}")
    return table


def event_map_of(source: Any, options: Options, log: Table, column: str | None) -> EventMap:
    """Pairs win over a look-up table, and may also say what the table's own categories mean."""
    given, mapping, tables = options.event_map, EventMap(), []
    if isinstance(given, Mapping | pd.Series):
        for word, kind in given.items():
            mapping.add(word, kind)
    elif isinstance(given, str):
        for item in given.split(","):
            if "=" in item:
                mapping.add(*item.rsplit("=", 1))
            elif item.strip() and (is_workbook(source) or Path(item.strip()).expanduser().is_file()):
                tables.append(item.strip())
            else:
                raise DataError(
                    f"{option('event_map')} takes pairs such as PM01=failure,PM02=pm, or a file or sheet "
                    f"with a look-up table; got {item!r}."
                )
    elif given is not None:
        tables.append(given)
    for each in tables:
        table = load_companion(each, source, options, "event words", _LOOK_UP_HEADINGS)
        _look_up(table, mapping, set(map(plain, log.frame[column].dropna().unique())) if column else set())
        log.note(f"Took the kinds of {counted(len(table.frame), 'event word')} from {table.origin.name}.")
    return mapping


def _look_up(table: Table, mapping: EventMap, logged: set[str]) -> None:
    names = {kind: name for name, kind in KINDS.items()}

    def meaning(category: str) -> str | None:
        if category.startswith(TYPED_PM):
            return category
        if category in mapping.pm_types:
            return TYPED_PM + mapping.pm_types[category]
        kind = KINDS.get(category, mapping.words.get(category, usual_kind(category)))
        return None if kind is None else names[kind]

    cells = {
        name: ["" if pd.isna(cell) else plain(cell) for cell in table.frame[name]] for name in table.names
    }
    if len(cells) < 2:
        raise DataError(f"{table.origin.name} is no look-up table. Give a column of words and one of kinds.")
    codes = max(cells, key=lambda name: len(logged.intersection(cells[name])))
    kinds = max(
        reversed([name for name in cells if name != codes]),
        key=lambda name: sum(meaning(cell) is not None for cell in cells[name]),
    )
    pairs = list(zip(cells[codes], cells[kinds], strict=True))
    if meaning(plain(kinds)) and (plain(codes) in logged or "*" in codes):  # the table has no header
        pairs.append((plain(codes), plain(kinds)))
    own = set(mapping.words)
    pairs = [(code, category) for code, category in pairs if code and category and code not in own]
    if unknown := [each for code, each in pairs if meaning(each) is None and (code in logged or "*" in code)]:
        raise DataError(
            f"{table.origin.name}: {listed(dict.fromkeys(unknown), 12)} in {kinds!r} is not one of "
            f"{', '.join(KINDS)}. Change it there, or say what each is in {option('event_map')}, as "
            "WORD=KIND pairs after the table's name and a comma."
        )
    for code, kind in [(code, meaning(category)) for code, category in pairs]:
        if kind:
            mapping.add(code, kind)
    mapping.looked_up.update(*pairs)

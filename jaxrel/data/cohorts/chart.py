"""Telling a Nevada chart from other tables, and which of its columns is which."""

import re
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from ...errors import DataError
from ..cells.numbers import to_numbers
from ..layouts.grids import holds_times, staircase
from ..layouts.names import SIZES, is_usual
from ..options import NONE, Options, option
from ..table import Table, as_text, key, listed
from .labels import axis_of, kind_of

_TOTAL = r"(grand )?(totals?|sum|summe|gesamt)( (returns|returned|claims|failures))?:?"
_ROW = "row of the chart"  # names the rows of a chart that has only their sizes
_MOST_ROWS = 100_000


class Chart(NamedTuple):
    table: Table
    label: str  # the column of the periods of shipment
    sizes: str
    periods: list[str]  # the columns of returns

    @property
    def labels(self) -> list[str]:
        return _texts(self.table, self.label)


def chart_in(table: Table, options: Options) -> Chart | None:
    """None for any other table."""
    if len(table.names) < 3 or len(table.frame) > _MOST_ROWS or options.time or options.stop:
        return None
    periods = [name for name in table.names if kind_of(name)]
    is_log = any(is_usual(name, role) for name in table.names[1:] for role in ("time", "stop", "event"))
    if len(periods) < 2 and is_log:
        return None
    bare, totals = _without_totals(table)
    corner = staircase(bare)
    if corner and not is_log and periods != bare.names[corner : corner + max(len(periods), len(bare.frame))]:
        # Names of another language. Only the shape says that they are periods.
        periods = list(takewhile(lambda name: holds_times(bare, name), bare.names[corner:]))
    others = [name for name in bare.names if name not in periods]
    if len(periods) < 2 or not others or not len(bare.frame):
        return None
    if corner and len(others) == 1 and _holds_shipments(bare, others[0]):
        names = [f"cohort {at + 1}" for at in range(len(bare.frame))]
        bare, others = replace(bare, frame=bare.frame.assign(**{_ROW: names})), [_ROW, *others]
    label = _label(bare, others, options)
    others.remove(label)
    kinds = {kind_of(text) for text in _texts(bare, label)}
    named = options.units is not None or any(key(name) in SIZES for name in others)
    by_date = not {*kinds, *map(kind_of, periods)} <= {None, "number", "year", "serial"} and any(
        kinds - {"number"}
    )
    by_date &= not any(kind_of(name) == "number" for name in periods)
    if not (corner or (any(kinds) and named) or (by_date and others)):
        return None
    if totals:
        table.note(f"Left out the chart's totals: {totals}.")
    bare.origin.refuse(bare.frame[label].isna().to_numpy(), f"{label!r} is missing. Give the period shipped.")
    return Chart(bare, label, _sizes(bare, others, options), _in_order(periods, bare))


def _in_order(periods: list[str], table: Table) -> list[str]:
    if (axis := axis_of(periods, table)) is None:
        return periods
    if axis.cycle:
        return periods[::-1] if (np.diff(axis.places) % axis.cycle == axis.cycle - 1).all() else periods
    return [periods[at] for at in np.argsort(axis.places, kind="stable")]


def _holds_shipments(table: Table, column: str) -> bool:
    """Numbers that do not merely count the rows, as periods would."""
    if any(kind_of(text) not in (None, "number", "year") for text in _texts(table, column)):
        return False
    return holds_times(table, column) and not (np.diff(to_numbers(table, column)) == 1).all()


def _texts(table: Table, column: str) -> list[str]:
    cells = table.frame[column]
    return as_text(cells if cells.dtype.kind == "O" else cells.astype(object)).fill_null("").to_pylist()


def _without_totals(table: Table) -> tuple[Table, str]:
    """And what was left out, in words."""
    columns = [name for name in table.names if re.fullmatch(_TOTAL, name, re.IGNORECASE)]
    rows = np.zeros(len(table.frame), bool)
    rows[-1] = any(re.fullmatch(_TOTAL, str(cell).strip(), re.I) for cell in table.frame.iloc[-1, :3])
    said = [f"the column {listed(columns)}"] * bool(columns) + ["the last row"] * bool(rows.any())
    return table.without(columns).take(np.flatnonzero(~rows)), " and ".join(said)


def _label(table: Table, others: list[str], options: Options) -> str:
    if options.system is not None and (found := table.find(options.system)) in others:
        return str(found)
    free = [name for name in others if name != table.find(options.units)] or others
    kinds = {name: {kind_of(text) for text in _texts(table, name)[:2]} for name in free}
    dated = [name for name in free if not kinds[name] & {None, "number", "year"}]
    return [*dated, *(name for name in free if key(name) not in SIZES), *free][0]


def _sizes(table: Table, others: list[str], options: Options) -> str:
    if (found := table.find(options.units) if isinstance(options.units, str) else None) in others:
        return str(found)
    numeric = [name for name in others if holds_times(table, name)]
    likely = [name for name in others if key(name) in SIZES] or numeric
    if options.units is None and len(likely) == 1:
        return likely[0]
    fix = f"Name it with {option('units')}: {listed(numeric)}." if numeric else "Add it."
    lacking = "" if options.units in (None, NONE) else f", and {options.units!r} is not one of its columns"
    raise DataError(
        f"{table.origin.name} looks like a Nevada chart, which needs a column of the units shipped{lacking}. "
        f"{fix}"
    )

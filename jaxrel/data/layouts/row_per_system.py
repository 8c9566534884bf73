"""A row for each system, with its failure times across."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError
from ..alerts import WARNING
from ..options import NONE, Options, as_list, option
from ..table import Table, as_text, key, listed, matches
from .grids import (
    BY_PERIOD,
    NUMBERING,
    are_lists,
    are_periods,
    filled_cells,
    first_times,
    holds_times,
    stem_of,
)
from .names import BETWEEN, Roles, is_usual, says_end

# What is left of `Failure 1`, `t2` or `3rd` without its number.
_FAILURE_WORDS = "fail|fault|breakdown|repair|event|time|date|hours|age|between"
_FAILURE_STEM = rf"|f|t|x|ttf|tbf|(?!.*(cost|mode|code|type)).*({_FAILURE_WORDS}).*"
_PM_STEMS = ("pm", "pmdate", "service", "servicedate", "overhaul", "preventive")
ROW = "row number"  # names the systems where no column does
_ENDS = {"observed_from": ("start", "starttime"), "observed_until": ("endtime", "stop", "stoptime")}


def from_rows(table: Table, options: Options) -> tuple[Table, Options] | None:
    """A row for each system with its failure times across, to a row for each time. None for other tables."""
    if options.row_per_system is False:
        return None
    reserved = _reserved(table, options)
    free = [name for name in table.names if name not in reserved]
    columns = _series(table, free, options)
    if not options.row_per_system and not (columns and _is_row_per_system(table, columns, options)):
        return None
    for keyword in ("event", "start", "stop", "count_column", "usage", "cost"):
        if getattr(options, keyword) not in (None, NONE):
            raise DataError(
                f"{table.origin.name} has a row for each system, so no column describes a single failure. "
                f"Leave out {option(keyword)}."
            )
    system = _system_column(table, [name for name in free if name not in columns], options)
    columns = columns or _all_times(table, [name for name in free if name != system], options)
    if are_periods(table, columns):
        raise DataError(f"{table.origin.name} holds no failure times. {BY_PERIOD}")
    if pms := [
        name
        for name in free
        if name not in columns and stem_of(name) in _PM_STEMS and stem_of(name) != key(name)
    ]:
        table.note(
            f"{WARNING}{listed(pms)} were not read as PMs. Give each PM a row of a table in {option('pms')}."
        )
    options = _options_for(table, columns, system, options)
    return _stacked(table, columns, bool(options.times_between)), options


def check_for_more_times(table: Table, roles: Roles, options: Options) -> None:
    """Naming one column of times must not turn the others into covariates."""
    used = {*roles.taken(), *_reserved(table, options)}

    def bare(name: str) -> str:  # unlike `stem_of`, it tells `Time (h)` from `Time (days)`
        return re.sub(r"[\W_]", "", re.sub(NUMBERING, "", name.lower()))

    def like(column: str) -> list[str]:
        alike = [name for name in table.names if name not in used and bare(name) == bare(column)]
        return [name for name in alike if table.frame[name].head(1000).notna().any()]

    if roles.intervals or not (more := [name for name in like(roles.time) if holds_times(table, name)]):
        return
    head = table.frame.head(1000)
    ids = like(roles.system) if roles.system and bare(roles.system) != bare(roles.time) else []
    # With no column of ids, columns that have names are systems, and the user chose one.
    by_row = head[roles.system].is_unique if roles.system else bare(roles.time) == "column"
    if ids and not head[ids[0]].equals(head[roles.system]):
        table.note(
            f"{WARNING}{listed([*ids, *more])} look like another table beside the first, and were not read "
            "as events. If so, move its rows under the first."
        )
    elif by_row and not roles.event and options.row_per_system is None:
        raise _may_be_times(table, [roles.time, *more])


def _may_be_times(table: Table, columns: list[str]) -> DataError:
    return DataError(
        f"{table.origin.name}: {listed(columns[1:])} may hold more failure times, after those in "
        f"{columns[0]!r}. If so, add {option('row_per_system', True)}; if they hold something else, give "
        f"them headings, or add {option('row_per_system', False)}."
    )


def _reserved(table: Table, options: Options) -> set[str | None]:
    keywords = ("in_service", "observed_from", "observed_until", "downtime", "system", "usage", "cost")
    given = [each for keyword in keywords for each in as_list(getattr(options, keyword))]
    return {table.find(each) for each in given if isinstance(each, str)}


def _series(table: Table, free: list[str], options: Options) -> list[str]:
    """The columns under one merged heading, or numbered like `Failure 1`, `Failure 2`."""
    named = table.find(options.time) if options.time is not None else None
    groups: dict[str, list[str]] = {}
    for name in free:
        head = table.continues.get(name, name)
        numbered = (
            re.search(NUMBERING, head.lower())
            and re.fullmatch(_FAILURE_STEM, stem_of(head))
            and not head.isdigit()
        )
        groups.setdefault(f"{stem_of(head)} #" if numbered else head, []).append(name)
    found = [
        _by_number(table, names) for names in groups.values() if len(names) > 1 and named in (None, *names)
    ]
    found = [names for names in found if all(holds_times(table, name) for name in names)]
    if named is None and not options.row_per_system:
        found = [names for names in found if not _has_other_times(table, free, names)]
    return _with_earlier(table, free, _one_set(table, found)) if found else []


def _one_set(table: Table, found: list[list[str]]) -> list[str]:
    if len(found) > 1:
        choices = " or ".join(option("time", names[0]) for names in found)
        raise DataError(f"{table.origin.name} has several sets of times. Choose the failures with {choices}.")
    return found[0] if found else []


def _by_number(table: Table, names: list[str]) -> list[str]:
    numbers = [re.search(r"\d+", name) for name in names]
    if not all(numbers) or names[1] in table.continues:
        return names
    return [name for _, name in sorted(zip([int(each[0]) for each in numbers if each], names, strict=True))]


def _has_other_times(table: Table, free: list[str], series: list[str]) -> bool:
    """Whether another column is the likelier time. Beside `Failure 1`, a larger `Hours` is the end."""
    others = [name for name in free if name not in series and is_usual(name, "time") and not says_end(name)]
    plain = (
        re.fullmatch(r"f?|(fail|breakdown)[a-z]*", stem_of(series[0])) and series[1] not in table.continues
    )
    if not others or not plain or any(is_usual(name, "event") for name in free):
        return bool(others)
    values = first_times(table, [*series, *others])
    return bool((values[:, : len(series), None] > values[:, None, len(series) :]).any())


def _with_earlier(table: Table, free: list[str], series: list[str]) -> list[str]:
    """Spaces split a heading such as `Failure times`, and then its first words stand over times too."""
    if table.separator != " " or series[1] not in table.continues:
        return series
    for name in reversed(table.names[1 : table.names.index(series[0])]):
        if name not in free or _has_other_part(name) or not holds_times(table, name):
            break
        series = [name, *series]
    return series


def _has_other_part(name: str) -> bool:
    roles = ("count_column", "in_service", "observed_from", "start", "usage", "cost")
    return says_end(name) or key(name) == "year" or any(is_usual(name, role) for role in roles)


def _is_row_per_system(table: Table, columns: list[str], options: Options) -> bool:
    others = [name for name in table.names if name not in columns]
    has_events = options.event not in (None, NONE) or any(key(name) == "event" for name in others)
    if has_events or options.start or options.stop or (not others and not table.continues):
        return False
    gaps = options.times_between or stem_of(columns[0]) in BETWEEN
    values, ids = first_times(table, columns), [name for name in others if not _has_other_part(name)]
    # One full column with no heading may as well hold costs, or the ends.
    telling = len(columns) > 2 or np.isnan(values).any() or columns[1] not in table.continues
    if telling and are_lists(values, rising=not gaps) and ids and table.frame[ids[0]].is_unique:
        return True
    raise _may_be_times(table, columns)


def _system_column(table: Table, free: list[str], options: Options) -> Any:
    if options.system is not None:
        return options.system
    usual = [name for name in free if is_usual(name, "system")]
    free = [name for name in free if not _has_other_part(name)]
    first = table.names[0]
    if usual or first not in free:
        return next(iter(usual or [name for name in free if not holds_times(table, name)]), NONE)
    if key(first) == "column1" and holds_times(table, first) and not _counts_up(table, first):
        raise DataError(
            f"{table.origin.name}: each row starts with a number. If it names the system, add "
            f"{option('system', first)}; if it is the first failure time, {option('system', NONE)}."
        )
    return first


def _counts_up(table: Table, column: str) -> bool:
    return len(table.frame) > 2 and bool((np.diff(first_times(table, [column])[:, 0]) == 1).all())


def _all_times(table: Table, free: list[str], options: Options) -> list[str]:
    """With no heading to go by: every column of times, from the one that `time` names onwards."""
    if options.time is not None:
        if (first := table.find(options.time)) not in free:
            raise DataError(f"{table.origin.name} has no column {options.time!r}. {table.listing()}")
        free = free[free.index(first) :]
    columns = [name for name in free if holds_times(table, name) and not _has_other_part(name)]
    if not columns:
        raise DataError(f"{table.origin.name}: found no columns of failure times. {table.listing()}")
    sets: dict[str, list[str]] = {}
    for name in columns:
        sets.setdefault(stem_of(table.continues.get(name, name)), []).append(name)
    found = [
        names for names in sets.values() if len(names) > 1 and (options.time is None or columns[0] in names)
    ]
    columns = _one_set(table, found) or columns
    if options.time is None and _counts_the_rest(table, columns):
        table.note(f"Column {columns[0]!r} says how many times follow it, and was not read as a time.")
        return columns[1:]
    return columns


def _counts_the_rest(table: Table, columns: list[str]) -> bool:
    """As in `A 3 10 20 30`."""
    values = first_times(table, columns)
    extra = np.isfinite(values[:, 1:]).sum(axis=1) - values[:, 0]
    return len(columns) > 2 and len(values) > 1 and bool((extra == 0).all())


def _stacked(table: Table, columns: list[str], gaps: bool) -> Table:
    filled = filled_cells(table, columns, note=True)
    if not gaps and (padding := _padding(table, columns, filled)).any():
        padded = np.asarray(padding.any(axis=1))
        table.note(f"Zeros that fill out a row were taken as blank ({table.origin.place(padded)}).")
        filled &= ~padding
    cells = table.frame[columns].to_numpy(object, copy=True)
    cells[~filled] = None
    if (holes := (~filled[:, :-1] & filled[:, 1:]).any(axis=1)).any():
        table.note(
            f"{WARNING}{table.origin.place(holes)}: a blank comes before a later time, and was passed over. "
            "If it stands for a failure, fill in its time."
        )
    filled[:, 0] |= ~filled.any(axis=1)  # a system with no failures keeps one row, with no time
    rows, places = np.nonzero(filled)
    table.note(f"Each row was read as one system, with its failure times in {listed(columns)}.")
    long = table.without(columns[1:]).take(rows)
    times = pd.Series(cells[rows, places]).infer_objects().array
    return replace(long, frame=long.frame.assign(**{columns[0]: times, ROW: rows + 1}), continues={})


def _padding(table: Table, columns: list[str], filled: np.ndarray) -> np.ndarray:
    """Zeros with no time after them. A row's only entry stays."""
    text = (as_text(table.frame[name]).fill_null("") for name in columns)
    zero = np.column_stack([matches(cells, r"0+([.,]0*)?") for cells in text])
    last = np.logical_and.accumulate((zero | ~filled)[:, ::-1], axis=1)[:, ::-1]
    return zero & last & (filled.sum(axis=1) > 1)[:, None]


def _options_for(table: Table, columns: list[str], system: Any, options: Options) -> Options:
    changes: dict[str, Any] = dict.fromkeys(("event", "count_column", "usage", "cost"), NONE)
    for keyword, names in _ENDS.items():
        found = [name for name in table.names if is_usual(name, keyword) or key(name) in names]
        if len(found) == 1 and getattr(options, keyword) is None:
            table.note(f"Took column {found[0]!r} as {option(keyword)}.")
            changes[keyword] = found[0]
    if options.times_between is None and stem_of(columns[0]) in BETWEEN:
        changes["times_between"] = True
    return replace(options, time=columns[0], system=ROW if system == NONE else system, **changes)

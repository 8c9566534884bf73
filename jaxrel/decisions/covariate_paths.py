"""Covariates that change in the time ahead: as the user gives them, or as the log shows them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.fleet import Fleet
from ..engine.simulating.work import check_rows
from ..errors import ModelError
from ..events import START
from ..process.covariates import varies
from ..ragged import offsets_of

_OWN_STEPS, _FLEET_STEPS = 2000, 200  # at most, in a path taken from one system's log or from a fleet's
_SYSTEMS = 500  # at most, that a typical path is taken from


class Steps(NamedTuple):
    """Each row of `values` holds up to its time in `until`. A system's last row holds for ever."""

    values: pd.DataFrame
    until: np.ndarray
    owner: np.ndarray | None  # each row's system, in order; None if all systems share the rows

    def by_system(self, n: int) -> "Steps":
        """With rows of its own for each of `n` systems."""
        if self.owner is not None:
            return self
        size = len(self.until)
        cause = f"a path of {size:,} steps for each of {n:,} systems"
        check_rows(size * n, "follow the covariates", cause, "Give fewer steps, or ask for fewer systems.")
        rows = np.tile(np.arange(size), n)
        values = self.values.take(rows).reset_index(drop=True)
        return Steps(values, self.until[rows], np.repeat(np.arange(n), size))

    def first(self, n: int) -> np.ndarray:
        """The first row of each of `n` systems."""
        return np.zeros(n, int) if self.owner is None else offsets_of(np.bincount(self.owner))[:-1]


class CovariatePath(NamedTuple):
    """`Steps`, as the numbers that the model takes."""

    first: np.ndarray  # by system
    until: np.ndarray
    x: np.ndarray
    inputs: np.ndarray

    def last(self, systems: np.ndarray) -> np.ndarray:
        ends = np.flatnonzero(np.isinf(self.until))
        return ends[np.searchsorted(ends, self.first[systems])]

    def last_change(self, systems: np.ndarray) -> np.ndarray:
        last = self.last(systems)
        return np.where(last > self.first[systems], self.until[last - 1], 0.0)

    def changes_before(self, systems: np.ndarray, times: np.ndarray) -> list[int]:
        spans = zip(self.first[systems], self.last(systems), times, strict=True)
        return [int(np.searchsorted(self.until[first:last], time)) for first, last, time in spans]


def is_path(given: Any, columns: Sequence[str]) -> bool:
    """Whether `covariates=` has a `time` column, which is not one of the model's own `columns`."""
    has_time = isinstance(given, Mapping | pd.DataFrame) and "time" in given
    return has_time and "time" not in [name.casefold() for name in columns]


def given_steps(given: Any, systems: pd.Index) -> tuple[Steps, float]:
    """The user's path, and the earliest time at which that of some system runs out."""
    try:
        frame = pd.DataFrame(given).reset_index(drop=True)
    except ValueError:
        raise ModelError(
            "In a path of covariates, `time` and each other list must be of one length."
        ) from None
    values = frame.drop(columns=["time", "system"], errors="ignore")
    if values.empty:
        raise ModelError("A path of covariates needs at least one row, and a column beside `time`.")
    times = pd.to_numeric(frame["time"], errors="coerce").to_numpy(float, na_value=np.nan)
    if (bad := ~(times >= 0) | (frame["time"].dtype.kind in "mM")).any():
        raise ModelError(
            f"In row {bad.argmax() + 1} of the covariates' path, time is {frame['time'][bad.argmax()]}. "
            "Give the time from now, as a number of 0 or more."
        )
    owner = _owners(frame["system"], systems) if "system" in frame else np.zeros(len(frame), int)
    order = np.lexsort((times, owner))
    times, owner, last = times[order], owner[order], np.diff(owner[order], append=-1) != 0
    if (twice := (times[1:] == times[:-1]) & ~last[:-1]).any():
        raise ModelError(
            f"The covariates' path has the time {times[twice.argmax()]:g} twice. Give each time once, and "
            "add a `system` column if systems have paths of their own."
        )
    if (void := (times == 0) & ~last).any():
        raise ModelError(
            f"Row {order[void.argmax()] + 1} of the covariates' path has time 0, so it would never apply. "
            "As in a log, each row's values hold up to its time: give the time at which they stop holding."
        )
    values = values.take(order).reset_index(drop=True)
    steps = Steps(values, np.where(last, np.inf, times), owner if "system" in frame else None)
    return steps, float(times[last].min())


def _owners(ids: pd.Series, systems: pd.Index) -> np.ndarray:
    owner = systems.get_indexer(pd.Index(ids))
    if (owner < 0).any():  # ids from a file are text
        owner = systems.astype(str).get_indexer(pd.Index(ids.astype(str)))
    if (owner < 0).any():
        raise ModelError(
            f"The covariates' path names the system {ids[owner.argmin()]}, which is not in the fleet."
        )
    if not (rows := np.bincount(owner, minlength=len(systems))).all():
        raise ModelError(
            f"The covariates' path has no row for the system {systems[rows.argmin()]}. Add one, or leave out "
            "the `system` column to give all systems the same path."
        )
    return owner


def changing_columns(fleet: Fleet, names: Sequence[str]) -> pd.DataFrame:
    """Those that change within a system of the log, with a value on every row."""
    found = {}
    for name in names:
        column = fleet.column(name, "a covariate")
        if fleet.kind.min() == START:  # nothing was seen before a `start`, so its own value does not count
            column = column.mask(fleet.kind == START)
        if column.hasnans:
            column = column.groupby(fleet.owner).bfill().groupby(fleet.owner).ffill()
        if varies(column, fleet.offsets[:-1]):
            found[name] = column.fillna(typical(column.dropna())).astype(fleet.column(name, "").dtype)
    return pd.DataFrame(found)


def logged_steps(fleet: Fleet, columns: pd.DataFrame, ages: np.ndarray) -> tuple[Steps, str]:
    """At each age, the typical value among the systems that reached it; and a note that says so."""
    own = fleet.n_systems == 1
    chosen = np.unique(np.linspace(0, fleet.n_systems - 1, _SYSTEMS).astype(int))
    histories = [slice(fleet.offsets[at], fleet.offsets[at + 1]) for at in chosen]
    codes = np.column_stack([pd.factorize(column)[0] for _, column in columns.items()])
    closes = np.append((codes[1:] != codes[:-1]).any(axis=1), True)
    closes[fleet.last] = True
    until = np.unique(np.concatenate([ages[each][closes[each]] for each in histories]))
    until = until[(until > 0) | (until == until[-1])]
    if thinned := len(until) > (most := _OWN_STEPS if own else _FLEET_STEPS):
        until = until[np.linspace(0, len(until) - 1, most + 1).astype(int)[1:]]
    middles = until - np.diff(until, prepend=0.0) / 2
    # By step and system: the row that covers the step, or -1 if the system's record ends before it.
    rows = np.column_stack([each.start + np.searchsorted(ages[each], middles) for each in histories])
    rows[rows >= fleet.offsets[chosen + 1]] = -1
    if own:
        values = columns.take(rows[:, 0]).reset_index(drop=True)
    else:
        values = pd.DataFrame(
            {name: [typical(column.take(row[row >= 0])) for row in rows] for name, column in columns.items()}
        )
    path = (
        "the system's own path in the log" if own else "a typical path, the log's median or commonest value"
    )
    note = (
        f"{', '.join(columns)} is assumed to follow {path}{' at each age' * (not own)}"
        f"{f', in {most} steps' * thinned}, and to keep its last value after age {until[-1]:.6g}. To assume "
        "another path, give covariates= with a `time` column."
    )
    return Steps(values, np.append(until[:-1], np.inf), None), note


def typical(values: pd.Series) -> Any:
    """A value that occurs: the middle one of numbers, and otherwise the commonest."""
    return values.sort_values().iloc[len(values) // 2] if values.dtype.kind in "iuf" else values.mode()[0]

"""Histories as plain arrays, and the sets of systems that fits sum over."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...events import FAILURE, START
from ...ragged import expand, offsets_of
from .covariates import Covariates


@dataclass(frozen=True, eq=False)
class Rows:
    """System i owns rows `offsets[i]:offsets[i + 1]`."""

    offsets: np.ndarray
    gap: np.ndarray
    kind: np.ndarray
    count: np.ndarray | None = None  # for interval counts only
    rate: np.ndarray | None = None  # usage a unit of time, if the scale needs it
    x: Covariates | None = None
    mean_rate: float = 1.0
    sharded: bool = field(default=False, kw_only=True)

    @property
    def n_systems(self) -> int:
        return len(self.offsets) - 1

    @property
    def changing(self) -> tuple[int, ...]:
        """The covariates that change within a system."""
        return () if self.x is None else self.x.changing

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.diff(self.offsets)

    def by_system(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(
            values, self.offsets[:-1], dtype=values.dtype if values.dtype.kind == "f" else int
        )

    @cached_property
    def failures(self) -> np.ndarray:
        if self.count is not None:
            return self.by_system(self.count)
        # Most rows are failures, so the others are quicker to count.
        return self.lengths - np.diff(np.searchsorted(np.flatnonzero(self.kind != FAILURE), self.offsets))

    @cached_property
    def has_gaps(self) -> bool:
        return bool(self.kind.min() == START)

    def select(self, systems: np.ndarray) -> "Rows":
        lengths = self.lengths[systems]
        return self.with_rows(expand(self.offsets[systems], lengths), offsets_of(lengths), systems)

    def carried(self, rows: np.ndarray, systems: np.ndarray) -> tuple[np.ndarray | None, Covariates | None]:
        """The usage rates and covariates of `rows`, which come from `systems`."""
        x = None if self.x is None else self.x.take(rows, systems)
        return None if self.rate is None else self.rate[rows], x

    def with_rows(self, rows: np.ndarray, offsets: np.ndarray, systems: np.ndarray) -> "Rows":
        count = None if self.count is None else self.count[rows]
        carried = self.carried(rows, systems)
        return Rows(offsets, self.gap[rows], self.kind[rows], count, *carried, self.mean_rate)


@dataclass(frozen=True, eq=False)
class Groups:
    """Group j sums over `systems[offsets[j]:offsets[j + 1]]`. A system may count any number of times."""

    offsets: np.ndarray
    systems: np.ndarray

    @staticmethod
    def equal(n_groups: int, size: int) -> "Groups":
        """Consecutive systems, `size` to a group."""
        return Groups(np.arange(n_groups + 1) * size, np.arange(n_groups * size))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.diff(self.offsets)

    def take(self, groups: np.ndarray) -> "Groups":
        sizes = self.sizes[groups]
        return Groups(offsets_of(sizes), self.systems[expand(self.offsets[groups], sizes)])

    def reduce(self, values: np.ndarray, how: np.ufunc = np.add) -> np.ndarray:
        """From a value a system to a value a group."""
        return how.reduceat(values[self.systems], self.offsets[:-1])

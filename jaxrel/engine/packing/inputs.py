"""The numbers that parts read from each row, and those that simulated events draw."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...events import FAILURE, PM
from ..exchange import total


class Pools(NamedTuple):
    """Rows of inputs that a simulated event takes one of, at random. NaN leaves an input as it is."""

    failure: np.ndarray | None = None
    pm: np.ndarray | None = None

    def by_kind(self) -> list[tuple[int, np.ndarray]]:
        return [(kind, pool) for kind, pool in zip((FAILURE, PM), self, strict=True) if pool is not None]


NO_POOLS = Pools()


def picks(high: Any, low: Any, kind: int, number: Any, size: Any, xp: Any = np) -> Any:
    """The row of a pool that a history's event of this kind and number takes. `high` and `low` are its key.

    It is a hash (SplitMix64), so the simulator need not report it: the host can work it out again.
    """
    high, low, number, size = (xp.asarray(each).astype(xp.uint64) for each in (high, low, number, size))
    mixed = (high << 32 | low) + (8 * number + kind) * xp.uint64(0x9E3779B97F4A7C15)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        mixed = (mixed ^ mixed >> shift) * xp.uint64(factor)
    return ((mixed ^ mixed >> 31) % size).astype(xp.int32)


def with_drawn(own: Any, drawn: Any, xp: Any = np) -> Any:
    return xp.where(xp.isnan(drawn), own, drawn)


@dataclass(frozen=True, eq=False)
class Inputs:
    values: np.ndarray  # a row for each row, in the order of `Structure.inputs`
    # Over the rows of the fleet that these were first read from:
    mean: np.ndarray
    spread: np.ndarray
    changing: bool = False  # whether any that events do not draw changes within a system
    pools: Pools = NO_POOLS
    has_record: bool = False  # see `with_record`

    @staticmethod
    def of(values: np.ndarray, sharded: bool) -> "Inputs":
        n_rows = total(len(values), sharded)
        mean = total(values.sum(axis=0), sharded) / n_rows
        spread = np.sqrt(total(((values - mean) ** 2).sum(axis=0), sharded) / n_rows)
        return Inputs(values, mean, np.where(spread > 1e-11 * np.abs(mean), spread, 0.0))

    def take(self, rows: np.ndarray) -> "Inputs":
        return replace(self, values=self.values[rows])

"""How much each group's histories hold. Starting values and limits follow from it."""

from typing import Any, NamedTuple

import numpy as np

from ...events import FAILURE, START
from ..exchange import gathered, total
from .rows import Groups, Rows

N_SUMS = 4  # the first fields of an `Extent` add up over systems; of the others, the greatest counts


class Extent(NamedTuple):
    rows: Any
    failures: Any
    ties: Any
    exposure: Any  # the time watched
    horizon: Any  # the greatest age
    longest_gap: Any


def tied(rows: Any) -> Any:
    """Rows with a failure at the very time of the row before."""
    return (rows.gap == 0) & (rows.kind == FAILURE)


def extent_of(rows: Rows, groups: Groups) -> Extent:
    """Over all shards."""

    def by_system() -> tuple[np.ndarray, ...]:
        age = rows.by_system(rows.gap)
        watched = rows.by_system(np.where(rows.kind == START, 0.0, rows.gap)) if rows.has_gaps else age
        ties = rows.by_system(tied(rows)) if rows.gap.min() == 0 else np.zeros(rows.n_systems, np.int8)
        return ties, watched, age, np.maximum.reduceat(rows.gap, rows.offsets[:-1])

    def by_group() -> list[np.ndarray]:
        ties, watched, *greatest = rows.shared("extent", by_system)
        own = rows.lengths, rows.weighted(rows.failures), ties, rows.weighted(watched), *greatest
        return [groups.reduce(each, np.add if at < N_SUMS else np.maximum) for at, each in enumerate(own)]

    kept = groups.name and rows.count is None and rows.weight is None
    found = rows.shared(("extent", groups.name), by_group) if kept else by_group()
    return Extent(*total(found[:N_SUMS], rows.sharded), *gathered(found[N_SUMS:], rows.sharded).max(axis=0))

"""Deal the members of groups out to the lanes of calls, with histories of like length side by side."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..devices import aligned_zeros, sizes, workers
from ..kernels.walk import PassShape
from .rows import Groups, Rows

WORTH_SHARING = 3000  # rows; less work than this is done before a second thread wakes
STILL_WANTED = 0.85  # share of a deal; with less, dealing anew costs less than it saves
_FEWEST_STEPS = 8  # of a bucket; each length compiles anew, and a shorter loop would save little
_SHORT_RUN = 16  # lanes of one slot; up to here a bucket's sums by slot take four rounds


class Deal(NamedTuple):
    """The lanes of one call."""

    chunk: int
    shape: PassShape
    table: np.ndarray  # see `Lanes`
    groups: np.ndarray  # the group in each slot
    jobs: np.ndarray  # each lane's position in `Groups.systems`


def dealt(rows: Rows, edges: np.ndarray, groups: Groups, shape: PassShape) -> list[Deal]:
    """Calls that cover every member of every group. Chunk c holds the systems `edges[c]:edges[c + 1]`."""
    group, lengths = np.repeat(np.arange(len(groups)), groups.sizes), rows.lengths[groups.systems]
    share, deals = max(WORTH_SHARING, lengths.sum() / workers()), []
    for chunk, in_chunk in _by_chunk(edges, groups.systems):
        most = 1 if shape.pooled else len(groups) if shape.bucketed else shape.slots
        for jobs, slot, used in _by_slots(in_chunk, group[in_chunk], most):
            order = longest_first(lengths[jobs])
            ordered = lengths[jobs[order]]
            for cut, own in _buckets(ordered, shape) if shape.bucketed else _tiles(ordered, shape, share):
                part, slots, in_slots = order[cut], slot[order[cut]], used
                if shape.bucketed:
                    part = np.sort(part)
                    present, slots, runs = np.unique(slot[part], return_inverse=True, return_counts=True)
                    in_slots, own = used[present], with_run(own, runs.max())
                systems, table = groups.systems[jobs[part]], aligned_zeros((3, own.lanes), np.int32)
                first = rows.offsets[systems] - rows.offsets[edges[chunk]]
                table[:, : len(part)], table[2, len(part) :] = (first, lengths[jobs[part]], slots), slots[-1]
                deals.append(Deal(chunk, own, table, in_slots, jobs[part]))
    return deals


def longest_first(lengths: np.ndarray) -> np.ndarray:
    shortfall = lengths.max() - lengths
    return np.argsort(shortfall.astype(np.uint16) if lengths.max() < 2**16 else shortfall, kind="stable")


def _by_chunk(edges: np.ndarray, systems: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    if len(edges) == 2:
        yield 0, np.arange(len(systems))
        return
    chunk = np.repeat(np.arange(len(edges) - 1, dtype=np.uint16), np.diff(edges))[systems]
    jobs = np.split(np.argsort(chunk, kind="stable"), np.cumsum(np.bincount(chunk))[:-1])
    yield from ((index, own) for index, own in enumerate(jobs) if len(own))


def _by_slots(jobs: np.ndarray, group: np.ndarray, slots: int) -> Iterator[tuple[np.ndarray, ...]]:
    """Runs of jobs with at most `slots` parameter vectors: the jobs, their slots, the slots' groups."""
    heads = np.flatnonzero(np.append(True, group[1:] != group[:-1]))
    edges = np.append(heads, len(jobs))
    for at in range(0, len(heads), slots):
        own = edges[at : at + slots + 1]
        yield jobs[own[0] : own[-1]], np.repeat(np.arange(len(own) - 1), np.diff(own)), group[own[:-1]]


def _tiles(lengths: np.ndarray, shape: PassShape, share: float) -> Iterator[tuple[slice, PassShape]]:
    """Falling lengths, cut into calls of about `share` rows at most."""
    work, tile = np.cumsum(lengths[:: shape.tile]) * shape.tile, 0
    while tile < len(work):
        done = work[tile - 1] if tile else 0
        stop = min(int(np.searchsorted(work, done + 1.1 * share)) + 1, tile + shape.lanes // shape.tile)
        yield slice(tile * shape.tile, stop * shape.tile), shape
        tile = stop


def _buckets(lengths: np.ndarray, shape: PassShape) -> Iterator[tuple[slice, PassShape]]:
    """Falling lengths, cut into buckets. Each is the widest that would be half full, or else a narrow one."""
    work, at = np.append(0, np.cumsum(lengths)), 0
    while at < len(lengths):
        steps, width = steps_for(lengths[at]), sizes().lanes
        while width > 1 and (
            width * steps > sizes().rows
            or (width > sizes().tile and 2 * (work[min(at + width, len(lengths))] - work[at]) < width * steps)
        ):
            width = max(1, width // 8)
        yield slice(at, at + width), bucket(shape, steps, width)
        at += width


def steps_for(length: int) -> int:
    """The next of 8, 12, 16, 24, 32, ..., so that few lengths compile and at most a third is padding."""
    power = max(_FEWEST_STEPS, 1 << (int(length) - 1).bit_length())
    return 3 * power // 4 if _FEWEST_STEPS <= 3 * power // 4 >= length else power


def bucket(shape: PassShape, steps: int, width: int) -> PassShape:
    return shape._replace(tile=width, lanes=width, slots=1 if shape.pooled else width, steps=steps)


def with_run(shape: PassShape, run: int) -> PassShape:
    """For a bucket in which a slot has at most `run` lanes."""
    return shape._replace(run=_SHORT_RUN if run <= _SHORT_RUN else shape.lanes)

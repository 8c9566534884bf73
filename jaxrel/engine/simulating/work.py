"""Limits on the work of a simulation: a check before it starts, and a watch on paths that run away.

Work is counted in events, never by a clock, so a call does the same on every machine.
"""

import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import ModelError
from ...models.protocol.arrays import HostNumber
from ...models.structure import Structure
from .trouble import MOST_FAILURES, Trouble

MOST_EVENTS = 10**9  # in one call: a few minutes on two cores
MOST_ROWS = 10**8  # of a simulated log, or cells of a table, if memory allows
SPARE_EVENTS = 4e7  # that a call may spend on paths with far more failures than the others
_LONGEST = 10**5  # failures of one such path; they come one after another, so they cannot share the cores
_BYTES_PER_ROW = 300  # about twice what a simulated row takes at the peak
_FIRST_REVIEW = 256  # failures of one path; it is reviewed again each time that they double
_TRUSTED = 4096  # failures, after which a path's growth so far is a guide to what is left

# What things cost, in events. The time to a failure under dynamics needs a search, a stop needs the host,
# and a call to the kernel or a tile of lanes costs the same however few paths are in it.
_SEARCH, _STOP, _CALL, _TILE = 10, 3, 4000, 64


def failure_cost(structure: Structure) -> int:
    return _SEARCH if structure.dynamics else 1


def events_in(structure: Structure, paths: float, stops: float, failures: float = 0.0) -> float:
    """The work of `paths` that each make `stops` (PMs, readings, ends of periods) and have `failures`."""
    return stops * max(_STOP * paths, _CALL) + failures * max(paths, _TILE) * failure_cost(structure)


def check_events(events: float, work: str, cause: str, fix: str) -> None:
    if not events <= MOST_EVENTS:
        raise ModelError(
            f"Cannot {work}: {cause} would take about {events:.2g} steps, and the limit is "
            f"{MOST_EVENTS:.0e}. {fix}"
        )


def most_rows() -> int:
    """`MOST_ROWS`, or fewer if this machine or container has too little memory for them."""
    memory = [MOST_ROWS * _BYTES_PER_ROW]
    with suppress(AttributeError, OSError, ValueError):
        memory.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(OSError, ValueError):
        memory.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(each for each in memory if each > 0) // _BYTES_PER_ROW


def check_rows(rows: float, work: str, cause: str, fix: str) -> None:
    if rows > 10**5 and rows > (most := most_rows()):
        raise ModelError(
            f"Cannot {work}: {cause} would take the memory of about {rows:.2g} rows, and the limit on this "
            f"machine is {most:.2g}. {fix}"
        )


class Allowance(NamedTuple):
    """How many failures paths may have: `free` each, and beyond that a shared `spare` per path."""

    free: float
    spare: float
    longest: float = MOST_FAILURES  # of one path
    all_or_none: bool = False  # whether the job is lost once any path is stopped

    @staticmethod
    def of(structure: Structure, paths: float, usual: HostNumber = 0.0) -> "Allowance":
        """For a job of so many `paths` in all, given the `usual` failures of some like them."""
        mean, most = (float(np.mean(usual)), float(np.max(usual))) if np.size(usual) else (0.0, 0.0)
        free = min(max(20 * mean, 4 * most), max(2 * MOST_EVENTS / paths, most))
        cost = failure_cost(structure)
        longest = min(max(free, _LONGEST / cost), MOST_FAILURES)
        return Allowance(max(free, _FIRST_REVIEW), 2 * mean + SPARE_EVENTS / cost / paths, longest)


class Watch:
    """Counts each path's failures, and stops those that would overdraw the allowance, the worst first."""

    def __init__(self, n: int, allowance: Allowance) -> None:
        self.allowance = allowance
        self.failures, self.clock = np.zeros(n), np.zeros(n)  # up to the start of the present leg
        self.review_at = np.full(n, float(_FIRST_REVIEW))
        self._times = np.zeros((2, n))  # of each path's last two reviews
        self._spent = 0.0  # of the spare

    def review(
        self,
        paths: np.ndarray,
        failures: np.ndarray,
        elapsed: np.ndarray,
        in_leg: np.ndarray,
        span: np.ndarray,
        budget: np.ndarray,
    ) -> np.ndarray:
        """The trouble of each of `paths`, which have had `failures` in the time `elapsed` of this leg.

        `in_leg` is the time left in the leg, `span` the whole route's length, and `budget` the most
        failures that a path can still have.
        """
        count, time = self.failures[paths] + failures, self.clock[paths] + elapsed
        earlier, latest = self._times[:, paths]
        with np.errstate(all="ignore"):
            # The margin is for chance in the two durations.
            slowing = (time - latest) / (latest - earlier) * (1 + 4 / np.sqrt(count))
            # A PM may undo the growth, so growth is carried on only within one leg.
            within = np.where(earlier >= self.clock[paths], _growth(time - latest, slowing, in_leg), 1.0)
            steady = _growth(np.maximum(time - latest, time / 2), np.fmax(slowing, 2.0), span - time)
            final = count * np.where(count >= _TRUSTED, np.fmax(np.fmax(within, steady), 1.0), 1.0)
        final = np.minimum(final, count + budget)

        free, spare = self.allowance.free, self.allowance.spare * len(self.failures)
        counted = np.where(latest > 0, self.review_at[paths] / 2, 0.0)
        self._spent += (np.maximum(count, free) - np.maximum(counted, free)).sum()
        self._times[:, paths], self.review_at[paths] = (latest, time), 2 * count
        need = np.maximum(final, count + 1) - np.maximum(count, free)
        need[final > self.allowance.longest] = 0.0  # these are stopped in any case
        order, stopped = np.argsort(need, kind="stable"), np.zeros(len(paths), bool)
        stopped[order] = np.cumsum(np.maximum(need[order], 0.0)) > spare - self._spent
        stopped = (stopped & (need > 0)) | (final > self.allowance.longest)
        exploded = (final > 10 * MOST_FAILURES) | (count > MOST_FAILURES)
        if self.allowance.all_or_none and (stopped & ~exploded).any():
            stopped[:], self._spent = True, np.inf
        return np.select([exploded, stopped], [Trouble.EXPLODED, Trouble.TOO_MANY], Trouble.NONE)


def _growth(doubling: np.ndarray, slowing: np.ndarray, time: np.ndarray) -> np.ndarray:
    """The factor by which a count grows in `time`, if each doubling takes `slowing` times the one before.

    `doubling` is how long the last one took. `slowing` is 2 at a constant rate, 2 ** (1 / beta) for a power
    law, 1 for exponential growth, and below 1 for a count that is infinite in a finite time.
    """
    share = time * (slowing - 1) / (doubling * slowing)
    return np.where(share <= -1, np.inf, 2 ** (np.log1p(share) / np.log(slowing)))

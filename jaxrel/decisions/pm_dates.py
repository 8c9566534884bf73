"""The dates of future PMs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..ragged import offsets_of


@dataclass(frozen=True, eq=False)
class PmDates:
    """By system, counted from now: those listed, and after them one each `interval`."""

    offsets: np.ndarray
    listed: np.ndarray
    interval: np.ndarray

    @staticmethod
    def every(interval: np.ndarray, first: np.ndarray | None = None) -> "PmDates":
        return PmDates(np.arange(len(interval) + 1), interval if first is None else first, interval)

    @staticmethod
    def at(owner: np.ndarray, times: np.ndarray, n: int) -> "PmDates":
        return PmDates(offsets_of(np.bincount(owner, minlength=n)), times, np.full(n, np.inf))

    @staticmethod
    def lists(times: Sequence[np.ndarray]) -> "PmDates":
        offsets = offsets_of(np.array([len(each) for each in times]))
        return PmDates(offsets, np.concatenate(times), np.full(len(times), np.inf))

    @staticmethod
    def never(n: int) -> "PmDates":
        return PmDates.at(np.empty(0, int), np.empty(0), n)

    def nth(self, systems: np.ndarray, done: np.ndarray | int) -> np.ndarray:
        """The next PM of systems that have had `done`."""
        if not len(self.listed):
            return np.full(len(systems), np.inf)
        first = self.offsets[systems]
        count = self.offsets[systems + 1] - first
        latest = self.listed.take(first + np.minimum(done, count - 1), mode="clip")
        later = np.where(done < count, 0.0, np.maximum(done - count + 1, 1) * self.interval[systems])
        return latest + later

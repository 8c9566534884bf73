"""Arrays that hold many histories end to end, history i at `offsets[i]:offsets[i + 1]`."""

import numpy as np


def offsets_of(lengths: np.ndarray) -> np.ndarray:
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def expand(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The ranges `start:start + length`, one after another."""
    offsets = offsets_of(lengths)
    rows = np.repeat(starts - offsets[:-1], lengths)
    rows += np.arange(offsets[-1])
    return rows


def shifted(values: np.ndarray, offsets: np.ndarray, first: float) -> np.ndarray:
    """Each row's predecessor in its history, and `first` where it has none."""
    before = np.empty_like(values)
    before[1:] = values[:-1]
    before[offsets[:-1]] = first
    return before


def running_sum(values: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The cumulative sum within each history."""
    total = np.cumsum(values)
    return total - np.repeat((total - values)[offsets[:-1]], np.diff(offsets))


def count_of(values: np.ndarray, common: int, offsets: np.ndarray) -> np.ndarray:
    """How often each run holds this value. Counting the few others takes less time and memory."""
    return np.diff(offsets) - np.diff(np.searchsorted(np.flatnonzero(values != common), offsets))

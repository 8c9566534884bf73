"""Splitting a heterogeneous fleet into groups that are each homogeneous."""

import warnings
from collections.abc import Iterator

import numpy as np

from ..data.fleet import Fleet
from ..errors import FitWarning
from .dispersion import Allocation
from .grid import grid_of
from .histories import ratio, totals_before

_MOST_CUTS = 200  # candidates spaced by rank, and as many again by value


def homogeneous_groups(fleet: Fleet, expected: np.ndarray, alpha: float, seed: int, most: int) -> np.ndarray:
    """Each system's group in the first of the best splits into 1, 2, ... whose groups all pass the test."""
    for groups in _best_splits(fleet.failures, expected, most):
        size = groups.max() + 1
        # Bonferroni's bound, so that the chance of one split too many does not grow with the groups.
        if not any(_p_value(fleet.select(groups == group), seed) <= alpha / size for group in range(size)):
            return groups
    warnings.warn(
        f"With {size} group{'s' * int(size > 1)}, the systems within one still differ by more than chance. "
        "Raise `most`, or fit a model with a frailty, which lets the rates vary smoothly.",
        FitWarning,
        stacklevel=3,
    )
    return groups


def _p_value(fleet: Fleet, seed: int) -> float:
    return Allocation(grid_of(fleet), fleet.failures).p_value(seed) if fleet.n_failures else 1.0


def _best_splits(failures: np.ndarray, expected: np.ndarray, most: int) -> Iterator[np.ndarray]:
    """For 1, 2, ... groups, the cuts through failures / expected with the highest Poisson likelihood."""
    frailty = ratio(failures, expected, 1.0).round(9)
    floors = np.unique(frailty)
    if len(floors) > 2 * _MOST_CUTS:
        by_rank = np.linspace(0, len(floors) - 1, _MOST_CUTS).astype(int)
        by_value = np.searchsorted(floors, np.linspace(floors[0], floors[-1], _MOST_CUTS))
        floors = floors[np.union1d(by_rank, by_value)]
    band = np.searchsorted(floors, frailty, "right") - 1
    count, mean = (totals_before(np.bincount(band, column)) for column in (failures, expected))
    count, mean = count - count[:, None], mean - mean[:, None]
    # gain[a, b] is the log-likelihood of one group made of bands a:b.
    gain = count * np.log(np.where(count > 0, ratio(count, mean, 1.0), 1.0))
    gain[np.tril_indices(len(gain))] = -np.inf
    best = gain[0]
    choices: list[np.ndarray] = []
    for _ in range(min(most, len(floors))):
        cuts = [len(floors)]
        for choice in reversed(choices):
            cuts.insert(0, choice[cuts[0]])
        yield np.searchsorted(cuts, band, "right")
        extended = (best[:, None] + gain).round(6)  # so that rounding cannot break a tie
        best = extended.max(axis=0)
        choices.append(extended.argmax(axis=0))

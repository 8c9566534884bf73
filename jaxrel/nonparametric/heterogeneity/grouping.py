"""Splitting a heterogeneous fleet into groups that are each homogeneous."""

import warnings
from functools import cache
from itertools import pairwise

import numpy as np

from ...data.fleet import Fleet
from ...data.views.arrays import ratio
from ...data.views.risk_sets import risk_sets
from ...errors import FitWarning
from .dispersion import DispersionTest

_CANDIDATES = 25  # cuts tried near each end of a group, and as many again spread evenly


def homogeneous_groups(fleet: Fleet, expected: np.ndarray, alpha: float, seed: int, most: int) -> np.ndarray:
    """Each system's group. Groups are ranges of the systems ranked by failures / expected.

    The group with the lowest p-value in the heterogeneity test is cut in two, until all groups pass.
    """
    # Systems with equal ratios share a rank, so that their ids never decide a group.
    _, rank = np.unique(ratio(fleet.failures, expected, 1.0).round(9), return_inverse=True)

    @cache
    def p_value(first: int, stop: int) -> float:
        group = fleet.select((first <= rank) & (rank < stop))
        found = DispersionTest(risk_sets(group), group.failures).p_value(seed)
        return 1.0 if np.isnan(found) else found

    edges = [0, int(rank.max()) + 1]
    while True:
        # Bonferroni's bound, so that the chance of one cut too many does not grow with the groups.
        failing = [span for span in pairwise(edges) if p_value(*span) <= alpha / (len(edges) - 1)]
        divisible = [(first, stop) for first, stop in failing if stop - first > 1]
        if not divisible or len(edges) > most:
            break
        first, stop = min(divisible, key=lambda span: p_value(*span))
        inside = (first <= rank) & (rank < stop)
        edges = sorted([*edges, _best_cut(rank[inside], fleet.failures[inside], expected[inside])])
        # An earlier cut may have separated similar systems. Join neighbouring groups that pass as one.
        for edge in edges[1:-1]:
            place = edges.index(edge)
            if p_value(edges[place - 1], edges[place + 1]) > alpha:
                del edges[place]
    if failing:
        warnings.warn(
            f"With {len(edges) - 1} group{'s' * (len(edges) > 2)}, the systems within one still differ by "
            f"more than chance. {'Raise `most`, or fit' if divisible else 'Fit'} a model with a frailty.",
            FitWarning,
            stacklevel=3,
        )
    return np.searchsorted(edges, rank, "right") - 1


def _best_cut(rank: np.ndarray, failures: np.ndarray, expected: np.ndarray) -> int:
    """Where to cut a group: the first rank of the upper part.

    The cut maximises the likelihood of a mixture of two Poisson rates. A likelihood with each system fixed
    in its part would tend to cut a large, uniform group in half, and miss a few outliers.
    """
    from scipy.special import xlogy

    def joint(part: np.ndarray) -> np.ndarray:
        frailty = ratio(failures[part].sum(), expected[part].sum(), 1.0)
        return np.log(part.mean()) + xlogy(failures, frailty) - frailty * expected

    lowest, cuts = rank.min(), np.ptp(rank)
    # Evenly spaced candidates, and more towards both ends; in a small group that is all of them.
    near = np.geomspace(1, cuts, _CANDIDATES)
    candidates = lowest + np.unique(np.round([near, cuts + 1 - near, np.linspace(1, cuts, _CANDIDATES)]))
    logliks = [np.logaddexp(joint(rank < cut), joint(rank >= cut)).sum() for cut in candidates]
    return int(candidates[np.argmax(np.round(logliks, 6))])  # so that rounding error breaks no tie

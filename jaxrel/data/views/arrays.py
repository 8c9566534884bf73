"""Array helpers. A run is a sequence of equal labels side by side, such as the rows of one system."""

import numpy as np


def ratio(top: object, bottom: object, otherwise: float = np.nan) -> np.ndarray:
    """`top / bottom` where the bottom is positive, and `otherwise` elsewhere."""
    above, below = np.broadcast_arrays(np.asarray(top, float), np.asarray(bottom, float))
    return np.divide(above, below, out=np.full(above.shape, otherwise), where=below > 0)


def run_heads(labels: np.ndarray) -> np.ndarray:
    """A mask of the first entry of each run."""
    heads = np.ones(len(labels), bool)
    np.not_equal(labels[1:], labels[:-1], out=heads[1:])
    return heads


def totals_before(values: np.ndarray) -> np.ndarray:
    """Cumulative sums with a leading 0: entry k sums the values before position k."""
    totals = np.zeros(len(values) + 1)
    np.cumsum(values, out=totals[1:])
    return totals


def earlier_in_run(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """For each entry, the sum of the values before it in its run."""
    totals = totals_before(values)[:-1]
    heads = np.flatnonzero(run_heads(labels))
    totals -= np.repeat(totals[heads], np.diff(heads, append=len(labels)))
    return totals

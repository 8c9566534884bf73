"""Means over simulated paths, with less noise than the plain average. Systems are the last axis."""

import numpy as np

_MANY_PATHS = 500
_PEERS = 200  # systems in a group


def controlled(failures: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Values by path, the last axis but one, with the mean of `failures` and less variance.

    Failures less exposure has mean 0, and serves as a control variate.
    """
    n = failures.shape[-2]
    with np.errstate(all="ignore"):
        surplus = failures - exposure
        surplus[~np.isfinite(surplus)] = 0.0
        mean, drift = failures.mean(axis=-2), surplus.mean(axis=-2)
        shared = np.einsum("...pn,...pn->...n", failures, surplus) / n - mean * drift
        spread = np.einsum("...pn,...pn->...n", surplus, surplus) / n - drift**2
        if n < _MANY_PATHS:
            # A weight taken from a system's own few paths would bias its mean.
            shared, spread = shared.sum(axis=-1, keepdims=True), spread.sum(axis=-1, keepdims=True)
        weight = np.clip((shared + 1 / n) / (spread + 1 / n), 0, 1)
        if n >= _MANY_PATHS:
            weight[mean * n < 5] = 1.0  # where hardly any fail, the exposure alone is best
        return failures - weight[..., None, :] * surplus


def controlled_mean(failures: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    return np.maximum(controlled(failures, exposure).mean(axis=-2), 0.0)


class Peers:
    """Groups of systems with nearly the same score, whose simulated paths are pooled."""

    def __init__(self, score: np.ndarray) -> None:
        self._order, groups = np.argsort(score, kind="stable"), max(len(score) // _PEERS, 1)
        self._starts = np.arange(groups) * len(score) // groups
        self._sizes = np.diff(self._starts, append=len(score))

    def mean(self, values: np.ndarray) -> np.ndarray:
        """For each system, the mean over its group."""
        means = np.add.reduceat(values[..., self._order], self._starts, axis=-1) / self._sizes
        result = np.empty(values.shape)
        result[..., self._order] = np.repeat(means, self._sizes, axis=-1)
        return result

    def shrunk(self, values: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Move values towards their group's mean, by the share of their variance that is `noise`."""
        if len(self._order) < _PEERS:
            return values
        apart = values - self.mean(values)
        return values - apart * np.minimum(self.mean(noise) / (self.mean(apart**2) + 1e-300), 1.0)

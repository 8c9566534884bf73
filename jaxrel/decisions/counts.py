"""The distribution of a count, known by its samples or by its first two moments."""

from dataclasses import dataclass

import numpy as np
from scipy import special


@dataclass(frozen=True, eq=False)
class Sampled:
    """Paths are the first axis."""

    counts: np.ndarray

    def quantiles(self, *shares: float) -> np.ndarray:
        ranks = np.clip(np.ceil(np.array(shares) * len(self.counts) - 1e-9).astype(int) - 1, 0, None)
        return np.sort(self.counts, axis=0)[ranks]

    def cdf(self, values: np.ndarray) -> np.ndarray:
        return np.searchsorted(np.sort(self.counts), values, "right") / len(self.counts)

    @property
    def variance(self) -> np.ndarray:
        return self.counts.var(axis=0)


@dataclass(frozen=True, eq=False)
class Moments:
    """Poisson, negative binomial or rounded normal, as the variance equals, passes or falls short of the mean."""

    mean: np.ndarray
    variance: np.ndarray

    def cdf(self, values: np.ndarray) -> np.ndarray:
        values, mean, variance = np.broadcast_arrays(values, self.mean, self.variance)
        wide, narrow = variance > mean * (1 + 1e-7), variance < mean * (1 - 1e-7)
        result, plain = np.empty(values.shape), ~wide & ~narrow
        result[plain] = special.pdtr(values[plain], mean[plain])
        size = mean[wide] ** 2 / (variance[wide] - mean[wide])
        result[wide] = special.betainc(size, values[wide] + 1, mean[wide] / variance[wide])
        result[narrow] = special.ndtr(
            (values[narrow] + 0.5 - mean[narrow]) / np.sqrt(variance[narrow] + 1e-12)
        )
        return np.where(values < 0, 0.0, result)

    def quantiles(self, *shares: float) -> np.ndarray:
        return np.array([self._quantile(share) for share in shares])

    def _quantile(self, share: float) -> np.ndarray:
        """By bisection, between the bounds that Cantelli's inequality gives."""
        mean, variance = np.ravel(self.mean), np.ravel(self.variance)
        low = np.maximum(np.floor(mean - np.sqrt(variance * (1 - share) / share)) - 1, -1.0)
        high = np.ceil(mean + np.sqrt(variance * share / (1 - share)))
        while len(open_ := np.flatnonzero(high - low > np.maximum(1, 1e-12 * high))):
            middle = np.floor((low[open_] + high[open_]) / 2)
            enough = Moments(mean[open_], variance[open_]).cdf(middle) >= share
            high[open_[enough]], low[open_[~enough]] = middle[enough], middle[~enough]
        return high.reshape(np.shape(self.mean))

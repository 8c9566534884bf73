"""The distribution of a count, known by its samples or by its first two moments."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import special

_POISSON = 1e-7  # a variance this close to the mean is the mean, but for rounding
_SMALL = 100  # up to here, adding probabilities is quicker than bisecting on the incomplete beta function


@dataclass(frozen=True, eq=False)
class Sampled:
    """Paths are the first axis."""

    counts: np.ndarray

    def at(self, *index: Any) -> "Sampled":
        return Sampled(self.counts[:, *index])

    def quantiles(self, *shares: float) -> np.ndarray:
        ranks = np.ceil(np.array(shares) * len(self.counts) - 1e-9).astype(int) - 1
        return np.sort(self.counts, axis=0)[np.maximum(ranks, 0)]

    def cdf(self, values: np.ndarray) -> np.ndarray:
        if self.counts.ndim > 1:
            return (self.counts <= values).mean(axis=0)
        return np.searchsorted(np.sort(self.counts), values, "right") / len(self.counts)

    @property
    def variance(self) -> np.ndarray:
        return self.counts.var(axis=0)


@dataclass(frozen=True, eq=False)
class Moments:
    """Binomial, Poisson or negative binomial, as the variance is below, at or above the mean.

    With a variance below half the mean, a binomial has the wrong skew, so a rounded normal is used.
    """

    mean: np.ndarray
    variance: np.ndarray

    def at(self, *index: Any) -> "Moments":
        return Moments(self.mean[index], self.variance[index])

    @property
    def _dispersion(self) -> np.ndarray:
        """Variance over mean. No count can have less variance than one that is 0 or 1."""
        with np.errstate(all="ignore"):
            ratio = np.maximum(self.variance / self.mean, np.maximum(1 - self.mean, 1e-9))
        return np.where((self.mean == 0) | (np.abs(ratio - 1) < _POISSON), 1.0, ratio)

    def cdf(self, values: np.ndarray) -> np.ndarray:
        values, mean, ratio = np.broadcast_arrays(values, self.mean, self._dispersion)
        result = np.full(values.shape, np.nan)
        plain, wide, narrow, regular = ratio == 1, ratio > 1, (ratio < 1) & (ratio >= 0.5), ratio < 0.5
        result[plain] = special.pdtr(values[plain], mean[plain])
        result[wide] = special.betainc(mean[wide] / (ratio[wide] - 1), values[wide] + 1, 1 / ratio[wide])
        spare_trials = np.maximum(mean[narrow] / (1 - ratio[narrow]) - values[narrow], 1e-300)
        result[narrow] = special.betainc(spare_trials, values[narrow] + 1, ratio[narrow])
        # Rounding adds a variance of 1 / 12.
        sd = np.sqrt(np.maximum(mean * ratio - 1 / 12, mean * ratio / 2)[regular])
        result[regular] = special.ndtr((values[regular] + 0.5 - mean[regular]) / sd)
        return np.where(values < 0, 0.0, result)

    def quantiles(self, *shares: float) -> np.ndarray:
        flat = Moments(np.ravel(self.mean), np.ravel(self.variance))
        small = (flat._bounds(max(shares))[1] < _SMALL) & (flat._dispersion >= 0.5)
        result = np.empty((len(shares), len(small)))
        result[:, small] = flat.at(small)._added_up(np.array(shares))
        result[:, ~small] = [flat.at(~small).quantile_of_each(share) for share in shares]
        return result.reshape(len(shares), *np.shape(self.mean))

    def _bounds(self, share: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Lower and upper bounds on a quantile, by Cantelli's inequality."""
        sd, odds = np.sqrt(self.mean * self._dispersion), np.sqrt(share / (1 - share))
        return np.maximum(np.floor(self.mean - sd / odds) - 1, -1.0), np.ceil(self.mean + sd * odds)

    def _added_up(self, shares: np.ndarray) -> np.ndarray:
        """Panjer's recursion, which serves the three discrete families."""
        ratio = self._dispersion
        excess = ratio - 1
        term = np.exp(-self.mean * np.divide(np.log(ratio), excess, np.ones_like(ratio), where=excess != 0))
        total, result = term.copy(), np.zeros((len(shares), len(ratio)), np.int8)
        for count in range(_SMALL):
            short = (total < shares[:, None]) & (term > 0)
            if not short.any():
                break
            result += short
            term *= np.maximum(self.mean + excess * count, 0.0) / (ratio * (count + 1))
            total += term
        return result

    def quantile_of_each(self, share: float | np.ndarray) -> np.ndarray:
        """For a row of counts, by bisection. Each may have a share of its own."""
        share = np.broadcast_to(share, self.mean.shape)
        low, high = self._bounds(share)
        while len(unsettled := np.flatnonzero(high - low > np.maximum(1, 1e-12 * high))):
            middle = np.floor((low[unsettled] + high[unsettled]) / 2)
            enough = self.at(unsettled).cdf(middle) >= share[unsettled]
            high[unsettled[enough]], low[unsettled[~enough]] = middle[enough], middle[~enough]
        return high


@dataclass(frozen=True, eq=False)
class Perhaps:
    """`count` with this `chance`, and else 0: the failures of a system that may have left already."""

    count: Moments
    chance: np.ndarray

    def at(self, *index: Any) -> "Perhaps":
        return Perhaps(self.count.at(*index), self.chance[index])

    def cdf(self, values: np.ndarray) -> np.ndarray:
        return np.where(values < 0, 0.0, 1 - self.chance * (1 - self.count.cdf(values)))

    def quantiles(self, *shares: float) -> np.ndarray:
        flat, chance = (
            Moments(np.ravel(self.count.mean), np.ravel(self.count.variance)),
            np.ravel(self.chance),
        )
        result = np.zeros((len(shares), len(chance)))
        for row, share in zip(result, shares, strict=True):
            above = chance > 1 - share
            row[above] = flat.at(above).quantile_of_each(1 - (1 - share) / chance[above])
        return result.reshape(len(shares), *np.shape(self.chance))

    @property
    def variance(self) -> np.ndarray:
        return self.chance * (self.count.variance + (1 - self.chance) * self.count.mean**2)


Count: TypeAlias = Sampled | Moments | Perhaps


def interval(count: Count, level: float) -> np.ndarray:
    """Lower and upper ends, both included, that hold at least `level` of the probability.

    Counts are whole, so the interval with equal tails holds more than `level`. If it still holds enough
    without its lowest or its highest count, that count is left out: 3 to 9 at 98% may become 3 to 8 at 96%.
    """
    lower, upper = count.quantiles((1 - level) / 2, (1 + level) / 2)
    below, within = count.cdf(lower - 1), count.cdf(upper)
    without_lower, without_upper = within - count.cdf(lower), count.cdf(upper - 1) - below
    spared = np.maximum(without_lower, without_upper) >= level
    at_top = without_upper >= without_lower
    return np.array([lower + (spared & ~at_top), upper - (spared & at_top)])

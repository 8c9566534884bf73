"""The bootstrap: every replicate is a whole fleet, refitted."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from ..engine.search import Search
from ..engine.verdict import STATUS, Cause
from ..errors import DataError, FitWarning, ModelError
from ..results import Result, check_choice, check_level, check_whole
from .batches import Arrays, check_replicates, in_batches
from .quantities import evaluated
from .replicates import Replicates, parametric, refit, resampled

if TYPE_CHECKING:
    from .fit import Fit

METHODS = ("bca", "percentile", "bootstrap-t", "log-normal")


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Result):
    """Attributes:
    params: A row for each replicate; NaN where it failed or its likelihood was unbounded.
    status: Each replicate's. Those on a bound or unidentified stay in the intervals.
    """

    params: pd.DataFrame
    status: pd.Series
    _fit: "Fit"
    _cov: np.ndarray
    _draw: Callable[[np.ndarray], Replicates]

    @property
    def stderr(self) -> pd.Series:
        return self.params.std().rename("stderr")

    @property
    def bias(self) -> pd.Series:
        """The replicates' mean less the estimate."""
        return (self.params.mean() - self._fit.params).rename("bias")

    def confint(
        self, level: float = 0.95, method: str = "bca", function: Callable[[Any], Any] | None = None
    ) -> pd.DataFrame:
        """`bca`, `percentile`, `bootstrap-t` or `log-normal` intervals.

        For the parameters, or for a JAX function of their dict, which also gets its estimate and bias.
        """
        fit, kept = self._fit, self.params.notna().all(axis=1).to_numpy()
        tails, method = (
            0.5 + np.array([-0.5, 0.5]) * check_level(level),
            check_choice(method, "method", METHODS),
        )
        if kept.sum() < 2:
            raise ModelError(
                f"Only {kept.sum()} replicates could be fitted, so there is no interval. Fit a simpler model."
            )
        if kept.sum() + 1 < 1 / tails[0] - 1e-9 and method != "log-normal":
            warnings.warn(
                f"{kept.sum()} replicates cannot reach the ends of a {level:.1%} interval. Use more.",
                FitWarning,
                stacklevel=2,
            )
        vectors = np.vstack([fit.process._values, self.params.to_numpy()[kept]])
        covs = np.nan_to_num(np.concatenate([fit._cov[None], self._cov[kept]]))
        if function is None:
            labels, values, (lower, upper), positive = (
                fit.params.index,
                vectors,
                fit._ranges,
                fit.process._structure.positive,
            )
            slope, stderr = np.eye(len(labels)), np.sqrt(np.einsum("rii->ri", covs))
        else:
            labels, values, gradients = evaluated(fit.process._structure, function, vectors)
            slope, stderr = (
                gradients[0],
                np.sqrt(np.abs(np.einsum("rni,rij,rnj->rn", gradients, covs, gradients))),
            )
            (lower, upper), positive = (
                np.outer([-np.inf, np.inf], np.ones(len(labels))),
                (values > 0).all(axis=0),
            )
        skews = _skewness(slope @ self._influence) if method == "bca" else np.zeros(len(labels))
        ends = [
            _interval(method, values[:, n], stderr[:, n], positive[n], skews[n], tails)
            for n in range(len(labels))
        ]
        table = pd.DataFrame(np.clip(ends, lower[:, None], upper[:, None]), labels, ["lower", "upper"])
        return (
            table
            if function is None
            else table.assign(estimate=values[0], bias=values[1:].mean(axis=0) - values[0])
        )

    @cached_property
    def _influence(self) -> np.ndarray:
        """Each replicate's first Newton step from the estimate, whose skewness gives BCa's acceleration."""
        fit = self._fit

        def run(numbers: np.ndarray) -> Arrays:
            (rows,), groups, _ = self._draw(numbers)
            return {
                "scores": Search(fit.process._structure, rows, fit._constraints).scores(
                    groups, fit.process._values[:, None]
                )
            }

        return (
            np.nan_to_num(fit._cov)
            @ in_batches(run, min(len(self.params), 4000), len(fit.fleet.time), "BCa", False)["scores"]
        )

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        counts = ", ".join(f"{count:,} {status}" for status, count in self.status.value_counts().items())
        yield f"Bootstrap of {self._fit.model.name}: {len(self.params):,} replicates ({counts}). BCa intervals:"
        if self.params.notna().all(axis=1).sum() > 1:
            yield pd.concat([self._fit.params, self.bias, self.stderr, self.confint()], axis=1)


def _skewness(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        return np.nan_to_num((centred**3).mean(axis=1) / (centred**2).mean(axis=1) ** 1.5)


def _interval(
    method: str, values: np.ndarray, stderr: np.ndarray, positive: bool, skew: float, tails: np.ndarray
) -> np.ndarray:
    """The first of `values` and of `stderr` is the fit's own; the rest are the replicates'."""

    def quantiles(sample: np.ndarray, shares: np.ndarray) -> np.ndarray:
        return np.quantile(sample, shares, method="weibull")

    if method == "bca":
        below = np.mean(values[1:] < values[0]) + np.mean(values[1:] == values[0]) / 2
        bias = special.ndtri(np.clip(below, 1 / len(values), 1 - 1 / len(values)))
        shifted = bias + special.ndtri(tails)
        tails = special.ndtr(bias + shifted / np.maximum(1 - skew / 6 * shifted, 1e-9))
    if method in ("bca", "percentile") or (method == "bootstrap-t" and stderr[0] == 0):
        return quantiles(values[1:], tails)
    # What can be 0 or less has no log, and stays on its own scale.
    scaled, errors = (np.log(values), stderr / values) if positive else (values, stderr)
    if method == "log-normal":
        ends = scaled[0] + special.ndtri(tails) * scaled[1:].std(ddof=1)
    else:
        pivots = (scaled[1:] - scaled[0]) / np.where(errors[1:] > 0, errors[1:], errors[0])
        ends = scaled[0] - errors[0] * quantiles(pivots, tails[::-1])
    with np.errstate(over="ignore"):
        return np.exp(ends) if positive else ends


def bootstrap(
    fit: "Fit", replicates: int, resample: str, seed: int, progress: bool | None, distributed: bool
) -> Bootstrap:
    fit._check_usable()
    replicates, seed = check_replicates(replicates), check_whole(seed, "seed", 0)
    by_system = check_choice(resample, "resample", ("parametric", "systems")) == "systems"
    if by_system and fit.fleet.n_systems < 2:
        raise DataError("One system cannot be resampled. Use resample='parametric'.")
    if by_system and fit.fleet.n_systems < 20:
        warnings.warn(
            f"Resampling {fit.fleet.n_systems} systems gives intervals that are too narrow.",
            FitWarning,
            stacklevel=3,
        )
    if replicates * fit._cov.size > 2 * 10**8:
        raise ModelError(f"A model of this size takes at most {2 * 10**8 // fit._cov.size:,} replicates.")

    def draw(numbers: np.ndarray) -> Replicates:
        return (resampled if by_system else parametric)(fit, seed, numbers)

    def run(numbers: np.ndarray) -> Arrays:
        estimates = refit(fit, draw(numbers))
        return {"params": estimates.params, "cov": estimates.cov, "cause": estimates.verdict.cause}

    found = in_batches(run, replicates, len(fit.fleet.time), "Bootstrap", progress, distributed)
    lost, index = found["cause"] >= Cause.RUNAWAY, pd.RangeIndex(replicates, name="replicate")
    if lost.mean() > 0.025:
        warnings.warn(
            f"{lost.sum():,} of {replicates:,} replicates failed or had an unbounded likelihood. The intervals leave "
            "them out, and may be too narrow: see the bootstrap's status.",
            FitWarning,
            stacklevel=3,
        )
    params = pd.DataFrame(np.where(lost, np.nan, found["params"]).T, index, fit.params.index)
    return Bootstrap(
        params,
        pd.Series(STATUS[found["cause"]], index, name="status"),
        fit,
        found["cov"].transpose(2, 0, 1),
        draw,
    )

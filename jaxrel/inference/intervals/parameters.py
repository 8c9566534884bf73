"""Confidence intervals for a fit's parameters."""

import warnings
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...decisions.uncertainty import Uncertainty
from ...engine.packing.blocks import Packed
from ...engine.packing.rows import Groups
from ...engine.solving.space import Space, logged
from ...errors import FitWarning, ModelError
from ...results import check_choice, check_level, normal_quantile
from .profiles import profile_interval

if TYPE_CHECKING:
    from ..fit import Fit

METHODS = ("wald", "natural", "profile", "exact")
# With a standard error above this on the link's scale, the estimate is too near a bound for Wald's interval.
_TOO_WIDE = 1.5


def tails_of(level: float) -> np.ndarray:
    """The shares below the two ends of an interval."""
    return 0.5 + np.array([-0.5, 0.5]) * check_level(level)


def wald(
    params: np.ndarray, stderr: np.ndarray, ranges: np.ndarray, positive: np.ndarray, level: float
) -> np.ndarray:
    """Lower and upper ends, on the log or logit scale if the range has ends. NaN where that is no guide."""
    lower, upper = ranges
    with np.errstate(all="ignore"):
        above, below = params - lower, upper - params
        stretch = 1 / above + 1 / below  # the link's slope
        reach = normal_quantile(level) * np.stack([-stderr, stderr])
        growth = np.exp(reach * stretch)
        ends = np.select(
            [positive, np.isfinite(above + below), np.isfinite(above), np.isfinite(below)],
            [
                np.clip(params * np.exp(reach / params), lower, upper),
                lower + (upper - lower) / (1 + below / above / growth),
                lower + above * growth,
                upper - below / growth,
            ],
            params + reach,
        )
        cramped = ~positive & (stderr * stretch > _TOO_WIDE)
    return np.where(stderr == 0, params, np.where(cramped, np.nan, ends))


def confint(fit: "Fit", level: float, method: str) -> pd.DataFrame:
    fit._check_usable()
    structure, params, stderr = fit.process._structure, fit.process._values, fit.stderr.to_numpy()
    if check_choice(method, "method", METHODS) in ("profile", "exact") and fit.robust:
        message = f"The {method} interval trusts the model; only Wald intervals use the robust errors."
        warnings.warn(message, FitWarning, stacklevel=3)
    if method == "exact":
        from .exact import parameter_intervals

        ends = parameter_intervals(fit, level)
    elif method == "natural":
        ends = params + normal_quantile(level) * np.stack([-stderr, stderr])
    else:
        ends = wald(params, stderr, fit._ranges, structure.positive, level)
        profiled = stderr != 0 if method == "profile" else np.isnan(ends).any(axis=0)
        for at in np.flatnonzero(profiled):
            ends[:, at] = profile_interval(fit, structure.names[at], level)
    return pd.DataFrame(ends.T, fit.params.index, ["lower", "upper"])


def rate_ratios(fit: "Fit", level: float) -> pd.DataFrame:
    fit._check_usable()
    structure = fit.process._structure
    if not structure.covariates:
        raise ModelError("The model has no covariates, so no rate ratios. Give covariates= to Model.")
    coefficients, stderr = (
        each.to_numpy()[structure.coefficients, None] for each in (fit.params, fit.stderr)
    )
    with np.errstate(over="ignore"):
        ratios = np.exp(np.hstack([coefficients, coefficients + normal_quantile(level) * stderr * [-1, 1]]))
    index = pd.Index(structure.covariates, name="covariate")
    return pd.DataFrame(ratios, index, ["rate_ratio", "lower", "upper"])


def uncertainty(fit: "Fit") -> Uncertainty:
    """The fit's covariance in the solver's coordinates, for forecasts and plans."""
    structure, rows = fit.process._structure, fit._rows
    # A process of a distributed run may ask alone, so nothing here waits for the others.
    space = Space(structure) if rows.sharded else Space.suited(structure, rows, fit._constraints.pinned)
    z = space.internal(fit.process._values[:, None])
    inverse = np.linalg.inv(space.jacobian(z)[..., 0])
    cov, known = inverse @ np.nan_to_num(fit._cov) @ inverse.T, ~(np.diag(fit._cov) > 0)
    cov[known] = cov[:, known] = 0.0
    with np.errstate(divide="ignore"):
        limits = logged(structure, fit._ranges.T).T
    loglik = None if fit.robust or rows.sharded else _loglik_of(fit)
    return Uncertainty(space, z[:, 0], cov, limits, loglik, len(rows.gap), tuple(_caveats(fit)))


def _loglik_of(fit: "Fit") -> Callable[[np.ndarray], np.ndarray]:
    packed, everyone = Packed(fit.process._structure, fit._rows), Groups.equal(1, fit._rows.n_systems)

    def loglik(vectors: np.ndarray) -> np.ndarray:
        n = vectors.shape[1]
        return packed.replay(everyone.take(np.zeros(n, int)), vectors).loglik.reshape(n, -1).sum(axis=1)

    return loglik


def _caveats(fit: "Fit") -> Iterator[str]:
    if held := list(fit.stderr.index[fit.stderr.isna()]):
        yield f"Taken as known, for want of a standard error: {', '.join(held)}. Intervals may be too narrow."
    if fit.status == "unidentified":
        yield fit.message

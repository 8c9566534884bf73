"""Confidence intervals for a fit's parameters."""

import warnings

import numpy as np
import pandas as pd

from ...errors import FitWarning, ModelError
from ...results import check_choice, check_level, normal_interval
from ..fitted import Fitted
from .profiles import profile_interval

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
        reach = np.stack(normal_interval(0.0, stderr, level))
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


def confint(fit: Fitted, level: float, method: str) -> pd.DataFrame:
    fit.check_usable()
    structure, params, stderr = fit.structure, fit.process.values, fit.stderr.to_numpy()
    if check_choice(method, "method", METHODS) in ("profile", "exact") and fit.robust:
        message = f"The {method} interval trusts the model; only Wald intervals use the robust errors."
        warnings.warn(message, FitWarning, stacklevel=3)
    if method == "exact":
        from .exact import parameter_intervals

        ends = parameter_intervals(fit, level)
    elif method == "natural":
        ends = np.stack(normal_interval(params, stderr, level))
    else:
        ends = wald(params, stderr, fit.ranges, structure.positive, level)
        profiled = stderr != 0 if method == "profile" else np.isnan(ends).any(axis=0)
        for at in np.flatnonzero(profiled):
            ends[:, at] = profile_interval(fit, structure.names[at], level)
    return pd.DataFrame(ends.T, fit.params.index, ["lower", "upper"])


def rate_ratios(fit: Fitted, level: float) -> pd.DataFrame:
    fit.check_usable()
    structure = fit.structure
    if not structure.covariates:
        raise ModelError("The model has no covariates, so no rate ratios. Give covariates= to Model.")
    coefficients, stderr = (
        each.to_numpy()[structure.coefficients, None] for each in (fit.params, fit.stderr)
    )
    with np.errstate(over="ignore"):
        ratios = np.exp(np.hstack([coefficients, *normal_interval(coefficients, stderr, level)]))
    index = pd.Index(structure.covariates, name="covariate")
    return pd.DataFrame(ratios, index, ["rate_ratio", "lower", "upper"])

"""Confidence intervals for a fit's parameters."""

import warnings
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..decisions.uncertainty import Uncertainty
from ..engine.rows import Groups
from ..engine.space import Space, logged
from ..engine.tiles import Packed
from ..errors import FitWarning, ModelError
from ..results import check_choice, normal_quantile
from .profiles import profile_interval

if TYPE_CHECKING:
    from .fit import Fit

METHODS = ("wald", "natural", "profile", "exact")
# Where a Wald interval on the link's scale is wider than this, the estimate is too near a bound for it.
_TOO_WIDE = 1.5


def wald(
    params: np.ndarray, stderr: np.ndarray, ranges: np.ndarray, positive: np.ndarray, level: float
) -> np.ndarray:
    """Lower and upper ends, on the log or logit scale where the range has ends. NaN where that is no guide."""
    lower, upper = ranges
    with np.errstate(all="ignore"):
        above = np.where(np.isfinite(lower), params - lower, np.inf)
        below = np.where(np.isfinite(upper), upper - params, np.inf)
        reach = normal_quantile(level) * stderr * np.array([-1.0, 1.0]).reshape(2, *[1] * params.ndim)
        growth = np.exp(reach * (1 / above + 1 / below))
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
        cramped = ~positive & (stderr * (1 / above + 1 / below) > _TOO_WIDE)
    return np.where(stderr == 0, params, np.where(cramped, np.nan, ends))


def confint(fit: "Fit", level: float, method: str) -> pd.DataFrame:
    fit._check_usable()
    params, stderr, names = fit.process._values, np.sqrt(np.diag(fit._cov)), fit.process._structure.names
    if check_choice(method, "method", METHODS) == "exact":
        from .exact import parameter_intervals

        ends = parameter_intervals(fit, level)
    elif method == "natural":
        ends = params + normal_quantile(level) * np.outer([-1, 1], stderr)
    else:
        ends = wald(params, stderr, fit._ranges, fit.process._structure.positive, level)
        if method == "profile" and fit.robust:
            warnings.warn(
                "Profile intervals trust the model; only Wald intervals use the robust errors.",
                FitWarning,
                stacklevel=3,
            )
        for at in np.flatnonzero(stderr != 0 if method == "profile" else np.isnan(ends).any(axis=0)):
            ends[:, at] = profile_interval(fit, names[at], level)
    return pd.DataFrame(ends.T, fit.params.index, ["lower", "upper"])


def rate_ratios(fit: "Fit", level: float) -> pd.DataFrame:
    structure = fit.process._structure
    if not structure.covariates:
        raise ModelError("The model has no covariates, so no rate ratios. Give covariates= to Model.")
    coefficients, stderr = (
        each.to_numpy()[structure.coefficients, None] for each in (fit.params, fit.stderr)
    )
    with np.errstate(over="ignore"):
        ratios = np.exp(np.hstack([coefficients, coefficients + normal_quantile(level) * stderr * [-1, 1]]))
    return pd.DataFrame(
        ratios, pd.Index(structure.covariates, name="covariate"), ["rate_ratio", "lower", "upper"]
    )


def uncertainty(fit: "Fit") -> Uncertainty:
    structure, rows, params = fit.process._structure, fit._rows, fit.process._values[:, None]
    # A process of a distributed run may ask alone, so nothing here waits for the others.
    space = Space(structure) if rows.sharded else Space.suited(structure, rows, fit._constraints.pinned)
    z = space.internal(params)
    inverse = np.linalg.inv(space.jacobian(z)[..., 0])
    with np.errstate(divide="ignore"):
        limits = logged(structure, fit._ranges.T).T
    packed, everyone = Packed(structure, rows), Groups.equal(1, rows.n_systems)

    def loglik(vectors: np.ndarray) -> np.ndarray:
        values = packed.replay(everyone.take(np.zeros(vectors.shape[1], int)), vectors).loglik
        return values.reshape(vectors.shape[1], -1).sum(axis=1)

    notes = []
    if held := [
        name for name, variance in zip(structure.names, np.diag(fit._cov), strict=True) if np.isnan(variance)
    ]:
        notes.append(
            f"{', '.join(held)} has no standard error and is taken as known, so the intervals may be too narrow."
        )
    if fit.status == "unidentified":
        notes.append(fit.message)
    cov = inverse @ np.nan_to_num(fit._cov) @ inverse.T
    cov[~(np.diag(fit._cov) > 0)] = cov[:, ~(np.diag(fit._cov) > 0)] = 0.0
    return Uncertainty(
        space,
        z[:, 0],
        cov,
        limits,
        None if fit.robust or rows.sharded else loglik,
        len(rows.gap),
        tuple(notes),
    )

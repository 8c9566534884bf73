"""A fitted partial likelihood: the coefficients, and how each system moves them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...data.terms.encoding import refuse_collinear
from ...errors import DataError
from .design import Design
from .partial import Peak, Point, climb, inverse

_NO_CONTRAST = 1e-10  # the share of a covariate's variance that lies within risk sets


@dataclass(frozen=True, eq=False)
class Estimates:
    design: Design
    peak: Peak
    robust: bool
    loglik_at_zero: float
    bread: np.ndarray  # the inverse of the information
    scores: np.ndarray  # covariates by systems

    @cached_property
    def influence(self) -> np.ndarray:
        """How far each system moves each coefficient."""
        return self.bread @ self.scores

    @cached_property
    def cov(self) -> np.ndarray:
        return self.design.products(self.influence) if self.robust else self.bread

    @cached_property
    def by_age(self) -> Point:
        """The peak with a cell for every failure age, which the climb can do without."""
        return Point(self.design.risk, self.peak.point.coefficients)


def estimated(design: Design, robust: bool) -> Estimates:
    names = np.array(design.encoding.names)
    start = Point(design.risk.coarse(), np.zeros(len(names)))
    _check_contrasts(design, start, names)
    if robust and design.n_clusters <= len(names):
        raise DataError(
            "Robust errors need more systems than coefficients, and 30 or more to be good. Use fewer "
            "covariates, or robust=False (--no-robust)."
        )
    peak = climb(start)
    return Estimates(design, peak, robust, start.loglik, inverse(peak.point.information), peak.point.scores())


def _check_contrasts(design: Design, start: Point, names: np.ndarray) -> None:
    x = design.risk.x
    rounding = (1e-11 * design.centre) ** 2 * design.fleet.n_failures
    whole = np.einsum("ij,ij,j->i", x, x, start.expected)
    if (flat := np.diag(start.information) <= _NO_CONTRAST * whole + rounding).any():
        within = " and in the same stratum" * (design.labels is not None)
        raise DataError(
            f"The covariate {str(names[flat][0])!r} never differs between systems that are at risk at the "
            f"same age{within}, so its effect cannot be told from the baseline. Leave it out."
        )
    refuse_collinear(start.information, names)

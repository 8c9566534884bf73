"""Does the chosen model describe the data? The best of several can still be poor."""

from typing import NamedTuple

import numpy as np

from ..errors import ModelError
from ..inference.diagnostics.residuals import exponential_quantiles
from ..inference.fit import Fit
from .screening import FEWEST_FAILURES
from .words import p_value

_ROWS = 400_000  # simulated and refitted in all
_FEWEST, _MOST = 79, 199  # replicates: with fewer, neither of two tests could reach 5% between them
_KOLMOGOROV = 1.358  # its 5% point; estimated parameters only make the test safer
_MATERIAL = 0.02  # in a very large log, a smaller misfit is certain and harmless
_TESTS = {
    "cramer-von-mises": "the times between failures",
    "cramer-von-mises-trend": "the places of failures within each record",
    "deviance": "the counts",
}


class Adequacy(NamedTuple):
    poor: bool
    words: str


def adequacy(fit: Fit, seed: int) -> Adequacy:
    if fit.fleet.n_failures < FEWEST_FAILURES:
        raise ModelError("There are too few failures.")
    replicates = min(_MOST, _ROWS // len(fit.fleet.time))
    if replicates < _FEWEST:
        return _by_distance(fit)
    table = fit.goodness_of_fit(replicates, seed=seed, progress=False).dropna(subset="p_value")
    if table.empty:
        raise ModelError("No simulated fleet could be refitted.")
    name, p = table["p_value"].idxmin(), table["p_value"].min()
    poor = bool(p <= 0.05 / len(table))
    found = "The model does not fit well" if poor else "There is a hint of misfit" if p <= 0.05 else ""
    against = f"{p_value(p)}, against {replicates} fleets simulated from the model"
    if not found:
        return Adequacy(False, f"Tests find no clear lack of fit (at worst {against}).")
    return Adequacy(poor, f"{found}: {_TESTS.get(name, name)} are not as it expects ({against}).")


def _by_distance(fit: Fit) -> Adequacy:
    """For a log too large to simulate many times over."""
    if fit.fleet.has_counts:
        raise ModelError("The log is too large for a quick test: use goodness_of_fit in Python.")
    residual, quantile = exponential_quantiles(fit.residuals())
    # Few gaps last into the far tail, where the observed curve is mostly noise.
    distance = float(np.abs(np.exp(-residual) - np.exp(-quantile))[: len(residual) * 9 // 10].max())
    poor = bool(distance > max(_KOLMOGOROV / np.sqrt(len(residual)), _MATERIAL))
    found = "The model does not fit well" if poor else "There is no material lack of fit"
    error = f"{100 * distance:.1f} percentage points"
    return Adequacy(poor, f"{found}: its probabilities for the next failure are off by up to {error}.")

"""Does the chosen model describe the data? The best of several can still be poor."""

from typing import NamedTuple

import numpy as np

from ..errors import ModelError
from ..inference.fit import Fit
from .curves import exponential_quantiles
from .screening import FEWEST_FAILURES
from .words import p_value

_ROWS = 400_000  # simulated and refitted in all
_FEWEST, _MOST = 79, 199  # replicates: with fewer, neither of two tests could reach 5% between them
_KOLMOGOROV = 1.358  # its 5% point; estimated parameters only make the test safer
_MATERIAL = 0.02  # in a very large log, a smaller misfit is certain and harmless
_TESTS = {
    "cramer-von-mises": "the times between failures",
    "cramer-von-mises-trend": "the spread of failures over each record",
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
    poor = bool(table["p_value"].min() <= 0.05 / len(table))
    tests = " and ".join(f"{_TESTS.get(name, name)} ({p_value(p)})" for name, p in table["p_value"].items())
    found = "The model does not fit well" if poor else "No clear lack of fit"
    return Adequacy(poor, f"{found}, judging {tests} against {replicates} fleets simulated from it.")


def _by_distance(fit: Fit) -> Adequacy:
    """For a log too large to simulate many times over."""
    if fit.fleet.has_counts:
        raise ModelError("The log is too large for a quick test: use goodness_of_fit in Python.")
    residual, quantile = exponential_quantiles(fit)
    # Few gaps last into the far tail, where the observed curve is mostly noise.
    distance = float(np.abs(np.exp(-residual) - np.exp(-quantile))[: len(residual) * 9 // 10].max())
    poor = bool(distance > max(_KOLMOGOROV / np.sqrt(len(residual)), _MATERIAL))
    return Adequacy(
        poor,
        f"{'The model does not fit well' if poor else 'No material lack of fit'}: its chance that a system has "
        f"failed again by a given time is off by up to {100 * distance:.1f} percentage points.",
    )

"""A penalised baseline that tunes itself: its knots follow the virtual ages, and its penalty the data."""

import copy
from dataclasses import replace

import numpy as np

from ..engine.packing.rows import Groups, Rows
from ..engine.solving.search import Estimates, Search, Solver
from ..events import FAILURE
from ..models.protocol.kinds import Baseline
from ..process.adapting import fleet_ages

_STRENGTHS = np.geomspace(1e-2, 1e5, 71)  # from next to no smoothing, to none of what is penalised
_ROUNDS = 4
_SETTLED = 0.4  # a change, in logs, of the strength or of the typical age, that is not worth another fit


def smoothed(
    search: Search, estimates: Estimates, rows: Rows, solver: Solver | None
) -> tuple[Search, Estimates]:
    """The same fit, at the baseline's own choice of knots and strength. Others are left as they are."""
    structure, whole = search.structure, Groups.equal(1, rows.n_systems)
    if (attribute := structure.block("baseline").traits.smoothing) is None:
        return search, estimates

    def with_baseline(part: Baseline) -> Search:
        return Search(replace(structure, baseline=part), rows, search.constraints)

    typical = np.nan
    for _ in range(_ROUNDS if "age" in structure.changes or structure.uses_usage else 0):
        reached = search.packed.follow(estimates.verdict.z[:, 0])["age"]
        failures = rows.kind == FAILURE if rows.count is None else rows.count
        ages = fleet_ages(reached, failures, reached[rows.offsets[1:] - 1], rows.sharded)
        before, typical = typical, np.mean(ages.failures)
        if not 0 < typical < np.inf or abs(np.log(typical / before)) < _SETTLED:
            break
        search = with_baseline(structure.baseline.for_data(ages))
        estimates = search.cold(whole, None, solver)

    for _ in range(_ROUNDS):
        part = copy.copy(search.structure.baseline)
        strength = _likeliest(estimates, getattr(part, attribute))
        if abs(np.log(strength / getattr(part, attribute))) < _SETTLED:
            break
        setattr(part, attribute, strength)
        search, last = with_baseline(part), estimates.params
        estimates = search.warm(whole, last) if solver is None else search.cold(whole, None, solver)
    return search, estimates


def _likeliest(estimates: Estimates, strength: float) -> float:
    """The strength with the highest marginal likelihood, if the log-likelihood is quadratic about this fit.

    The penalty is read as a normal prior on the baseline's parameters, and they are integrated out.
    """
    verdict, k = estimates.verdict, len(estimates.verdict.z)
    own = np.arange(k)[estimates.space.structure.block("baseline").entries]
    own = own[verdict.stderr[own, 0] > 0]
    if not (verdict.usable[0] and len(own)):
        return strength
    penalty = estimates.penalty[:, 0]
    slope, curve = penalty[1 + own], penalty[1 + k :].reshape(k, k)[np.ix_(own, own)]
    values, vectors = np.linalg.eigh(np.linalg.inv(verdict.cov[..., 0][np.ix_(own, own)]) - curve)
    information = (vectors * np.maximum(values, 1e-6)) @ vectors.T
    rank, roughness = np.linalg.matrix_rank(curve), slope @ np.linalg.pinv(curve, 1e-10) @ slope

    def evidence(times: float) -> float:
        both = information + times * curve
        at_peak = (1 - times) ** 2 * slope @ np.linalg.solve(both, slope) - times * roughness
        return at_peak + rank * np.log(times) - np.linalg.slogdet(both)[1]

    return float(max(_STRENGTHS, key=lambda each: evidence(each / strength))) if rank else strength

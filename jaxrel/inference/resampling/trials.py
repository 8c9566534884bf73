"""Fit a model to simulated fleets, and see whether each one's intervals hold the truth."""

from typing import NamedTuple

import numpy as np

from ...engine.solving.search import Estimates, Search
from ...engine.solving.starts import Constraints
from ...models.structure import Structure
from ..intervals.jumping import critical_deviance
from ..intervals.parameters import wald
from ..intervals.profiles import Profiler
from .replicates import Replicates, judged


class Trials(NamedTuple):
    """The flags are by parameter and replicate."""

    estimates: Estimates
    wald_covers: np.ndarray
    profile_covers: np.ndarray


def trials(
    structure: Structure, drawn: Replicates, truth: np.ndarray, level: float, model: int = 0
) -> Trials:
    """Parameters whose `truth` is NaN are never covered."""
    rows, groups = drawn.rows[model], drawn.groups
    estimates = judged(Search(structure, rows, Constraints(), drawn.drawn).cold(groups), drawn)
    profile_covers, limits = np.zeros(estimates.params.shape, bool), structure.ranges({})
    # The profile interval holds the truth if the deviance there is small, so its ends are not needed.
    for at in np.flatnonzero((limits[0] <= truth) & (truth <= limits[1])):
        profiler = Profiler(structure, rows, Constraints(), structure.names[at], drawn.drawn)
        held = profiler(groups, np.full(len(groups), truth[at]), estimates.params)
        critical = critical_deviance(structure, Constraints(), structure.names[at], level)
        with np.errstate(invalid="ignore"):
            profile_covers[at] = 2 * (estimates.verdict.loglik - held) <= critical
    lower, upper = wald(
        estimates.params, estimates.stderr, limits[..., None], structure.positive[:, None], level
    )
    inside = (lower <= truth[:, None]) & (truth[:, None] <= upper)
    return Trials(estimates, np.where(np.isnan(lower + upper), profile_covers, inside), profile_covers)

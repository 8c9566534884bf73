"""Whether a log's times are too coarse to be taken literally. `models/rounding.py` says what follows."""

from dataclasses import replace

import numpy as np

from ..data.fleet import Fleet
from ..engine.exchange import gathered, total
from ..events import FAILURE
from ..models.protocol.state import AS_NEW
from ..models.structure import Structure

# Failures per system per step, times the root of all failures. Below this, rounding moves the shape of a
# renewal process by less than half a standard error.
_TOO_COARSE = 0.2
_FEWEST_WHOLE = 30  # failures; fewer whole ages may be exact


def grain_of(fleet: Fleet) -> float:
    """The step to which times were rounded, in the fleet's unit; 0 if that is too fine to matter."""
    dated = fleet.calendar is not None
    if fleet.calendar is not None:
        step = fleet.calendar.step * (fleet.calendar.resolution != "second")
    else:
        step = float(not (fleet.time[:100] % 1 * fleet.count[:100]).any())  # most logs stop here
        step = step and float(not (fleet.time[fleet.kind == FAILURE] % 1).any())
    if not (step := gathered(0.0 if fleet.has_counts else step, fleet.sharded).min()):
        return 0.0
    n, time, ties = total([fleet.n_failures, fleet.exposure.sum(), _ties(fleet)], fleet.sharded)
    coarse = step * n**1.5 > _TOO_COARSE * time
    return float(step) if ((coarse or ties) if dated else (coarse and n >= _FEWEST_WHOLE)) else 0.0


def with_grain(structure: Structure, fleet: Fleet) -> Structure:
    """Rounding distorts only what a repair or a PM does to the intensity."""
    grain = grain_of(fleet) if structure.changed_by("repair", "pm") & set(AS_NEW) else 0.0
    return structure if grain == structure.grain else replace(structure, grain=grain)


def _ties(fleet: Fleet) -> int:
    return int(np.count_nonzero((fleet.gap == 0) & (fleet.kind == FAILURE) & (fleet.time > 0)))


def rounding_ties(fleet: Fleet) -> float:
    """The tied failures that rounding alone would bring, if each system failed at a steady rate."""
    steps = fleet.exposure / grain if (grain := grain_of(fleet)) else np.zeros(fleet.n_systems)
    dates = -steps * np.expm1(-fleet.failures / np.maximum(steps, 1e-300))
    return float(total((fleet.failures - dates)[steps > 0].sum(), fleet.sharded))


def is_mostly_counts(fleet: Fleet) -> bool:
    """Whether so many failures share a date that the log cannot show what follows a failure."""
    return rounding_ties(fleet) > total(fleet.n_failures, fleet.sharded) / 4

"""A model describes one unit. This is how it meets a fleet whose systems stand for many.

Where only units that never failed are listed together, every unit's history is known, so the units are
weights and any model will do. Otherwise a system pools the failures of its units, and its intensity is a
multiple of theirs, which holds only if a failure changes nothing.
"""

from dataclasses import replace

from ..data.fleet import Fleet
from ..errors import ModelError
from ..models.parts.cohort import Cohort
from ..models.structure import Structure

_COHORT = Cohort()


def per_unit(structure: Structure) -> Structure:
    if _COHORT not in structure.dynamics:
        return structure
    return replace(structure, dynamics=tuple(part for part in structure.dynamics if part != _COHORT))


def with_cohorts(structure: Structure, fleet: Fleet) -> Structure:
    """The model of one of this fleet's systems."""
    structure = per_unit(structure)
    if not fleet.is_pooled:
        return structure
    check_poolable(structure, fleet)
    return replace(structure, dynamics=(*structure.dynamics, _COHORT))


def check_poolable(structure: Structure, fleet: Fleet) -> None:
    if fleet.is_pooled and (structure.needs_failure_times or structure.retirement):
        raise ModelError(
            f"This model follows each unit's own {'life' if structure.retirement else 'failures'}, and "
            f"{fleet.origin.name} pools the units of each cohort. Use minimal repair, with no drift, rework "
            "or retirement. Or give each unit that failed a system of its own, and list together only those "
            "that never did."
        )

"""What a fit refuses, and what it says, where the baseline's intensity jumps."""

from collections.abc import Iterator

import numpy as np

from ..engine.solving.jumps import LEAST_FAILURES, movers, scanned, sought_ages
from ..engine.solving.starts import Constraints
from ..errors import ModelError
from ..models.structure import Structure

TOO_FEW = (
    f"A change point needs failures at {LEAST_FAILURES} different ages on each side of it, within any "
    "bounds= on it. Fit one power law, or give the age, as in 'change-point:400'."
)
AT_THE_EDGE = (
    "one phase has the fewest failures allowed, which is what chance tends to give when nothing has changed"
)


def check_jumps(structure: Structure, constraints: Constraints) -> None:
    """Refuse a likelihood that jumps in more ways than can be searched."""
    fixed, baseline = constraints.fixed, structure.block("baseline").traits
    for block in structure.blocks_of("retirement"):
        if block.traits.change_points:
            raise ModelError("Retirement takes no change point. Use a baseline such as 'piecewise:100,250'.")
    if not (baseline.breaks or baseline.change_points):
        return
    moving = movers(structure, fixed)
    if baseline.breaks and moving:
        raise ModelError(
            f"{moving[0]} moves failures across the breaks of a piecewise baseline, so the likelihood "
            "jumps and has no honest maximum. Hold it with fixed=, use a smooth baseline, or use an ARI "
            "effect."
        )
    for names in moving, sought_ages(structure, fixed):
        if len(names) > 1:
            raise ModelError(
                f"The likelihood of a change point jumps in each of {', '.join(names)}, and only one of them "
                "can be searched. Hold the others with fixed= (--fixed)."
            )
    if (
        moving
        and not np.isfinite(structure.ranges(constraints.bounds)[:, structure.names.index(moving[0])]).all()
    ):
        raise ModelError(
            f"{moving[0]} moves failures across the change point, so the likelihood jumps and its whole "
            "range has to be searched. Give it two bounds= (--bounds), or hold it with fixed=."
        )
    for each in structure.varied:
        if each.name in scanned(structure) and not {each.name, *structure.names[each.slopes]} <= set(fixed):
            raise ModelError(
                f"The likelihood of a change point jumps in {each.name}, so it cannot follow a formula. Fit "
                "each group apart, with fit_each (--by)."
            )


def notes_on_jumps(structure: Structure, constraints: Constraints) -> Iterator[str]:
    if names := scanned(structure, constraints.fixed):
        yield (
            f"The likelihood jumps in {' and '.join(names)}: there is no standard error, and the interval is "
            f"from the profile. The other errors take {'it' if len(names) == 1 else 'them'} as known and are "
            "too small; a bootstrap searches again."
        )
    if sought_ages(structure, constraints.fixed):
        yield (
            "A search finds some change in any data. To see whether this one is real, fit the model without "
            "it, and use lr_test (--against power-law)."
        )

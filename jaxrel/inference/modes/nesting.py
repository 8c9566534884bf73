"""Whether one fit by mode is a special case of another, for `jaxrel.lr_test`."""

from dataclasses import replace

import numpy as np

from ...engine.solving.jumps import scanned
from ...errors import DataError, ModelError
from ...process.modes.modes import naming
from ..selection.restrictions import restrictions
from .fitted import FittedModes


def on_bound_of_modes(smaller: FittedModes, larger: FittedModes) -> int:
    """How many parameters the smaller fit puts on a bound: 0 or 1, since others have no known null."""
    _check_comparable(smaller, larger)
    gains_frailty = larger.process.shares_frailty and not smaller.process.shares_frailty
    count, irregular = int(gains_frailty), False
    for mode, small in smaller.each.items():
        large = larger.each[mode]
        if (small.model, small.constraints) != (large.model, large.constraints):
            with naming(mode):
                found = restrictions(small, large)
            count += found.on_bound - gains_frailty
            searched = len(scanned(large.structure, large.constraints.fixed)) > len(
                scanned(small.structure, small.constraints.fixed)
            )
            irregular |= found.vanishes or searched or large.structure.is_penalised
    if irregular or count > 1:
        raise ModelError(
            "No chi-square applies to these two, and fits by mode have no bootstrap. Test one mode at a "
            "time, with fit.modes[mode], or rank them with jaxrel.compare."
        )
    return count


def _check_comparable(smaller: FittedModes, larger: FittedModes) -> None:
    smaller.check_usable()
    larger.check_usable()
    ones = np.ones(smaller.fleet.n_systems)
    alike = all(
        np.array_equal(getattr(smaller.fleet, name), getattr(larger.fleet, name))
        for name in ("offsets", "time", "kind", "units")
    )
    counts = [{mode: own.n_failures for mode, own in fit.each.items()} for fit in (smaller, larger)]
    if not (
        alike
        and counts[0] == counts[1]
        and np.array_equal(smaller.first.rows.weighted(ones), larger.first.rows.weighted(ones))
    ):
        raise DataError(
            "The two fits are not of the same data, modes and weights, so their likelihoods do not compare."
        )
    own_frailties = any(model.frailty for model in smaller.model.by_mode.values())
    unlike = larger.model.frailty is None and smaller.model.frailty is not None
    rules = [replace(fit.model, models=None, frailty=None, fewest=1) for fit in (smaller, larger)]
    if (
        unlike
        or (own_frailties and larger.process.shares_frailty)
        or rules[0] != rules[1]
        or smaller.n_params == larger.n_params
    ):
        raise ModelError(
            f"{smaller.model.name!r} is not a special case of {larger.model.name!r}. Use jaxrel.compare."
        )

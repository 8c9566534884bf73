"""Dynamics within their model: a row that only takes a reading must change nothing."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ...errors import ModelError
from ...events import END, FAILURE, PM, READING
from ..intensity import Row
from ..likelihood import Tally, add_row
from ..protocol.arrays import Array
from ..protocol.kinds import is_built_in
from ..protocol.parameters import starts_of
from ..scope import own_settings
from ..step import new_condition
from ..structure import Structure
from ..valuing import settings_of, split

_EVENTS = ((0.5, FAILURE), (0.3, FAILURE), (0.6, PM), (0.7, FAILURE), (0.4, END))  # each after this time
_TOLERANCE = 1e-6  # relative; a numerical integral has to be this good, or fits would depend on the readings


def _trial_rows(cuts: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    """The gaps and kinds of one history, with readings at these shares of the time between events."""
    gaps = np.outer([gap for gap, _ in _EVENTS], np.diff([0, *cuts, 1]))
    return gaps.ravel(), np.ravel([(READING, READING, kind) for _, kind in _EVENTS])


# The two share their first readings, since a sound numerical integral is rough next to an age of 0. The first
# has empty rows in place of its second readings, as the kernels pad histories with empty rows.
_GAPS, _KINDS = map(np.array, zip(_trial_rows((0.3, 0.3)), _trial_rows((0.3, 0.6)), strict=True))


def check_dynamics(structure: Structure) -> None:
    if not all(map(is_built_in, structure.dynamics)):
        _check(replace(structure.stepping, vary=(), rate_from="current", unobserved=None))


@lru_cache(64)
def _check(structure: Structure) -> None:
    starts = [starts_of(each) for each in structure.parameters]
    # Off the starts, at which a power is often 1 and a part has no effect.
    values = np.concatenate([np.ravel(own[len(own) // 2]) for own in starts])
    values = np.clip(np.where(values == 0, 0.03, 1.13 * values), *structure.ranges({}))
    inputs = np.array(
        [0.7 if each.kind == "column" else float(each.kind == "calendar") for each in structure.inputs]
    )

    def loglik(vector: Array, gaps: Array, kinds: Array) -> Array:
        settings, row_inputs = jnp.asarray(settings_of(structure)), jnp.asarray(inputs)
        p = split(structure, vector, settings, row_inputs, logged=False)

        def one(carry: Any, row: Any) -> Any:
            (now, tally), (gap, kind) = carry, row
            return add_row(structure, p, now, tally, Row(gap, kind, jnp.ones(()), None, row_inputs))[:2], None

        sums = jax.lax.scan(one, (new_condition(structure), Tally.empty()), (gaps, kinds))[0][1].sums
        return sums.events - sums.exposure

    def with_derivatives(gaps: Array, kinds: Array) -> Any:
        along = (jnp.ones(len(values)),)
        return jax.jvp(lambda at: jax.jvp(lambda v: loglik(v, gaps, kinds), (at,), along), (values,), along)

    with own_settings():
        found = np.array(jax.tree.leaves(jax.jit(jax.vmap(with_derivatives))(_GAPS, _KINDS)))
    (whole, pieces), names = found[0], " or ".join(each.name for each in structure.dynamics)
    if not np.isfinite([whole, pieces]).all():
        return  # these trial values may simply be impossible; a fit says so if all values are
    if not np.isclose(whole, pieces, rtol=_TOLERANCE, atol=_TOLERANCE):
        raise ModelError(
            f"{names} is faulty: its likelihood depends on how intervals are split ({whole:.6g} for a trial "
            f"history, and {pieces:.6g} with readings added). `cumulative` over two stretches in turn must "
            "add up to `cumulative` over both, so keep what it needs from the past in `carries`, and bring "
            "those up to date in `advance`, also when `failed` is 0."
        )
    if not np.isfinite(found).all():
        raise ModelError(
            f"{names} is faulty: its derivatives are NaN or infinite on a trial history. Look for a root, "
            "log or power of a carried value that can be 0, and add 1e-100 to it."
        )

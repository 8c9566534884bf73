"""The silence after a system's last row: either it ran without failing, or it left at some age within."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..blocks import Valued
from ..protocol.arrays import Array
from ..protocol.kinds import Frailty
from ..special import expm1_over
from .joint import Life, log_mean

_POINTS = 20


def graded_rule(points: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre on (0, 1) in the square root, since a hazard or an intensity may be infinite at 0."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return ((nodes + 1) / 2) ** 2, weights * (nodes + 1) / 2


def after_silence(
    frailty: Valued[Frailty] | None,
    life: Life,
    failures: Array,
    heard: Array,
    exposure: Array,
    silence: Array,
    exposure_by: Callable[[Array], Any],
) -> tuple[Array, Array]:
    """The log chance of no other failures, and the log chance that the system still runs.

    `heard` is the exposure before the `silence`, `exposure` that of the whole history, and `exposure_by`
    gives it up to a time into the silence.
    """
    seen = life.end - silence
    at_entry, when_seen, at_end = life.cumulative(jnp.stack([life.entry, seen, life.end]))
    stayed = log_mean(frailty, failures, exposure) - at_end
    # A system that should have failed often must have left soon, so the points crowd towards the start.
    missed = (exposure - heard) * ((1 + failures) / (1 + heard) if frailty else 1.0)
    crowding = jnp.log1p(jnp.abs(missed + at_end - when_seen) / 4)
    nodes, weights = graded_rule(_POINTS)
    scale = silence / expm1_over(crowding)
    times, spans = scale * nodes * expm1_over(crowding * nodes), scale * weights * jnp.exp(crowding * nodes)
    left = jax.vmap(lambda t: log_mean(frailty, failures, exposure_by(t)))(times)
    left -= life.cumulative(seen + times)
    # The hazard stays outside the logarithm, so that it may be 0.
    top = jax.lax.stop_gradient(jnp.maximum(stayed, left.max()))
    total = jnp.exp(stayed - top) + (spans * life.hazard(seen + times) * jnp.exp(left - top)).sum()
    return top + jnp.log(total) + at_entry, stayed - top - jnp.log(total)

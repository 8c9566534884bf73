"""Repairs and PMs in a log that gives only the day, or the month, of each event.

Such a log has no gap between 0 and one step of its dates. Taken literally, it shows that a repair protects
for a step, or with ties that it fails at once. So the first step after an event is not taken literally:
failures on the event's own date come at the intensity from before it, and the step's exposure lies between
that intensity and the one on the next date.
"""

import jax.numpy as jnp

from ..events import START
from .intensity import Condition, Row, level, off_zero, run_on
from .protocol.arrays import Array
from .valuing import Params

_OF_THE_INTENSITY = ("age", "speed", "offset")


def kept_of(now: Condition) -> Condition:
    """What has to be kept of a system from before the events of its latest date."""
    return {name: now[name] for name in _OF_THE_INTENSITY if name in now}


def moved_on(before: Condition, reached: Condition, after: Condition, row: Row) -> Condition:
    """The same after a row, whose event took the system from `reached` to `after`."""
    return {
        name: jnp.where(row.kind == START, after[name], jnp.where(row.gap > 0, reached[name], value))
        for name, value in before.items()
    }


def first_step(p: Params, before: Condition, now: Condition, span: Array) -> Array:
    """What to add to the exposure of an interval whose first step is `span` long, on the model's scale.

    It is exactly 0 if the events left the system as it was `before`, so that models stay nested.
    """
    safe = jnp.where(span > 0, span, 1.0)
    old = level(p, before, jnp.where(before["age"] > 0, before["age"], safe))

    def excess(state: Condition) -> tuple[Array, Array]:
        _, age, exposure = run_on(p, state, safe)
        new = level(p, state, age)
        # Near the plain mean for a small effect, but a repair that truly protects is charged next to nothing.
        harmonic = 2 * old * new / off_zero(old + new)
        return safe * harmonic - exposure, exposure

    (own, exposure), (usual, _) = excess(now), excess(before)
    added = own - usual
    # A forecast would bring all of a burst that follows an event, so the fit may not overlook one.
    burst = jnp.clip(-added / jnp.where(added < 0, exposure, 1.0), 0.0, 1.0)
    return jnp.where(span > 0, added * (1 - burst) ** 2, 0.0)

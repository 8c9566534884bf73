"""The time to the next failure: the exposure of step.py, inverted."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from .intensity import Condition, Row, ageing, cumulative, flow, level, run_on, worked
from .protocol.arrays import Array
from .structure import Structure
from .valuing import Params

FOREVER = 1e150  # stands for a span with no end; its square is still a float


def time_to(structure: Structure, p: Params, now: Condition, row: Row, target: Array) -> Array:
    """The time in which the exposure reaches `target`.

    Infinite if that is past `row.gap`, and NaN if the intensity turns negative first.
    """
    pace = ageing(structure, p, now, row.rate)

    def on_scale(span: Array) -> tuple[Array, Array]:
        _, age, exposure = run_on(p, now, span)
        return exposure, level(p, now, age)

    def in_time(elapsed: Array) -> tuple[Array, Array]:
        exposure, slope = on_scale(pace * worked(structure, p, now, row, elapsed))
        return flow(structure, p, now, row._replace(gap=elapsed), exposure, pace * slope)[:2]

    def at_first(limit: Array) -> Array:
        return level(p, now, jnp.where(now["age"] > 0, now["age"], limit))

    if p.dynamics:
        return _searched(in_time, target, row.gap, pace * at_first(row.gap), jnp.zeros(()))
    limit, age = pace * row.gap, None
    if "offset" not in now:
        age = p.baseline.part.inverse(cumulative(p, now["age"], 0.0) + target, p.baseline.p)
    if age is None:
        span = _searched(on_scale, target, limit, at_first(limit), now.get("offset"))
    else:
        span = jnp.maximum(age - now["age"], 0.0) / now.get("speed", 1.0)
        span = jnp.where(span <= limit, span, jnp.inf)
    return jnp.where(pace > 0, span / pace, jnp.inf)


def _searched(
    curve: Callable[[Array], tuple[Array, Array]],
    target: Array,
    limit: Array,
    pace: Array,
    offset: Array | None,
) -> Array:
    """Newton's method on log exposure against log span, which is nearly a line, inside a bracket.

    `curve` gives the exposure and its slope, which is about `pace` at first. Only with an `offset` can the
    slope turn negative.
    """

    def probe(log_span: Array) -> tuple[Array, Array, Array]:
        span = jnp.exp(log_span)
        exposure, slope = curve(span)
        negative = slope < -1e-12 * jnp.abs(0.0 if offset is None else offset)
        miss = jnp.log(jnp.maximum(exposure, 0.0) / target)
        return (miss < 0) & ~negative, miss, miss * exposure / (slope * span)

    def refine(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        low, high, at, moved, _, steps = carry
        short, miss, newton = probe(at)
        low, high = jnp.where(short, at, low), jnp.where(short, high, at)
        # Bisect when Newton leaves the bracket, or creeps as it does on an exponential.
        trusted = (at - newton >= low) & (at - newton <= high) & (jnp.abs(newton) <= 0.6 * moved)
        following = jnp.where(
            trusted, at - newton, jnp.maximum((low + high) / 2, high - 2.0 * (steps + 1) ** 2)
        )
        return low, high, following, jnp.abs(following - at), miss, steps + 1

    top = jnp.log(limit)
    beyond = probe(top)[0] | (limit == 0) | (target == jnp.inf)
    guess = jnp.log(target / pace)
    first = jnp.where(guess < top, jnp.maximum(guess, jnp.minimum(top, 0.0) - 30), top)
    start: Any = (
        jnp.full_like(top, -700.0),
        top,
        first,
        jnp.where(beyond, 0.0, jnp.inf),
        jnp.zeros_like(top),
        0,
    )
    _, high, at, _, miss, _ = jax.lax.while_loop(lambda c: (c[3] > 1e-11) & (c[5] < 200), refine, start)
    span = jnp.minimum(jnp.exp(at), limit)
    if offset is not None:
        # A search that closed in on a zero of the intensity, not on the target.
        crossed = (miss < -1e-4) & (curve(span * 1.001)[1] < 0)
        span = jnp.where(crossed, jnp.nan, span)
    return jnp.where(beyond, jnp.inf, span)

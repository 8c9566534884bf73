"""The time to the next failure: the exposure of step.py, inverted."""

from typing import Any

import jax
import jax.numpy as jnp

from .arrays import Array
from .step import Condition, cumulative, level, run_on
from .structure import Params

FOREVER = 1e150  # stands for a span with no end; its square is still a float


def span_to(p: Params, now: Condition, target: Array, limit: Array) -> Array:
    """The span on the model's scale in which the exposure reaches `target`.

    Infinite if that is past `limit`, and NaN if the intensity turns negative first.
    """
    if "offset" not in now:
        age = p.baseline.part.inverse(cumulative(p, now["age"], 0.0) + target, p.baseline.p)
        if age is not None:
            span = jnp.maximum(age - now["age"], 0.0) / now.get("speed", 1.0)
            return jnp.where(span <= limit, span, jnp.inf)
    return _searched(p, now, target, limit)


def _searched(p: Params, now: Condition, target: Array, limit: Array) -> Array:
    """Newton's method on log exposure against log span, which is nearly a line, inside a bracket."""

    def probe(log_span: Array) -> tuple[Array, Array, Array]:
        span = jnp.exp(log_span)
        _, age, exposure = run_on(p, now, span)
        slope = level(p, now, age)
        negative = slope < -1e-12 * jnp.abs(now.get("offset", 0.0))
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
    guess = jnp.log(target / level(p, now, jnp.where(now["age"] > 0, now["age"], limit)))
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
    if "offset" in now:
        # A search that closed in on a zero of the intensity, not on the target.
        crossed = (miss < -1e-4) & (level(p, now, run_on(p, now, span * 1.001)[1]) < 0)
        span = jnp.where(crossed, jnp.nan, span)
    return jnp.where(beyond, jnp.inf, span)

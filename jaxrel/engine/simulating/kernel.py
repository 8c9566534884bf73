"""The compiled simulator: it inverts the exposure to find each failure, then runs the likelihood's step."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from ...events import FAILURE
from ...models.arrays import Array
from ...models.passage import FOREVER, span_to
from ...models.step import Row, ageing, cumulative, level, new_condition, step
from ...models.structure import Structure
from ..compiling import compiled
from .trouble import Trouble


class Lane(NamedTuple):
    """The numbers that travel with a history, beside its parameters and condition."""

    remaining: Array  # time left in the stretch
    running: Array
    drawn: Array  # random numbers used so far
    elapsed: Array
    failures: Array
    exposure: Array
    trouble: Array
    intensity: Array  # at the end of the stretch
    kind: Array  # of the event that closes the stretch
    rate: Array
    multiplier: Array  # frailty and covariates
    target: Array  # exposure at which to fail; NaN for a random one
    budget: Array  # failures after which to stop
    key_high: Array
    key_low: Array


RETURNED = Lane._fields.index("kind")


class PathShape(NamedTuple):
    tile: int
    lanes: int
    steps: int
    record: bool


def _next_event(structure: Structure, settings: Array, core: Array, packed: Array, lane: Lane) -> Any:
    """Go to the next failure, or else to the end of the stretch."""
    p, now = structure.split(core, settings), ravel_pytree(new_condition(structure))[1](packed)
    key = jax.random.wrap_key_data(
        jnp.stack([lane.key_high, lane.key_low]).astype(jnp.uint32), impl="threefry2x32"
    )
    high, low = jax.random.key_data(jax.random.fold_in(key, lane.drawn.astype(jnp.uint32)))
    uniform = (high.astype(float) + ((low >> 12).astype(float) + 0.5) / 2**20) / 2**32
    target = jnp.where(jnp.isnan(lane.target), -jnp.log(uniform), lane.target) / lane.multiplier

    pace = ageing(structure, p, now, lane.rate)
    span = span_to(p, now, target, pace * lane.remaining)
    fails = (span < jnp.inf) & (pace > 0)
    gap = jnp.where(fails, jnp.minimum(span / pace, lane.remaining), lane.remaining)
    after, terms = step(structure, p, now, Row(gap, jnp.where(fails, FAILURE, lane.kind), lane.rate))
    following = ravel_pytree(after)[0]
    negative = jnp.isnan(span) | (jnp.isnan(terms.slack) & (gap < FOREVER))
    # At such an age rounding swallows a failure's worth of exposure, and would hide the explosion.
    ancient = (cumulative(p, now["age"], 0.0) * lane.multiplier > 1e13) & (target < jnp.inf)
    broken = ancient | (fails & ~jnp.isfinite(following).all())
    trouble = jnp.where(negative, Trouble.NEGATIVE, jnp.where(broken, Trouble.EXPLODED, Trouble.NONE))
    moved = lane._replace(
        remaining=lane.remaining - gap,
        running=(fails & (lane.failures + 1 < lane.budget) & (trouble == 0)).astype(float),
        drawn=lane.drawn + 1,
        elapsed=lane.elapsed + gap,
        failures=lane.failures + fails,
        exposure=lane.exposure + terms.exposure * lane.multiplier,
        trouble=trouble.astype(float),
        intensity=lane.multiplier * pace * level(p, after, jnp.maximum(after["age"], 1e-100)),
    )
    kept = jax.tree.map(
        lambda new, old: jnp.where(lane.running > 0, new, old), (following, moved), (packed, lane)
    )
    return *kept, jnp.where(fails & (lane.running > 0), gap, jnp.nan)


def advance(structure: Structure, shape: PathShape, table: Array, settings: Array) -> tuple[Array, Array]:
    """Up to `shape.steps` events on each running lane. `table` stacks `Lane`, core and condition."""
    n_own, n_core = len(Lane._fields), structure.n_core

    def events(own: Array, settings: Array) -> Any:
        event = jax.vmap(partial(_next_event, structure, settings), -1, -1)
        core, fixed = own[n_own : n_own + n_core], tuple(own[RETURNED:n_own])

        def one(loop: Any) -> Any:
            count, packed, moving, gaps = loop
            packed, lane, gap = event(core, packed, Lane(*moving, *fixed))
            gaps = jax.lax.dynamic_update_index_in_dim(gaps, gap, count, 0) if shape.record else gaps
            return count + 1, packed, tuple(lane[:RETURNED]), gaps

        gaps = jnp.full((shape.steps * shape.record, shape.tile), jnp.nan)
        start = 0, own[n_own + n_core :], tuple(own[:RETURNED]), gaps
        return jax.lax.while_loop(lambda c: (c[0] < shape.steps) & c[2][1].any(), one, start)[1:]

    def tile(index: Array, carry: Any) -> Any:
        at = index * shape.tile
        own = jax.lax.dynamic_slice_in_dim(table, at, shape.tile, -1)
        packed, moving, gaps = compiled.fused(events)(own, settings)
        out = jnp.concatenate([jnp.stack(moving), packed])
        return jax.tree.map(
            partial(jax.lax.dynamic_update_slice_in_dim, start_index=at, axis=-1), carry, (out, gaps)
        )

    used = jnp.count_nonzero(Lane(*table[:n_own]).running)
    out = jnp.zeros((len(table) - n_core - n_own + RETURNED, shape.lanes))
    gaps = jnp.zeros((shape.steps * shape.record, shape.lanes))
    return jax.lax.fori_loop(0, (used + shape.tile - 1) // shape.tile, tile, (out, gaps))

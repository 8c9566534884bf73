"""The compiled simulator: it inverts the exposure to find each failure, then runs the likelihood's step."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from ...events import FAILURE
from ...models.intensity import Row, ageing, cumulative, flow, level
from ...models.passage import FOREVER, time_to
from ...models.protocol.arrays import Array
from ...models.protocol.state import TINY
from ...models.step import new_condition, step
from ...models.structure import Structure
from ...models.valuing import split
from ..compiling import compiled
from ..packing.inputs import picks, with_drawn
from .trouble import Trouble


class Lane(NamedTuple):
    """The numbers that travel with a history, beside its parameters and condition."""

    remaining: Array  # time left in the stretch; negative if an outage runs past its end
    running: Array
    drawn: Array  # random numbers used so far
    elapsed: Array
    failures: Array
    exposure: Array
    trouble: Array
    intensity: Array  # at the end of the stretch
    kind: Array  # of the event that closes the stretch
    rate: Array
    multiplier: Array  # the frailty, and the covariates unless there are dynamics
    target: Array  # exposure at which to fail; NaN for a random one
    budget: Array  # failures after which to stop
    outage: Array  # time down after each failure
    key_high: Array
    key_low: Array


RETURNED = Lane._fields.index("kind")


class PathShape(NamedTuple):
    tile: int
    lanes: int
    steps: int
    record: bool
    pool: int  # rows that failures draw their inputs from; 0 if they draw none


def extras_of(structure: Structure, shape: PathShape) -> int:
    """How many more numbers a lane has: its inputs, its predictor, and its failures before this stretch."""
    return len(structure.inputs) + bool(structure.dynamics) + bool(shape.pool)


def next_event(
    structure: Structure, settings: Array, pool: Any, given: Array, packed: Array, lane: Lane
) -> Any:
    """Go to the next failure, or else to the end of the stretch. `given` is the core, then the extras."""
    core, inputs, rest = jnp.split(given, [structure.n_core, structure.n_core + len(structure.inputs)])
    p, now = split(structure, core, settings, inputs), ravel_pytree(new_condition(structure))[1](packed)
    left = jnp.maximum(lane.remaining, 0.0)
    row = Row(left, lane.kind, lane.rate, None, inputs, rest[0] if structure.dynamics else None)
    key = jax.random.wrap_key_data(
        jnp.stack([lane.key_high, lane.key_low]).astype(jnp.uint32), impl="threefry2x32"
    )
    high, low = jax.random.key_data(jax.random.fold_in(key, lane.drawn.astype(jnp.uint32)))
    uniform = (high.astype(float) + ((low >> 12).astype(float) + 0.5) / 2**20) / 2**32
    target = jnp.where(jnp.isnan(lane.target), -jnp.log(uniform), lane.target) / lane.multiplier

    wait = time_to(structure, p, now, row, target)
    fails = wait < jnp.inf
    gap = jnp.where(fails, jnp.minimum(wait, left), left)
    if pool is not None:
        rows, size = pool
        drawn = rows[picks(lane.key_high, lane.key_low, FAILURE, rest[-1] + lane.failures, size, jnp)]
        row = row._replace(inputs=with_drawn(inputs, drawn, jnp))
        p = split(structure, core, settings, row.inputs)
    after, terms = step(structure, p, now, row._replace(gap=gap, kind=jnp.where(fails, FAILURE, lane.kind)))
    pace = ageing(structure, p, now, lane.rate)
    intensity = pace * level(p, after, jnp.maximum(after["age"], TINY))
    if p.dynamics:
        intensity = flow(structure, p, after, row._replace(gap=0 * gap), 0 * gap, intensity).intensity
    following = ravel_pytree(after)[0]
    negative = jnp.isnan(wait) | (jnp.isnan(terms.slack) & (gap < FOREVER))
    # At such an age rounding swallows a failure's worth of exposure, and would hide the explosion.
    ancient = (cumulative(p, now["age"], 0.0) * lane.multiplier > 1e13) & (target < jnp.inf)
    broken = ancient | (fails & ~jnp.isfinite(following).all())
    trouble = jnp.where(negative, Trouble.NEGATIVE, jnp.where(broken, Trouble.EXPLODED, Trouble.NONE))
    moved = lane._replace(
        remaining=lane.remaining - gap - jnp.where(fails, lane.outage, 0.0),
        running=(fails & (lane.failures + 1 < lane.budget) & (trouble == 0)).astype(float),
        drawn=lane.drawn + 1,
        elapsed=lane.elapsed + gap,
        failures=lane.failures + fails,
        exposure=lane.exposure + terms.exposure * lane.multiplier,
        trouble=trouble.astype(float),
        intensity=lane.multiplier * intensity,
    )
    kept = jax.tree.map(
        lambda new, old: jnp.where(lane.running > 0, new, old), (following, moved), (packed, lane)
    )
    return *kept, jnp.where(fails & (lane.running > 0), gap, jnp.nan)


def advance(
    structure: Structure, shape: PathShape, table: Array, settings: Array, pool: Any
) -> tuple[Array, Array]:
    """Up to `shape.steps` events on each running lane.

    `table` stacks `Lane`, core, extras and condition.
    """
    n_own, n_given = len(Lane._fields), structure.n_core + extras_of(structure, shape)

    def events(own: Array, settings: Array, pool: Any) -> Any:
        event = jax.vmap(partial(next_event, structure, settings, pool), -1, -1)
        given, fixed = own[n_own : n_own + n_given], tuple(own[RETURNED:n_own])

        def one(loop: Any) -> Any:
            count, packed, moving, gaps = loop
            packed, lane, gap = event(given, packed, Lane(*moving, *fixed))
            gaps = jax.lax.dynamic_update_index_in_dim(gaps, gap, count, 0) if shape.record else gaps
            return count + 1, packed, tuple(lane[:RETURNED]), gaps

        gaps = jnp.full((shape.steps * shape.record, shape.tile), jnp.nan)
        start = 0, own[n_own + n_given :], tuple(own[:RETURNED]), gaps
        return jax.lax.while_loop(lambda c: (c[0] < shape.steps) & c[2][1].any(), one, start)[1:]

    def tile(index: Array, carry: Any) -> Any:
        at = index * shape.tile
        own = jax.lax.dynamic_slice_in_dim(table, at, shape.tile, -1)
        packed, moving, gaps = compiled.fused(events)(own, settings, pool)
        out = jnp.concatenate([jnp.stack(moving), packed])
        return jax.tree.map(
            partial(jax.lax.dynamic_update_slice_in_dim, start_index=at, axis=-1), carry, (out, gaps)
        )

    used = jnp.count_nonzero(Lane(*table[:n_own]).running)
    out = jnp.zeros((len(table) - n_given - n_own + RETURNED, shape.lanes))
    gaps = jnp.zeros((shape.steps * shape.record, shape.lanes))
    return jax.lax.fori_loop(0, (used + shape.tile - 1) // shape.tile, tile, (out, gaps))

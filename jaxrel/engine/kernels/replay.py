"""Pass through histories at known parameters."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from ...models.likelihood import concluded, loglik, with_predictor
from ...models.protocol.arrays import Array
from ...models.step import Terms, new_condition
from ...models.structure import Structure
from ..compiling.compiled import fused
from .walk import (
    Chunk,
    Lanes,
    PassShape,
    Point,
    Progress,
    Seen,
    covariates_are_a_factor,
    over_rows,
    over_tiles,
    started,
    stepped,
    system_inputs,
)

FOLLOWED = ("exposure", "intensity", "age", "span", "age after")


def replay(
    structure: Structure, shape: PassShape, chunk: Chunk, lanes: Lanes, z: Array, settings: Array
) -> Any:
    """By lane: log-likelihood, exposure, ln J, ln P(running) and final condition. By row: exposure."""
    return _replayed(structure, shape, chunk, lanes, z, settings, jnp.zeros(shape.rows))


def ends(
    structure: Structure, shape: PassShape, chunk: Chunk, lanes: Lanes, z: Array, settings: Array
) -> Any:
    """The same with nothing by row, in a third of the time."""
    return _replayed(structure, shape, chunk, lanes, z, settings, None)


def _replayed(
    structure: Structure,
    shape: PassShape,
    chunk: Chunk,
    lanes: Lanes,
    z: Array,
    settings: Array,
    by_row: Array | None,
) -> Any:
    finished = fused(jax.vmap(partial(concluded, structure), (-1, None, -1, -1)))

    def one(carry: Any, tile: Lanes, at: Array) -> Any:
        by_lane, by_row = carry
        walk = partial(_walked, structure, shape, lambda terms, factor, _: terms.exposure * factor)
        (now, tally), by_row = (fused(walk) if by_row is None else walk)(chunk, tile, z, settings, by_row)
        value, running = finished(z[tile.table[2]].T, settings, system_inputs(chunk, tile), tally)
        packed = jax.vmap(lambda now: ravel_pytree(now)[0], -1, -1)(now)
        out = jnp.stack([loglik(value), tally.sums.exposure, tally.log_ageing, running])
        return jax.lax.dynamic_update_slice_in_dim(by_lane, jnp.concatenate([out, packed]), at, -1), by_row

    width = 4 + ravel_pytree(new_condition(structure))[0].size
    return over_tiles(shape, lanes, one, (jnp.zeros((width, shape.lanes)), by_row))


def follow(
    structure: Structure, shape: PassShape, chunk: Chunk, lanes: Lanes, z: Array, settings: Array
) -> Array:
    """By row of the chunk, a column for each of `FOLLOWED`."""

    def keep(terms: Terms, factor: Any, after: Progress) -> Array:
        own = terms.exposure * factor, terms.intensity * factor, terms.age, terms.span, after.now["age"]
        return jnp.stack(own, axis=1)

    def one(by_row: Array, tile: Lanes, at: Array) -> Array:
        return _walked(structure, shape, keep, chunk, tile, z, settings, by_row)[1]

    return over_tiles(shape, lanes, one, jnp.zeros((shape.rows, len(FOLLOWED))))


def _walked(
    structure: Structure,
    shape: PassShape,
    keep: Callable[[Terms, Any, Progress], Array],
    chunk: Chunk,
    tile: Lanes,
    z: Array,
    settings: Array,
    by_row: Array | None,
) -> tuple[Progress, Any]:
    """A tile's last progress, and `by_row` with what `keep` takes from each row.

    `keep` gets the row's terms, the steady covariates' factor that they still lack, and the progress after.
    """
    point = Point.of(structure, shape, tile, z)
    later = point.steady if covariates_are_a_factor(structure) else None
    during = point._replace(steady=None) if later is not None else point

    def step(settings: Array, progress: Progress, seen: Seen, point: Point, factor: Any) -> Any:
        after, terms = stepped(structure, settings, progress, seen, point)
        return after, keep(terms, factor, after)

    def one(carry: Any, seen: Seen) -> Any:
        if by_row is None:
            return step(settings, carry[0], seen, during, factor)[0], None
        after, kept = fused(step)(settings, carry[0], seen, during, factor)
        return after, carry[1].at[seen.place].set(kept, mode="drop")

    factor = jnp.ones(shape.tile) if later is None else jnp.exp(later)
    (now, tally), by_row = over_rows(
        shape, chunk, tile, one, (started(structure, settings, shape.tile), by_row)
    )
    if later is not None:
        tally = tally._replace(sums=with_predictor(tally.sums, tally.failures, later))
    return Progress(now, tally), by_row

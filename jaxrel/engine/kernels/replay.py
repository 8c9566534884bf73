"""Pass through histories at known parameters."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from ...models.likelihood import concluded, loglik, with_predictor
from ...models.protocol.arrays import Array, Number
from ...models.step import Terms, new_condition
from ...models.structure import Structure
from ..compiling.compiled import fused
from .walk import Chunk, Lanes, PassShape, Visit, over_tiles, predictor_of, system_inputs, walk

FOLLOWED = ("exposure", "intensity", "age", "span", "age after")


def replay(
    structure: Structure, shape: PassShape, chunk: Chunk, lanes: Lanes, z: Array, settings: Array
) -> Any:
    """By lane: log-likelihood, exposure, ln J, ln P(running) and final condition. By row: exposure."""
    finished = fused(jax.vmap(partial(concluded, structure), (-1, None, -1, -1)))

    def one(carry: Any, tile: Lanes, at: Array) -> Any:
        by_lane, by_row = carry
        own, changing, during, later = _tile_values(structure, shape, tile, z)

        def visit(by_row: Array, seen: Visit) -> Array:
            return by_row.at[seen.place].set(seen.kept * jnp.exp(later), mode="drop")

        now, tally, by_row = walk(
            structure, chunk, tile, settings, own, changing, visit, by_row, fused, during
        )
        sums, inputs = with_predictor(tally.sums, tally.failures, later), system_inputs(chunk, tile)
        value, running = finished(own, settings, inputs, tally._replace(sums=sums))
        packed = jax.vmap(lambda now: ravel_pytree(now)[0], -1, -1)(now)
        out = jnp.concatenate([jnp.stack([loglik(value), sums.exposure, tally.log_ageing, running]), packed])
        return jax.lax.dynamic_update_slice_in_dim(by_lane, out, at, -1), by_row

    width = 4 + ravel_pytree(new_condition(structure))[0].size
    return over_tiles(shape, lanes, one, (jnp.zeros((width, shape.lanes)), jnp.zeros(shape.rows)))


def follow(
    structure: Structure, shape: PassShape, chunk: Chunk, lanes: Lanes, z: Array, settings: Array
) -> Array:
    """By row of the chunk, a column for each of `FOLLOWED`."""

    def keep(terms: Terms) -> Array:
        return jnp.stack([terms.exposure, terms.intensity, terms.age, terms.span])

    def one(by_row: Array, tile: Lanes, at: Array) -> Array:
        own, changing, during, later = _tile_values(structure, shape, tile, z)

        def visit(by_row: Array, seen: Visit) -> Array:
            values = jnp.vstack([seen.kept[:2] * jnp.exp(later), seen.kept[2:], seen.after["age"]])
            return by_row.at[seen.place].set(values.T, mode="drop")

        return walk(structure, chunk, tile, settings, own, changing, visit, by_row, steady=during, keep=keep)[
            2
        ]

    return over_tiles(shape, lanes, one, jnp.zeros((shape.rows, len(FOLLOWED))))


def _tile_values(
    structure: Structure, shape: PassShape, tile: Lanes, z: Array
) -> tuple[Array, Array, Array | None, Number]:
    """Each lane's vector, changing coefficients and steady predictor: for the walk, or else for later."""
    own = z[tile.table[2]].T
    coefficients = own[structure.coefficients]
    changing = coefficients[np.array(shape.changing, int)]
    if tile.x is None:
        return own, changing, None, 0.0
    steady = predictor_of(tile.x, coefficients)
    return (
        (own, changing, steady, 0.0)
        if structure.dynamics or structure.is_silent
        else (own, changing, None, steady)
    )

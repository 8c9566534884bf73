"""Pass through histories at known parameters."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from ...models.arrays import Array
from ...models.likelihood import Sums, loglik, with_predictor
from ...models.step import new_condition
from ...models.structure import Structure
from ..compiling.compiled import fused
from .walk import Chunk, Lanes, PassShape, Visit, over_tiles, predictor_of, walk


def replay(
    structure: Structure, shape: PassShape, chunk: Chunk, lanes: Lanes, z: Array, settings: Array
) -> Any:
    """By lane: log-likelihood, exposure, ln J and final condition. By row of the chunk: exposure."""

    def finished(settings: Array, own: Array, sums: Sums, failures: Array) -> Array:
        return loglik(sums, failures, structure.valued_frailty(own, settings))

    def one(carry: Any, tile: Lanes, at: Array) -> Any:
        by_lane, by_row = carry
        own = z[tile.table[2]].T
        coefficients = own[structure.coefficients]
        steady = 0.0 if tile.x is None else predictor_of(tile.x, coefficients)
        changing = coefficients[np.array(shape.changing, int)]

        def visit(by_row: Array, seen: Visit) -> Array:
            return by_row.at[seen.place].set(seen.terms.exposure * jnp.exp(steady), mode="drop")

        now, tally, by_row = walk(structure, chunk, tile, settings, own, changing, visit, by_row, fused)
        sums = with_predictor(tally.sums, tally.failures, steady)
        value = fused(jax.vmap(finished, (None, -1, -1, -1)))(settings, own, sums, tally.failures)
        packed = jax.vmap(lambda now: ravel_pytree(now)[0], -1, -1)(now)
        out = jnp.concatenate([jnp.stack([value, sums.exposure, tally.log_ageing]), packed])
        return jax.lax.dynamic_update_slice_in_dim(by_lane, out, at, -1), by_row

    width = 3 + ravel_pytree(new_condition(structure))[0].size
    return over_tiles(shape, lanes, one, (jnp.zeros((width, shape.lanes)), jnp.zeros(shape.rows)))

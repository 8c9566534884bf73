"""The log-likelihood with its gradient and Hessian, summed over the lanes of each slot."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ...models.protocol.arrays import Array
from ...models.structure import Structure
from ..compiling.compiled import fused
from .adjoint import adjoint, kept_steps
from .expansion import Expansion
from .forward import forward
from .walk import (
    Chunk,
    Lanes,
    PassShape,
    Point,
    covariates_are_a_factor,
    over_tiles,
    places_at,
    taken,
)

_MOST_FORWARD = 6  # directions through the rows; with more, the adjoint is quicker to compile and to run
_STEPS_IN_A_PRODUCT = 4  # of a CPU's tile: enough rows for a matrix product to repay its start


def has_many_parameters(structure: Structure, changing: int) -> bool:
    covariates = 0 if covariates_are_a_factor(structure) else bool(structure.covariates) + changing
    return structure.n_core + covariates > _MOST_FORWARD


def derivatives(
    structure: Structure, shape: PassShape, chunk: Chunk, lanes: Lanes, z: Array, settings: Array
) -> Array:
    """A row for each slot: the log-likelihood, its gradient and its flattened Hessian."""
    many = has_many_parameters(structure, len(shape.changing))

    def one(carry: Any, tile: Lanes, at: Array) -> Any:
        (totals, room), (_, length, slot), weights = carry, tile.table, None
        point = Point.of(structure, shape, tile, z)
        if many:
            found, room = adjoint(structure, shape, chunk, tile, settings, point, room)
        else:
            found, weights = fused(partial(forward, structure, shape))(chunk, tile, settings, point)
        weight = 1.0 if tile.weight is None else tile.weight
        found, weights = jax.tree.map(
            lambda part: jnp.where((length > 0) & (weight > 0), weight * part, 0.0), (found, weights)
        )
        if shape.pooled:
            return totals.at[0].add(_pooled(structure, shape, chunk, tile, found, weights).stacked()), room
        by_lane = (found if tile.x is None else _by_coefficient(structure, shape, tile, found)).stacked()
        if shape.bucketed:
            return _by_slot(shape, by_lane, slot), room
        return totals.at[slot].add(by_lane.T, mode="promise_in_bounds"), room

    size, room = z.shape[1], kept_steps(structure, shape, settings) if many else None
    return over_tiles(shape, lanes, one, (jnp.zeros((shape.slots, 1 + size + size**2)), room))[0]


def _by_slot(shape: PassShape, by_lane: Array, slot: Array) -> Array:
    """Sums over runs of lanes, by doubling. Unlike atomic additions, they come in one order on every run."""
    lane = jnp.arange(shape.lanes)

    def doubled(turn: Array, sums: Array) -> Array:
        same = (lane + 2**turn < shape.lanes) & (jnp.roll(slot, -(2**turn)) == slot)
        return sums + jnp.where(same, jnp.roll(sums, -(2**turn), axis=1), 0.0)

    sums = jax.lax.fori_loop(0, (shape.run - 1).bit_length(), doubled, by_lane)
    slots = jnp.arange(shape.slots, dtype=slot.dtype)
    heads = jnp.minimum(jnp.searchsorted(slot, slots, method="scan_unrolled"), shape.lanes - 1)
    return jnp.where((slot[heads] == slots)[:, None], sums.T[heads], 0.0)


def _sources(structure: Structure, shape: PassShape, tile: Lanes, size: int) -> tuple[np.ndarray, Array]:
    """For each parameter, the direction that it moves along, and by lane how fast."""
    assert tile.x is not None
    k, q, changing = structure.n_core, len(tile.x), np.array(shape.changing, int)
    source = np.r_[:k, [k] * q, k + 1 + len(changing) : size]
    source[k + changing] = k + 1 + np.arange(len(changing))
    padded = jnp.pad(tile.x, [(k, len(source) - k - q), (0, 0)])
    return source, jnp.where((source == k)[:, None], padded, 1.0)


def _by_coefficient(structure: Structure, shape: PassShape, tile: Lanes, found: Expansion) -> Expansion:
    """The chain rule from each lane's steady predictor to the coefficients."""
    source, factor = _sources(structure, shape, tile, len(found.slope))
    hessian = found.curve[np.ix_(source, source)] * factor * factor[:, None]
    return Expansion(found.value, found.slope[source] * factor, hessian)


def _pooled(
    structure: Structure, shape: PassShape, chunk: Chunk, tile: Lanes, found: Expansion, weights: Array | None
) -> Expansion:
    """The same summed over all lanes, with matrix products for the covariates."""
    total = Expansion(*(each.sum(axis=-1) for each in found))
    if tile.x is None:
        return total
    k, (source, factor) = structure.n_core, _sources(structure, shape, tile, len(found.slope))
    steady, crossed = (source == k)[:, None], factor @ (found.curve[k][source] * factor).T
    hessian = jnp.where(steady, crossed, jnp.where(steady.T, crossed.T, total.curve[np.ix_(source, source)]))
    if weights is not None:
        own = k + np.array(shape.changing)
        placed = np.eye(len(source))[own]
        hessian += placed.T @ _weighted_squares(shape, chunk, tile, weights) @ placed
    return Expansion(total.value, (found.slope[source] * factor).sum(axis=-1), hessian)


def _weighted_squares(shape: PassShape, chunk: Chunk, tile: Lanes, weights: Array) -> Array:
    """The sum over rows of weight * x x', for the covariates that change."""
    q, size = len(shape.changing), shape.steps if shape.bucketed else _STEPS_IN_A_PRODUCT

    def added(turn: Any, total: Any) -> Array:
        steps = (turn * size + jnp.arange(size)).astype(jnp.int32)
        x = taken(chunk.x, places_at(tile, steps[:, None])[1].ravel())
        return total + (x * jax.lax.dynamic_slice_in_dim(weights, turn * size, size).reshape(-1, 1)).T @ x

    if shape.bucketed:
        return added(0, 0.0)
    return jax.lax.fori_loop(0, (tile.table[1, 0] + size - 1) // size, added, jnp.zeros((q, q)))

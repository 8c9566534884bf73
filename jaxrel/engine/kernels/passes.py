"""The compiled passes over histories. Each lane is a system with its own parameters.

Shapes are fixed and loops stop at each tile's longest history, so no size of fleet compiles anew.
Lanes are the last axis of every array.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from ...events import END
from ...models.likelihood import Tally, add_row, failures_at, loglik, shifted, survival
from ...models.protocol import Array
from ...models.step import Condition, Row, new_condition
from ...models.structure import Settings, Structure
from ..compiling.compiled import fused


class Layout(NamedTuple):
    """What fixes a kernel's shapes, beside the model."""

    tile: int
    lanes: int
    rows: int
    slots: int  # parameter vectors in a call
    counts: bool
    changing: tuple[int, ...]  # the covariates that a block holds


class Block(NamedTuple):
    """A stretch of a fleet's rows."""

    gap: Array
    kind: Array
    count: Array
    rate: Array
    x: Array


class Lanes(NamedTuple):
    """Each lane's first row, length and slot, longest first, and its steady covariates."""

    table: Array
    x: Array


def _predictor(x: Array, coefficients: Array) -> Array:
    return (x * coefficients).sum(axis=0)


def _over_tiles(layout: Layout, lanes: Lanes, body: Callable[[Any, Lanes, Array], Any], initial: Any) -> Any:
    def one(index: Array, carry: Any) -> Any:
        at = index * layout.tile
        tile = jax.tree.map(lambda array: jax.lax.dynamic_slice_in_dim(array, at, layout.tile, -1), lanes)
        return body(carry, tile, at)

    used = jnp.count_nonzero(lanes.table[1])
    return jax.lax.fori_loop(0, (used + layout.tile - 1) // layout.tile, one, initial)


def _walk(
    structure: Structure,
    block: Block,
    tile: Lanes,
    settings: Array,
    core: Array,
    coefficients: Array,
    visit: Callable[..., Any],
    notes: Any,
    wrap: Callable[..., Any] = lambda step: step,
) -> tuple[Condition, Tally, Any]:
    """Run a tile through its rows. `visit(notes, index, row, x, exposure)` keeps what else is wanted."""
    first, length, _ = tile.table

    def add(settings: Array, core: Array, now: Condition, tally: Tally, row: Row, predictor: Array) -> Any:
        return add_row(structure, structure.split(core, settings, logged=True), now, tally, row, predictor)

    add_lanes = wrap(jax.vmap(add, (None, -1, -1, -1, -1, -1), -1))

    def one(step: Array, carry: Any) -> Any:
        now, tally, notes = carry
        live = step < length
        index = jnp.where(live, first + step, first)
        taken = jax.tree.map(lambda array: array.at[index].get(mode="promise_in_bounds"), block)
        # A lane past its end sees empty intervals, which change nothing.
        count = None if taken.count is None else jnp.where(live, taken.count, 0.0)
        row = Row(jnp.where(live, taken.gap, 0.0), jnp.where(live, taken.kind, END), taken.rate, count)
        x = None if taken.x is None else taken.x.T
        predictor = None if x is None else _predictor(x, coefficients)
        now, tally, exposure = add_lanes(settings, core, now, tally, row, predictor)
        return now, tally, visit(notes, jnp.where(live, index, len(block.gap)), row, x, exposure)

    start = new_condition(structure, Settings(*settings).first_rate), Tally(*jnp.zeros(len(Tally._fields)))
    start = jax.tree.map(lambda value: jnp.broadcast_to(value[..., None], (*value.shape, len(first))), start)
    return jax.lax.fori_loop(jnp.int32(0), length[0], one, (*start, notes))


def replay(
    structure: Structure, layout: Layout, block: Block, lanes: Lanes, z: Array, settings: Array
) -> Any:
    """By lane: log-likelihood, exposure, ln J and final condition. By row of the block: exposure."""

    def one(carry: Any, tile: Lanes, at: Array) -> Any:
        by_lane, by_row = carry
        own = z[tile.table[2]].T
        coefficients = own[structure.coefficients]
        steady = 0.0 if tile.x is None else _predictor(tile.x, coefficients)
        changing = coefficients[np.array(layout.changing, int)]

        def visit(by_row: Array, index: Array, row: Row, x: Array, exposure: Array) -> Array:
            return by_row.at[index].set(exposure * jnp.exp(steady), mode="drop")

        now, tally, by_row = _walk(structure, block, tile, settings, own, changing, visit, by_row, fused)
        tally = shifted(tally, steady)
        value = fused(jax.vmap(partial(loglik, structure)))(tally, own[-1])
        packed = jax.vmap(lambda now: ravel_pytree(now)[0], -1, -1)(now)
        out = jnp.concatenate([jnp.stack([value, tally.exposure, tally.log_ageing]), packed])
        return jax.lax.dynamic_update_slice_in_dim(by_lane, out, at, -1), by_row

    width = 3 + ravel_pytree(new_condition(structure))[0].size
    return _over_tiles(layout, lanes, one, (jnp.zeros((width, layout.lanes)), jnp.zeros(layout.rows)))


def derivatives(
    structure: Structure, layout: Layout, block: Block, lanes: Lanes, z: Array, settings: Array
) -> Array:
    """By slot, summed over its lanes: the log-likelihood, its gradient and its flattened Hessian."""

    def one(sums: Array, tile: Lanes, at: Array) -> Array:
        _, length, slot = tile.table
        parts = fused(partial(_lane_derivatives, structure, layout))(block, tile, settings, z[slot].T)
        value, gradient, hessian = (jnp.where(length > 0, part, 0.0) for part in parts)
        if tile.x is None:
            return sums.at[slot].add(_stacked(value, gradient, hessian).T, mode="promise_in_bounds")
        return _through_predictor(structure, layout, sums, tile, value, gradient, hessian)

    size = z.shape[1]
    return _over_tiles(layout, lanes, one, jnp.zeros((layout.slots, 1 + size + size**2))).T


def _stacked(value: Array, gradient: Array, hessian: Array) -> Array:
    return jnp.concatenate([value[None], gradient, hessian.reshape(-1, *value.shape)])


def _lane_derivatives(
    structure: Structure, layout: Layout, block: Block, tile: Lanes, settings: Array, z: Array
) -> Any:
    """In the core, the steady covariates' predictor, each changing covariate and the frailty.

    Only the core goes through autodiff, whose cost grows with the square of its size. The coefficients
    enter through exp(x . b), so their derivatives are moments of x weighted by exposure.
    """
    k, coefficients, width = structure.n_core, z[structure.coefficients], z.shape[1]
    q, changing = len(layout.changing), coefficients[np.array(layout.changing, int)]

    def visit(moments: Any, index: Array, row: Row, x: Array, exposure: Array) -> Any:
        if x is None:
            return moments
        at_failures, first, second = moments
        squares = jax.lax.stop_gradient(exposure) * x * x[:, None]
        return at_failures + failures_at(row) * x, first + exposure * x, second + squares

    def sums(core: Array) -> Any:
        empty = jnp.zeros((q, width)), jnp.zeros((q, width)), jnp.zeros((q, q, width))
        _, tally, moments = _walk(structure, block, tile, settings, core, changing, visit, empty)
        if tile.x is None:
            return tally, moments
        steady = _predictor(tile.x, coefficients)
        tally, first, second = shifted(tally, steady), *(each * jnp.exp(steady) for each in moments[1:])
        return tally, (
            jnp.concatenate([tally.failures[None], moments[0]]),
            jnp.concatenate([tally.exposure[None], first]),
            _blocks(tally.exposure[None, None], first[None], second),
        )

    (tally, (at_failures, first, second)), (slope, (_, mixed, _)), (curve, _) = _to_second_order(sums, z[:k])

    def tail(failures: Array, point: Array) -> Any:
        def function(point: Array) -> Array:
            return survival(structure, failures, point[0], point[1])

        return _to_second_order(function, point)

    rest, rest_slope, rest_curve = jax.vmap(tail, -1, -1)(tally.failures, jnp.stack([tally.exposure, z[-1]]))
    exposure_slope = jnp.concatenate([slope.exposure, first])
    exposure_curve = _blocks(curve.exposure, mixed, second)
    gradient = jnp.concatenate([slope.events, at_failures]) + rest_slope[0] * exposure_slope
    hessian = jnp.pad(curve.events, [(0, len(first))] * 2 + [(0, 0)]) + rest_slope[0] * exposure_curve
    if structure.frailty:
        hessian += rest_curve[0, 0] * exposure_slope * exposure_slope[:, None]
        gradient = jnp.concatenate([gradient, rest_slope[1:]])
        hessian = _blocks(hessian, rest_curve[0, 1] * exposure_slope[:, None], rest_curve[1:, 1:])
    return tally.events + tally.predictor + rest, gradient, hessian


def _blocks(corner: Array, side: Array, far: Array) -> Array:
    """A symmetric matrix from its three blocks."""
    return jnp.concatenate(
        [jnp.concatenate([corner, side], 1), jnp.concatenate([side.swapaxes(0, 1), far], 1)]
    )


def _to_second_order(function: Callable[[Array], Any], point: Array) -> tuple[Any, Any, Any]:
    """Values, gradients and Hessians along the first axis, by forward mode over the pairs i <= j."""
    size = len(point)
    i, j = np.triu_indices(size)
    pair = np.zeros((size, size), int)
    pair[i, j] = pair[j, i] = np.arange(len(i))
    unit = np.eye(size).reshape(size, size, *[1] * (point.ndim - 1))

    def along(a: Array, b: Array) -> Any:
        a, b = jnp.broadcast_to(a, point.shape), jnp.broadcast_to(b, point.shape)
        (value, slope), (_, curve) = jax.jvp(lambda at: jax.jvp(function, (at,), (a,)), (point,), (b,))
        return value, slope, curve

    value, slope, curve = jax.vmap(along, out_axes=(None, 0, 0))(unit[i], unit[j])
    return value, jax.tree.map(lambda s: s[np.diag(pair)], slope), jax.tree.map(lambda c: c[pair], curve)


def _through_predictor(
    structure: Structure,
    layout: Layout,
    sums: Array,
    tile: Lanes,
    value: Array,
    gradient: Array,
    hessian: Array,
) -> Array:
    """The chain rule from each lane's predictor to the coefficients, and the sum by slot."""
    k, q, (_, length, slot) = structure.n_core, len(tile.x), tile.table
    own = k + 1 + np.arange(len(layout.changing))
    source = np.r_[:k, [k] * q, k + 1 + len(own) : len(gradient)]
    source[k + np.array(layout.changing, int)] = own
    steady = (source == k)[:, None]
    factor = jnp.where(steady, jnp.pad(tile.x, [(k, len(source) - k - q), (0, 0)]), 1.0)
    gradient, wide = gradient[source] * factor, hessian[:, source] * factor

    def by_lane() -> Array:
        return sums.at[slot].add(_stacked(value, gradient, wide[source] * factor[:, None]).T)

    def by_product() -> Array:
        hessian = jnp.where(steady, factor @ wide[k].T, wide.sum(-1)[source])
        return sums.at[slot[0]].add(_stacked(value.sum(), gradient.sum(-1), hessian))

    if steady.sum() < 4:
        return by_lane()
    return jax.lax.cond(((slot == slot[0]) | (length == 0)).all(), by_product, by_lane)

"""The log-likelihood with its gradient and Hessian, in one pass over the histories."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...models.likelihood import Sums, concluded, failures_at, finish, with_predictor
from ...models.protocol.arrays import Array
from ...models.structure import Structure
from ...models.valuing import valued_frailty, valued_life
from ..compiling.compiled import fused
from .walk import Chunk, Lanes, PassShape, Visit, over_tiles, predictor_of, system_inputs, walk

_WORTH_A_PRODUCT = 4  # steady covariates; with fewer, summing lane by lane is as quick as a matrix product


class Expansion(NamedTuple):
    """Something to second order. `slope` has one more leading axis than `value`, and `curve` two."""

    value: Any
    slope: Any
    curve: Any


def derivatives(
    structure: Structure, shape: PassShape, chunk: Chunk, lanes: Lanes, z: Array, settings: Array
) -> Array:
    """By slot, summed over its lanes: the log-likelihood, its gradient and its flattened Hessian."""

    def one(totals: Array, tile: Lanes, at: Array) -> Array:
        _, length, slot = tile.table
        parts = fused(partial(_lane_derivatives, structure, shape))(chunk, tile, settings, z[slot].T)
        weight = 1.0 if tile.weight is None else tile.weight
        value, gradient, hessian = (
            jnp.where((length > 0) & (weight > 0), weight * part, 0.0) for part in parts
        )
        if tile.x is None:
            return totals.at[slot].add(stacked(value, gradient, hessian).T, mode="promise_in_bounds")
        return _through_predictor(structure, shape, totals, tile, Expansion(value, gradient, hessian))

    size = z.shape[1]
    return over_tiles(shape, lanes, one, jnp.zeros((shape.slots, 1 + size + size**2))).T


def stacked(value: Array, gradient: Array, hessian: Array) -> Array:
    return jnp.concatenate([value[None], gradient, hessian.reshape(-1, *value.shape)])


def _lane_derivatives(
    structure: Structure, shape: PassShape, chunk: Chunk, tile: Lanes, settings: Array, z: Array
) -> Expansion:
    """Each lane's log-likelihood (lanes), gradient (n, lanes) and Hessian (n, n, lanes).

    The n directions are the core parameters; if there are covariates, the predictor of all the steady ones
    and the coefficient of each changing one; and then the frailty's parameters.
    """
    if structure.is_silent:
        return _all_by_autodiff(structure, shape, chunk, tile, settings, z)
    expanded = _sums_by_autodiff if structure.dynamics else _sums_by_moments
    sums, failures = expanded(structure, shape, chunk, tile, settings, z)
    n_sums, first = len(Sums._fields), structure.coefficients.stop

    def finished(failures: Array, inputs: Array, point: Array) -> Array:
        own = jnp.concatenate([jnp.zeros(first), point[n_sums:]])
        given = structure, own, settings, inputs
        return finish(Sums(*point[:n_sums]), failures, valued_frailty(*given), valued_life(*given))

    def one(failures: Array, inputs: Any, point: Array) -> Expansion:
        return to_second_order(partial(finished, failures, inputs), point)

    point = jnp.concatenate([jnp.stack(sums.value), z[first:]])
    outer = jax.vmap(one, -1, -1)(failures, system_inputs(chunk, tile), point)
    return _chained(outer, sums)


def _all_by_autodiff(
    structure: Structure, shape: PassShape, chunk: Chunk, tile: Lanes, settings: Array, z: Array
) -> Expansion:
    """The same where the sums are not enough, since the end of a history is passed through again."""
    k, coefficients, rest = structure.n_core, z[structure.coefficients], z[structure.coefficients.stop :]
    steady = jnp.zeros((0, z.shape[1])) if tile.x is None else predictor_of(tile.x, coefficients)[None]

    def whole(point: Array) -> Array:
        core, during, changing, rest = jnp.split(point, np.cumsum([k, len(steady), len(shape.changing)]))
        predictor = None if tile.x is None else during[0]
        tally = walk(structure, chunk, tile, settings, core, changing, lambda *_: (), (), steady=predictor)[1]
        own, inputs = jnp.concatenate([core, coefficients, rest]), system_inputs(chunk, tile)
        return jax.vmap(partial(concluded, structure), (-1, None, -1, -1))(own, settings, inputs, tally)[0]

    changing = coefficients[np.array(shape.changing, int)]
    return to_second_order(whole, jnp.concatenate([z[:k], steady, changing, rest]))


def _chained(outer: Expansion, inner: Expansion) -> Expansion:
    """The chain rule, for a function of the `inner` sums and then of further parameters."""
    n = len(inner.value)

    def through(weights: Array, terms: Sums) -> Array:
        return sum(weights[at] * term for at, term in enumerate(terms))  # type: ignore[return-value]

    # For each argument of the outer function, how its slope moves along the inner directions.
    pulled = [through(row, inner.slope) for row in outer.curve]
    gradient = through(outer.slope, inner.slope)
    hessian = through(outer.slope, inner.curve) + sum(
        pulled[at] * inner.slope[at][:, None] for at in range(n)
    )
    if len(pulled) == n:
        return Expansion(outer.value, gradient, hessian)
    hessian = _blocks(hessian, jnp.stack(pulled[n:], 1), outer.curve[n:, n:])
    return Expansion(outer.value, jnp.concatenate([gradient, outer.slope[n:]]), hessian)


def _sums_by_autodiff(
    structure: Structure, shape: PassShape, chunk: Chunk, tile: Lanes, settings: Array, z: Array
) -> tuple[Expansion, Array]:
    """Each lane's sums to second order, and its failures, for covariates that are no mere factor."""
    k, coefficients = structure.n_core, z[structure.coefficients]
    steady = jnp.zeros((0, z.shape[1])) if tile.x is None else predictor_of(tile.x, coefficients)[None]

    def walked(point: Array) -> Any:
        during = None if tile.x is None else point[k]
        tally = walk(
            structure, chunk, tile, settings, point[:k], point[k + 1 :], lambda *_: (), (), steady=during
        )[1]
        return tally.sums, tally.failures

    found = to_second_order(
        walked, jnp.concatenate([z[:k], steady, coefficients[np.array(shape.changing, int)]])
    )
    return Expansion(*(sums for sums, _ in found)), found.value[1]


def _sums_by_moments(
    structure: Structure, shape: PassShape, chunk: Chunk, tile: Lanes, settings: Array, z: Array
) -> tuple[Expansion, Array]:
    """The same, more cheaply, for covariates that are.

    Only the core goes through autodiff, whose cost grows with the square of its size. The coefficients
    enter through exp(x . b), so their derivatives are moments of x weighted by exposure.
    """
    coefficients, width = z[structure.coefficients], z.shape[1]
    q, changing = len(shape.changing), coefficients[np.array(shape.changing, int)]

    def visit(moments: Any, seen: Visit) -> Any:
        if (x := seen.x) is None:
            return moments
        (at_failures, first, second), exposure = moments, seen.kept
        squares = jax.lax.stop_gradient(exposure) * x * x[:, None]
        return at_failures + failures_at(seen.row) * x, first + exposure * x, second + squares

    def walked(core: Array) -> Any:
        empty = jnp.zeros((q, width)), jnp.zeros((q, width)), jnp.zeros((q, q, width))
        _, tally, moments = walk(structure, chunk, tile, settings, core, changing, visit, empty)
        if tile.x is None:
            return tally.sums, tally.failures, moments
        steady = predictor_of(tile.x, coefficients)
        sums = with_predictor(tally.sums, tally.failures, steady)
        first, second = (each * jnp.exp(steady) for each in moments[1:])
        moments = (
            jnp.concatenate([tally.failures[None], moments[0]]),
            jnp.concatenate([sums.exposure[None], first]),
            _blocks(sums.exposure[None, None], first[None], second),
        )
        return sums, tally.failures, moments

    found = to_second_order(walked, z[: structure.n_core])
    sums, failures, (at_failures, first, second) = found.value
    (slope, _, (_, mixed, _)), curve, more = found.slope, found.curve[0], len(first)
    slopes = jax.tree.map(lambda each: jnp.pad(each, [(0, more), (0, 0)]), slope)._replace(
        events=jnp.concatenate([slope.events, at_failures]), exposure=jnp.concatenate([slope.exposure, first])
    )
    curves = jax.tree.map(lambda each: jnp.pad(each, [(0, more), (0, more), (0, 0)]), curve)
    return Expansion(sums, slopes, curves._replace(exposure=_blocks(curve.exposure, mixed, second))), failures


def _blocks(corner: Array, side: Array, far: Array) -> Array:
    """A symmetric matrix from its three blocks."""
    return jnp.concatenate(
        [jnp.concatenate([corner, side], 1), jnp.concatenate([side.swapaxes(0, 1), far], 1)]
    )


def to_second_order(function: Callable[[Array], Any], point: Array) -> Expansion:
    """Values, gradients and Hessians along the first axis, by forward mode over the pairs i <= j."""
    size = len(point)
    i, j = np.triu_indices(size)
    pair = np.zeros((size, size), int)
    pair[i, j] = pair[j, i] = np.arange(len(i))
    unit = np.eye(size).reshape(size, size, *[1] * (point.ndim - 1))

    def along(a: Any, b: Any) -> Any:
        a, b = jnp.broadcast_to(a, point.shape), jnp.broadcast_to(b, point.shape)
        (value, slope), (_, curve) = jax.jvp(lambda at: jax.jvp(function, (at,), (a,)), (point,), (b,))
        return value, slope, curve

    value, slope, curve = jax.vmap(along, out_axes=(None, 0, 0))(unit[i], unit[j])
    return Expansion(
        value, jax.tree.map(lambda s: s[np.diag(pair)], slope), jax.tree.map(lambda c: c[pair], curve)
    )


def _through_predictor(
    structure: Structure, shape: PassShape, totals: Array, tile: Lanes, by_lane: Expansion
) -> Array:
    """The chain rule from each lane's predictor to the coefficients, and the sum by slot."""
    assert tile.x is not None
    value, gradient, hessian = by_lane
    k, q, (_, length, slot) = structure.n_core, len(tile.x), tile.table
    own = k + 1 + np.arange(len(shape.changing))
    source = np.r_[:k, [k] * q, k + 1 + len(own) : len(gradient)]
    source[k + np.array(shape.changing, int)] = own
    steady = (source == k)[:, None]
    factor = jnp.where(steady, jnp.pad(tile.x, [(k, len(source) - k - q), (0, 0)]), 1.0)
    gradient, wide = gradient[source] * factor, hessian[:, source] * factor

    def by_scatter() -> Array:
        return totals.at[slot].add(stacked(value, gradient, wide[source] * factor[:, None]).T)

    def by_product() -> Array:
        hessian = jnp.where(steady, factor @ wide[k].T, wide.sum(-1)[source])
        return totals.at[slot[0]].add(stacked(value.sum(), gradient.sum(-1), hessian))

    if steady.sum() < _WORTH_A_PRODUCT:
        return by_scatter()
    return jax.lax.cond(((slot == slot[0]) | (length == 0)).all(), by_product, by_scatter)

"""Each lane's derivatives in one pass forward. Its cost grows with the square of the parameters, or more."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ...models.likelihood import Sums, concluded, failures_at, finish, with_predictor
from ...models.protocol.arrays import Array
from ...models.structure import Structure
from ...models.valuing import valued_frailty, valued_life
from .expansion import Expansion, blocks, chained, expanded, seeded
from .jets import Jet, Traced, like
from .walk import (
    Chunk,
    Lanes,
    PassShape,
    Point,
    Progress,
    Seen,
    any_seen,
    covariates_are_a_factor,
    over_rows,
    started,
    stepped,
    system_inputs,
)


class _Moments(NamedTuple):
    """Sums over rows of the changing covariates x."""

    at_failures: Array
    first: Array  # of exposure * x; then the same with the exposure's slope in each core parameter
    second: Array  # of exposure * x x'; or in a pooled call each step's exposure, for a matrix product


def forward(
    structure: Structure, shape: PassShape, chunk: Chunk, tile: Lanes, settings: Array, point: Point
) -> tuple[Expansion, Array | None]:
    """Each lane's log-likelihood to second order, in the directions of `point`.

    In a pooled call the Hessian may lack the changing covariates' sum of weight * x x' over the rows.
    Those weights then come second, by step and lane.
    """
    inputs, (jets, moments) = (
        system_inputs(chunk, tile),
        _walked(structure, shape, chunk, tile, settings, point),
    )
    tally, size = jets.tally, len(jax.tree.leaves(point))
    if structure.is_silent:  # the sums are not enough, since the end of a history is passed through again
        args = settings, inputs, _seeded(point), tally
        return Expansion.of(Traced(partial(ended, structure), *args).densely(*args), size), None

    def finished(*own: Array) -> Array:
        def one(inputs: Array | None, failures: Array, sums: Sums, rest: tuple[Array, ...]) -> Array:
            given: Any = structure, (*[0.0] * structure.coefficients.stop, *rest), settings, inputs
            return finish(sums, failures, valued_frailty(*given), valued_life(*given))

        return jax.vmap(one, -1)(inputs, tally.failures.value, Sums(*own[:n_sums]), own[n_sums:])

    n_sums = len(Sums._fields)
    if covariates_are_a_factor(structure) and point.steady is not None:
        sums = _with_covariates(shape, point, tally.sums, tally.failures.value, moments)
    else:
        sums = [Expansion.of(each, size - len(point.rest)) for each in tally.sums]
    outer = expanded(finished, [*(each.value for each in sums), *point.rest])
    weights = None
    if moments and shape.pooled:
        weights = moments.second * Sums(*outer.slope[:n_sums]).exposure * jnp.exp(point.steady)
    return chained(outer, sums), weights


def ended(structure: Structure, settings: Array, inputs: Array | None, point: Point, tally: Any) -> Array:
    """Each lane's log-likelihood, from a tally that has taken in all the covariates."""

    def one(inputs: Array | None, point: Point, tally: Any) -> Array:
        z = jnp.array([*point.core, *[0.0] * len(structure.covariates), *point.rest])
        return concluded(structure, z, settings, inputs, tally)[0]

    return jax.vmap(one, -1)(inputs, point, tally)


def _seeded(point: Point) -> Point:
    leaves, tree = jax.tree.flatten(point)
    return jax.tree.unflatten(tree, seeded(leaves))


def _walked(
    structure: Structure, shape: PassShape, chunk: Chunk, tile: Lanes, settings: Array, point: Point
) -> tuple[Any, _Moments | None]:
    """The progress as jets. Covariates that are a mere factor get no direction: they have moments instead."""
    moving, moments, width = _seeded(point), None, tile.table.shape[1]
    k, q = len(point.core), len(point.changing)
    if covariates_are_a_factor(structure):
        moving = moving._replace(steady=None, changing=jnp.array(point.changing))
        second = jnp.zeros((shape.steps, width) if shape.pooled else (q, q, width))
        moments = _Moments(jnp.zeros((q, width)), jnp.zeros((1 + k, q, width)), second) if q else None

    def step(progress: Progress, seen: Seen, point: Point) -> tuple[Progress, Array]:
        after, terms = stepped(structure, settings, progress, seen, point)
        return after, terms.exposure

    start = started(structure, settings, width)
    args = start, any_seen(chunk, tile), moving
    traced = Traced(step, *args)
    start = traced.carried(*args)

    def one(carry: Any, seen: Seen) -> Any:
        progress, exposure = traced(carry[0], seen, moving)
        return like(start, progress), carry[1] and _added(shape, carry[1], seen, exposure)

    return over_rows(shape, chunk, tile, one, (start, moments))


def _added(shape: PassShape, moments: _Moments, seen: Seen, exposure: Jet) -> _Moments:
    x, weights = seen.x, [exposure.value, *(exposure.term((at,)) for at in range(len(moments.first) - 1))]
    assert x is not None
    if shape.pooled:
        second = jax.lax.dynamic_update_index_in_dim(moments.second, exposure.value, seen.step, 0)
    else:
        second = moments.second + exposure.value * x * x[:, None]
    first = moments.first + jnp.stack(weights)[:, None] * x
    return _Moments(moments.at_failures + failures_at(seen.row) * x, first, second)


def _with_covariates(
    shape: PassShape, point: Point, sums: Any, failures: Array, moments: _Moments | None
) -> list[Expansion]:
    """The sums' expansions with the covariates' directions, which they enter through exp(x . b)."""
    k, q, steady = len(point.core), len(point.changing), Jet.seed(point.steady, len(point.core))
    sums = Traced(with_predictor, sums, failures, steady)(sums, failures, steady)
    events, exposure = (Expansion.of(each, k + 1) for each in (sums.events, sums.exposure))
    if moments is None:
        return [events, exposure]
    first = moments.first * jnp.exp(steady.value)
    second = jnp.zeros((q, q, len(failures))) if shape.pooled else moments.second * jnp.exp(steady.value)
    events = events._replace(
        slope=jnp.concatenate([events.slope, moments.at_failures]),
        curve=jnp.pad(events.curve, [(0, q), (0, q), (0, 0)]),
    )
    exposure = exposure._replace(
        slope=jnp.concatenate([exposure.slope, first[0]]),
        curve=blocks(exposure.curve, jnp.concatenate([first[1:], first[:1]]), second),
    )
    return [events, exposure]

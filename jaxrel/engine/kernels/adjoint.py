"""Each lane's derivatives where there are many parameters: forward mode over reverse mode.

Reverse mode cannot go through a loop of unknown length, so the three sweeps are written out. The first keeps
the progress before each row. The second goes back, and keeps the slope of the log-likelihood in the progress
after each row. The third adds up each row's curvature along the parameters. A row then costs the number of
parameters times its own work, and not their square times that.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...models.protocol.arrays import Array
from ...models.structure import Structure
from ..compiling.compiled import fused
from .expansion import Expansion
from .forward import ended
from .jets import Jet, Traced
from .walk import (
    Chunk,
    Lanes,
    PassShape,
    Point,
    Progress,
    Seen,
    any_seen,
    over_rows,
    started,
    stepped,
    system_inputs,
)

Leaves = list[Any]  # of a `Progress`; None in place of those that do not depend on the parameters


class _Totals(NamedTuple):
    """What the third sweep carries. The directions are the first axis of all but `progress`."""

    progress: Any
    slopes: Any
    gradient: Array
    hessian: Array


def kept_steps(structure: Structure, shape: PassShape, settings: Array) -> tuple[Leaves, Leaves]:
    """Places for the progress at every step, and for the slope in it. Tiles use them in turn."""
    start = jax.tree.leaves(started(structure, settings, shape.tile))
    return jax.tree.map(lambda each: jnp.zeros((shape.steps, *each.shape)), (start, start))


def adjoint(
    structure: Structure,
    shape: PassShape,
    chunk: Chunk,
    tile: Lanes,
    settings: Array,
    point: Point,
    room: tuple[Leaves, Leaves],
) -> tuple[Expansion, tuple[Leaves, Leaves]]:
    """Each lane's log-likelihood to second order in the directions of `point`, and `room` as it was left."""
    start, tree = jax.tree.flatten(started(structure, settings, shape.tile))
    vector, inputs = jnp.stack(jax.tree.leaves(point)), system_inputs(chunk, tile)
    edges = np.cumsum([len(point.core), point.steady is not None, len(point.changing)])

    def parted(vector: Array) -> Point:
        core, steady, changing, rest = jnp.split(vector, edges)
        return Point(core, steady[0] if len(steady) else None, changing, rest)

    @jax.jit  # so that the model is traced once for all the sweeps
    def step(progress: Leaves, vector: Array, settings: Array, seen: Seen) -> Leaves:
        before: Progress = jax.tree.unflatten(tree, progress)
        return jax.tree.leaves(stepped(structure, settings, before, seen, parted(vector))[0])

    def end(progress: Leaves, vector: Array) -> Leaves:
        return [ended(structure, settings, inputs, parted(vector), jax.tree.unflatten(tree, progress).tally)]

    args = start, Jet.seed(vector, 0), settings, any_seen(chunk, tile)
    moves = [bool(each.terms) for each in Traced(step, *args).carried(*args)]

    def moving(progress: Leaves) -> Leaves:
        return [each if own else None for each, own in zip(progress, moves, strict=True)]

    def pulled(before: Leaves, pull: Leaves, *given: Any) -> Leaves:
        return jax.vjp(lambda own: moving(step(_over(before, own), *given)), moving(before))[1](pull)[0]

    def onwards(carry: Any, seen: Seen) -> Any:
        return fused(step)(carry[0], vector, settings, seen), _put(carry[1], seen, carry[0])

    def backwards(carry: Any, seen: Seen) -> Any:
        pull = fused(pulled)(_got(befores, seen), carry[0], vector, settings, seen)
        return pull, _put(carry[1], seen, carry[0])

    def gathered(
        chunk: Chunk, tile: Lanes, vector: Array, settings: Array, start: Leaves, pulls: Leaves
    ) -> Any:
        def one(totals: _Totals, seen: Seen) -> _Totals:
            return _bent(partial(step, settings=settings, seen=seen), vector, totals, _got(pulls, seen))

        slopes = jax.tree.map(lambda each: jnp.zeros((len(vector), *each.shape)), moving(start))
        empty = _Totals(start, slopes, jnp.zeros_like(vector), jnp.zeros((len(vector), *vector.shape)))
        return over_rows(shape, chunk, tile, one, empty)

    last, befores = over_rows(shape, chunk, tile, onwards, (start, room[0]))
    pull = jax.grad(lambda own: end(_over(last, own), vector)[0].sum())(moving(last))
    _, pulls = over_rows(shape, chunk, tile, backwards, (pull, moving(room[1])), backwards=True)
    totals = fused(gathered)(chunk, tile, vector, settings, start, pulls)
    (value,), _, gradient, hessian = _bent(end, vector, totals, [jnp.ones(shape.tile)])
    return Expansion(value, gradient, hessian), (befores, _over(room[1], pulls))


def _bent(
    function: Callable[[Leaves, Array], Leaves], vector: Array, totals: _Totals, pull: Leaves
) -> _Totals:
    """Through `function(progress, vector)`, in whose result the log-likelihood has the slope `pull`."""

    def those_of(pattern: Leaves, leaves: Leaves) -> Leaves:
        return [None if own is None else each for each, own in zip(leaves, pattern, strict=True)]

    def passed(own: Leaves, vector: Array) -> tuple[Leaves, Leaves]:
        after = function(_over(totals.progress, own), vector)
        return those_of(pull, after), after

    def sloped(own: Leaves, vector: Array) -> Any:
        moved, back, after = jax.vjp(passed, own, vector, has_aux=True)
        return (moved, *back(pull)), after

    own = those_of(totals.slopes, totals.progress)
    (_, _, direct), along, after = jax.linearize(sloped, own, vector, has_aux=True)
    units = jnp.broadcast_to(jnp.eye(len(vector))[..., None], totals.hessian.shape)
    slopes, through, curve = jax.vmap(_worked_out(along, vector))(totals.slopes, units)
    for left, right in zip(jax.tree.leaves(through), jax.tree.leaves(totals.slopes), strict=True):
        curve += (left[:, None] * right).reshape(*curve.shape[:2], -1, curve.shape[2]).sum(axis=2)
    return _Totals(after, slopes, totals.gradient + direct, totals.hessian + curve)


def _worked_out(tree: Any, vector: Array) -> Any:
    """The same numbers, which XLA will now work out once, and not again for each direction.

    It repeats cheap operations wherever their result is used, but never a division.
    """
    one = jnp.where(vector[0, 0] == -1.2345e300, 2.0, 1.0)
    return jax.tree.map(lambda each: each / one if jnp.result_type(each) == jnp.float64 else each, tree)


def _over(leaves: Leaves, own: Leaves) -> Leaves:
    return [each if new is None else new for each, new in zip(leaves, own, strict=True)]


def _put(room: Leaves, seen: Seen, own: Leaves) -> Leaves:
    return jax.tree.map(
        lambda all_, one: jax.lax.dynamic_update_index_in_dim(all_, one, seen.step, 0), room, own
    )


def _got(room: Leaves, seen: Seen) -> Leaves:
    return jax.tree.map(lambda each: jax.lax.dynamic_index_in_dim(each, seen.step, 0, False), room)

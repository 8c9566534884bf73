"""The loops that every pass over histories shares. Each lane is a system with its own parameters.

On a CPU, small tiles of lanes stay in the cache, and each loop stops at its tile's longest history. So no
size of fleet compiles anew. A GPU would wait for the host on every turn of such a loop. There a call is one
bucket: its rows are laid out by step and then by lane, and its loop has a length that the compiler knows.
Lanes are the last axis of every array.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ...events import END
from ...models.intensity import Condition, Row
from ...models.likelihood import Tally, add_row
from ...models.protocol.arrays import Array
from ...models.step import Terms, new_condition
from ...models.structure import Structure
from ...models.valuing import first_rate_of, split


class PassShape(NamedTuple):
    """What fixes a kernel's shapes, beside the model."""

    tile: int
    lanes: int
    rows: int
    slots: int  # parameter vectors in a call
    counts: bool
    changing: tuple[int, ...]  # the covariates that a chunk holds
    weighted: bool
    bucketed: bool = False
    steps: int = 0  # room for the longest history, in a bucket or where a kernel keeps every step
    run: int = 0  # in a bucket, the most lanes of one slot
    pooled: bool = False  # all lanes are in the first slot
    hasty: bool = False  # see `compiled.run`


class Chunk(NamedTuple):
    """A stretch of a fleet's rows."""

    gap: Array
    kind: Array
    counted: Array | None
    rate: Array | None
    x: Array | None  # the covariates that change within a system
    inputs: Array | None


class Lanes(NamedTuple):
    """The systems of one call: the longest first, or in a bucket those of each slot side by side."""

    table: Array  # each lane's first row, number of rows, and slot
    x: Array | None  # the covariates that do not change
    weight: Array | None


class Seen(NamedTuple):
    """One row of each lane of a tile."""

    step: Array
    place: Array  # of each lane's row in the chunk; past its end for a lane that has finished
    row: Row
    x: Array | None


class Progress(NamedTuple):
    """All that a history carries from one row to the next."""

    now: Condition
    tally: Tally


class Point(NamedTuple):
    """Each lane's parameters, one array for each direction in which derivatives are taken."""

    core: Any
    steady: Any  # the predictor of all the covariates that do not change; None without covariates
    changing: Any  # the coefficient of each one that does
    rest: Any  # what only the end of a history needs, such as the frailty's

    @staticmethod
    def of(structure: Structure, shape: PassShape, tile: Lanes, z: Array) -> "Point":
        own = z[tile.table[2]].T
        coefficients = own[structure.coefficients]
        return Point(
            tuple(own[: structure.n_core]),
            None if tile.x is None else predictor_of(tile.x, coefficients),
            tuple(coefficients[at] for at in shape.changing),
            tuple(own[structure.coefficients.stop :]),
        )


def predictor_of(x: Array, coefficients: Array) -> Array:
    return (x * coefficients).sum(axis=0)


def system_inputs(chunk: Chunk, tile: Lanes) -> Array | None:
    """Each lane's first row of inputs, for those that hold throughout a system."""
    return None if chunk.inputs is None else chunk.inputs[tile.table[0]].T


def over_tiles(shape: PassShape, lanes: Lanes, body: Callable[[Any, Lanes, Any], Any], initial: Any) -> Any:
    """Folds `body(carry, tile, its first lane)` over the tiles that hold any system."""
    if shape.bucketed:
        return body(initial, lanes, 0)

    def one(index: Array, carry: Any) -> Any:
        at = index * shape.tile
        tile = jax.tree.map(lambda array: jax.lax.dynamic_slice_in_dim(array, at, shape.tile, -1), lanes)
        return body(carry, tile, at)

    used = jnp.count_nonzero(lanes.table[1])
    return jax.lax.fori_loop(0, (used + shape.tile - 1) // shape.tile, one, initial)


def places_at(tile: Lanes, step: Array) -> tuple[Array, Array]:
    """Whether each lane has a row at this step, and that row of the chunk. If it has none, its first."""
    first, length, _ = tile.table
    return step < length, jnp.where(step < length, first + step, first)


def taken(rows: Any, places: Array) -> Any:
    return jax.tree.map(lambda array: array.at[places].get(mode="promise_in_bounds"), rows)


def _seen(chunk: Chunk, tile: Lanes, step: Array, bucket: Chunk | None) -> Seen:
    live, place = places_at(tile, step)
    own = taken(chunk, place) if bucket is None else jax.tree.map(lambda array: array[step], bucket)
    # A lane past its end sees empty intervals, which change nothing.
    count = None if own.counted is None else jnp.where(live, own.counted, 0.0)
    x, inputs = (None if each is None else each.T for each in (own.x, own.inputs))
    row = Row(jnp.where(live, own.gap, 0.0), jnp.where(live, own.kind, END), own.rate, count, inputs)
    return Seen(step, jnp.where(live, place, len(chunk.gap)), row, x)


def any_seen(chunk: Chunk, tile: Lanes) -> Seen:
    """The shapes of what a step sees."""
    return jax.eval_shape(_seen, chunk, tile, jnp.int32(0), None)


def over_rows(
    shape: PassShape,
    chunk: Chunk,
    tile: Lanes,
    body: Callable[[Any, Seen], Any],
    initial: Any,
    backwards: bool = False,
) -> Any:
    """Folds `body(carry, seen)` over a tile's steps."""
    steps, bucket = shape.steps if shape.bucketed else tile.table[1, 0], None
    if shape.bucketed:
        bucket = taken(chunk, places_at(tile, jnp.arange(shape.steps, dtype=jnp.int32)[:, None])[1])

    def one(turn: Array, carry: Any) -> Any:
        step = jnp.asarray(steps - 1 - turn if backwards else turn, jnp.int32)
        return body(carry, _seen(chunk, tile, step, bucket))

    return jax.lax.fori_loop(0, steps, one, initial)


def started(structure: Structure, settings: Array, lanes: int) -> Progress:
    start = Progress(new_condition(structure, first_rate_of(settings)), Tally.empty(structure))
    return jax.tree.map(lambda value: jnp.broadcast_to(value[..., None], (*value.shape, lanes)), start)


def stepped(
    structure: Structure, settings: Array, progress: Progress, seen: Seen, point: Point
) -> tuple[Progress, Terms]:
    """Every lane through its row. Where covariates are a mere factor, `point.steady` may wait for the end."""

    def one(progress: Progress, row: Row, core: Any, predictor: Array | None) -> tuple[Progress, Terms]:
        p = split(structure, core, settings, row.inputs)
        now, tally, terms = add_row(structure, p, *progress, row, predictor)
        return Progress(now, tally), terms

    predictor = point.steady
    if seen.x is not None:
        predictor = predictor_of(seen.x, jnp.asarray(point.changing)) + (
            0.0 if predictor is None else predictor
        )
    return jax.vmap(one, -1, -1)(progress, seen.row, point.core, predictor)


def covariates_are_a_factor(structure: Structure) -> bool:
    """Whether they only multiply the intensity, with no part that sees the product."""
    return not (structure.dynamics or structure.is_silent)

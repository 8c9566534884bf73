"""The loops that every pass over histories shares. Each lane is a system with its own parameters.

Shapes are fixed and loops stop at each tile's longest history, so no size of fleet compiles anew.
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


class Chunk(NamedTuple):
    """A stretch of a fleet's rows."""

    gap: Array
    kind: Array
    counted: Array | None
    rate: Array | None
    x: Array | None  # the covariates that change within a system
    inputs: Array | None


class Lanes(NamedTuple):
    """The systems of one call, longest first."""

    table: Array  # each lane's first row, number of rows, and slot
    x: Array | None  # the covariates that do not change
    weight: Array | None


class Visit(NamedTuple):
    """One step of a tile, for a pass that keeps more than the sums."""

    place: Array  # of each lane's row in the chunk; past its end for a lane that has finished
    row: Row
    x: Array | None
    kept: Array  # what `keep` takes from the row's terms
    after: Condition


def predictor_of(x: Array, coefficients: Array) -> Array:
    return (x * coefficients).sum(axis=0)


def system_inputs(chunk: Chunk, tile: Lanes) -> Array | None:
    """Each lane's first row of inputs, for those that hold throughout a system."""
    return None if chunk.inputs is None else chunk.inputs[tile.table[0]].T


def over_tiles(shape: PassShape, lanes: Lanes, body: Callable[[Any, Lanes, Array], Any], initial: Any) -> Any:
    """Folds `body(carry, tile, its first lane)` over the tiles that hold any system."""

    def one(index: Array, carry: Any) -> Any:
        at = index * shape.tile
        tile = jax.tree.map(lambda array: jax.lax.dynamic_slice_in_dim(array, at, shape.tile, -1), lanes)
        return body(carry, tile, at)

    used = jnp.count_nonzero(lanes.table[1])
    return jax.lax.fori_loop(0, (used + shape.tile - 1) // shape.tile, one, initial)


def walk(
    structure: Structure,
    chunk: Chunk,
    tile: Lanes,
    settings: Array,
    core: Array,
    coefficients: Array,
    visit: Callable[[Any, Visit], Any],
    notes: Any,
    wrap: Callable[..., Any] = lambda step: step,
    steady: Array | None = None,
    keep: Callable[[Terms], Array] = lambda terms: terms.exposure,
) -> tuple[Condition, Tally, Any]:
    """Run a tile through its rows, with the `coefficients` of the changing covariates.

    The `steady` ones' predictor is needed on the way only under dynamics. Otherwise it can be applied later.

    Returns each lane's last condition and tally, and `notes` as `visit` left them after every step.
    """
    first, length, _ = tile.table

    def add(settings: Array, core: Array, now: Condition, tally: Tally, row: Row, predictor: Array) -> Any:
        now, tally, terms = add_row(
            structure, split(structure, core, settings, row.inputs), now, tally, row, predictor
        )
        return now, tally, keep(terms)

    add_lanes = wrap(jax.vmap(add, (None, -1, -1, -1, -1, -1), -1))

    def one(step: Array, carry: Any) -> Any:
        now, tally, notes = carry
        live = step < length
        index = jnp.where(live, first + step, first)
        taken = jax.tree.map(lambda array: array.at[index].get(mode="promise_in_bounds"), chunk)
        # A lane past its end sees empty intervals, which change nothing.
        count = None if taken.counted is None else jnp.where(live, taken.counted, 0.0)
        x, inputs = (None if each is None else each.T for each in (taken.x, taken.inputs))
        row = Row(
            jnp.where(live, taken.gap, 0.0), jnp.where(live, taken.kind, END), taken.rate, count, inputs
        )
        predictor = (
            steady if x is None else predictor_of(x, coefficients) + (0.0 if steady is None else steady)
        )
        now, tally, kept = add_lanes(settings, core, now, tally, row, predictor)
        return now, tally, visit(notes, Visit(jnp.where(live, index, len(chunk.gap)), row, x, kept, now))

    start = new_condition(structure, first_rate_of(settings)), Tally.empty(structure)
    start = jax.tree.map(lambda value: jnp.broadcast_to(value[..., None], (*value.shape, len(first))), start)
    return jax.lax.fori_loop(jnp.int32(0), length[0], one, (*start, notes))

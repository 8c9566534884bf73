"""Kernels that deal histories out to the lanes of the likelihood's calls, as `packing/` does on the host."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ...models.protocol.arrays import Array
from ..kernels.walk import Lanes


class Seats(NamedTuple):
    """What fixes the shapes of `seated`."""

    paths: int
    slots: int
    calls: int
    width: int  # lanes of a call
    by_slot: bool  # whether a call's lanes are then put in the order of their slots, as a bucket's are
    covariates: int
    weighted: bool


def packed_places(kept: Array, elsewhere: int) -> Array:
    """Where each entry goes, if those that are kept close ranks."""
    return jnp.where(kept, jnp.cumsum(kept, dtype=jnp.int32) - 1, elsewhere)


def filled(shape: Any, by_stretch: Any, stretch: Array) -> Any:
    """The design's usage, covariates and inputs, for each simulated row."""
    return jax.tree.map(lambda each: each[stretch], by_stretch)


def lined_up(shape: int, by_path: Array, members: Array) -> Array:
    """The first row, rows, slot and system of each member, the longest first.

    `members` holds their paths, slots and systems, and a negative slot where there is none.
    """
    first, length = jnp.where(members[1] < 0, 0, by_path[:, members[0]])
    # One key sorts several times faster than a key with a payload.
    order = jnp.sort(jnp.arange(shape) - length.astype(int) * shape) % shape
    return jnp.stack([first, length, *members[1:]])[:, order]


def seated(shape: Seats, line: Array, wanted: Array, by_system: Any) -> tuple[list[Lanes], Array]:
    """The lanes of each call, for the members of unfinished problems; and each call's longest history."""
    room = shape.calls * shape.width
    places = packed_places((line[1] > 0) & (wanted[line[2]] > 0), room)
    nobody = jnp.broadcast_to(jnp.array([0, 0, shape.slots - 1, 0], jnp.int32), (room, 4))
    tables = nobody.at[places].set(line.T, mode="drop").T.reshape(4, shape.calls, shape.width)
    longest = tables[1, :, 0]
    if shape.by_slot:
        tables = jnp.take_along_axis(tables, jnp.argsort(tables[2], stable=True)[None], axis=2)

    def lanes(table: Array) -> Lanes:
        return Lanes(table[:3], *jax.tree.map(lambda each: each[table[3]].T, by_system))

    return [lanes(tables[:, call]) for call in range(shape.calls)], longest

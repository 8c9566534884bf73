"""The kernel that simulates whole histories, and writes them as a chunk that the likelihood can read."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ...events import FAILURE, START
from ...models.passage import FOREVER
from ...models.protocol.arrays import Array
from ...models.structure import Structure
from ..compiling.compiled import fused
from ..packing.extent import N_SUMS, Extent
from ..simulating.kernel import Lane, next_event


class WritingShape(NamedTuple):
    tile: int
    paths: int
    steps: int  # the most rows of one history
    block: int  # steps between two looks at whether any lane is still running
    stretches: int  # room for the design's rows
    rows: int  # of the chunk
    replicates: int


class Route(NamedTuple):
    """By row of the design."""

    gap: Any
    kind: Any
    rate: Any
    factor: Any  # on the intensity, from the covariates
    inputs: Any  # those that the step reads


class Setoff(NamedTuple):
    """By lane. Lanes of like histories lie side by side."""

    path: Any  # replicate * systems + system
    first: Any  # of its rows in the design
    stop: Any  # after the last of them; 0 in an empty lane
    budget: Any  # failures after which to stop
    frailty: Any
    key_high: Any
    key_low: Any


class Written(NamedTuple):
    gap: Array
    kind: Array
    stretch: Array  # the design's row in which each row falls
    table: Array  # by path: its first row, and its number of rows


class _Walker(NamedTuple):
    """By lane of a tile."""

    stretch: Array
    remaining: Array
    running: Array
    lost: Array  # in trouble, which only the host's driver can sort out
    condition: Array
    held: Extent


def written(
    structure: Structure, shape: WritingShape, route: Route, setoff: Setoff, given: tuple[Array, ...]
) -> tuple[Written, Array]:
    """The chunk, and by replicate its `Extent` and then how many of its histories were not finished.

    `given` is the core parameters, the condition of a new system, the settings and the number of systems.
    """

    def one(index: Array, carry: Any) -> Any:
        gaps, codes, by_path, used = carry
        tile = jax.tree.map(
            lambda each: jax.lax.dynamic_slice_in_dim(each, index * shape.tile, shape.tile), setoff
        )
        last, own_gaps, own_codes = fused(partial(_walked, structure, shape))(route, tile, *given[:3])
        lengths = jnp.where(last.lost | last.running, 0, last.held.rows.astype(jnp.int32))
        first = used + jnp.cumsum(lengths, dtype=jnp.int32) - lengths
        lengths = jnp.where(first + lengths <= shape.rows, lengths, 0)

        def copied(turn: Array, arrays: Any) -> Any:
            steps = (turn * 8).astype(jnp.int32) + jnp.arange(8, dtype=jnp.int32)[:, None]
            places = jnp.where(steps < lengths, first + steps, shape.rows)
            parts = (jax.lax.dynamic_slice_in_dim(each, turn * 8, 8) for each in (own_gaps, own_codes))
            return [
                whole.at[places].set(part, mode="drop") for whole, part in zip(arrays, parts, strict=True)
            ]

        gaps, codes = jax.lax.fori_loop(0, (lengths.max() + 7) // 8, copied, [gaps, codes])
        found = jnp.stack([first.astype(float), *last.held, jnp.zeros(shape.tile)])
        found = (
            jnp.where(lengths > 0, found, 0.0).at[-1].set(((lengths == 0) & (tile.stop > 0)).astype(float))
        )
        return gaps, codes, by_path.at[tile.path].set(found.T), used + lengths.sum(dtype=jnp.int32)

    tiles = (jnp.count_nonzero(setoff.stop) + shape.tile - 1) // shape.tile
    by_path = jnp.zeros((shape.paths, len(Extent._fields) + 2))
    empty = jnp.zeros(shape.rows), jnp.zeros(shape.rows, jnp.int32), by_path, jnp.int32(0)
    gaps, codes, by_path, _ = jax.lax.fori_loop(0, tiles, one, empty)
    kinds = jnp.where(codes % 2 == 1, FAILURE, route.kind[codes // 2]).astype(jnp.int8)
    chunk = Written(gaps, kinds, codes // 2, by_path[:, :2].T.astype(jnp.int32))
    return chunk, _by_replicate(shape, by_path[:, 1:], given[3])


def _by_replicate(shape: WritingShape, by_path: Array, n_systems: Array) -> Array:
    """Sums are differences of a running sum, since atomic additions would come in no fixed order."""
    running = jnp.pad(jnp.cumsum(by_path[:, :N_SUMS], axis=0), [(1, 0), (0, 0)])
    sums = jnp.diff(running[jnp.minimum(jnp.arange(shape.replicates + 1) * n_systems, shape.paths)], axis=0)
    greatest = jax.ops.segment_max(
        by_path[:, N_SUMS:], jnp.arange(shape.paths) // n_systems, shape.replicates
    )
    return jnp.concatenate([sums, greatest], axis=1).T


def _walked(
    structure: Structure,
    shape: WritingShape,
    route: Route,
    tile: Setoff,
    core: Array,
    new: Array,
    settings: Array,
) -> tuple[_Walker, Array, Array]:
    """Each lane's end, and by step its gap and a code: twice the stretch, and one more for a failure."""
    moved = jax.vmap(partial(_moved, structure, route, core, settings), -1, -1)

    def one(_: Any, loop: Any) -> Any:
        step, walker, kept = loop
        walker, own = moved(tile, walker)
        put = partial(jax.lax.dynamic_update_index_in_dim, index=step, axis=0)
        return step + 1, walker, jax.tree.map(put, kept, own)

    zero, condition = jnp.zeros(shape.tile), jnp.broadcast_to(new[:, None], (len(new), shape.tile))
    held = Extent(*[zero] * len(Extent._fields))
    walker = _Walker(tile.first, route.gap[tile.first], tile.stop > 0, zero > 0, condition, held)
    kept = jnp.zeros((shape.steps, shape.tile)), jnp.zeros((shape.steps, shape.tile), jnp.int32)
    _, walker, kept = jax.lax.while_loop(
        lambda loop: (loop[0] < shape.steps) & loop[1].running.any(),
        partial(one, 0) if shape.block == 1 else partial(jax.lax.fori_loop, 0, shape.block, one),
        (0, walker, kept),
    )
    return walker, *kept


def _moved(
    structure: Structure, route: Route, core: Array, settings: Array, own: Setoff, was: _Walker
) -> tuple[_Walker, tuple[Array, Array]]:
    """One lane to its next row. It draws the same numbers as it would under the host's driver."""
    here, held, zero = jax.tree.map(lambda each: each[was.stretch], route), was.held, jnp.zeros(())
    watched = here.kind != START
    multiplier = jnp.where(watched, own.frailty * (1.0 if structure.dynamics else here.factor), 0.0)
    moving = was.remaining, zero + 1, held.rows, zero, held.failures, zero, zero, zero
    fixed = here.kind.astype(float), here.rate, multiplier, zero + jnp.nan, own.budget, zero
    lane = Lane(*moving, *fixed, own.key_high, own.key_low)
    given = jnp.concatenate([core, here.inputs, *[jnp.log(here.factor)[None]] * bool(structure.dynamics)])
    condition, lane, wait = next_event(structure, settings, None, given, was.condition, lane)

    fails = ~jnp.isnan(wait)
    gap = jnp.where(fails, wait, jnp.maximum(was.remaining, 0.0))
    stretch = jnp.where(fails, was.stretch, was.stretch + 1)
    lost = (lane.trouble > 0) | (~fails & (here.gap >= FOREVER))
    held = Extent(
        held.rows + 1,
        lane.failures,
        held.ties + (fails & (gap == 0)).astype(float),
        held.exposure + jnp.where(watched, gap, 0.0),
        held.horizon + gap,
        jnp.maximum(held.longest_gap, gap),
    )
    running = jnp.where(fails, lane.running > 0, stretch < own.stop) & ~lost
    now = _Walker(
        stretch, jnp.where(fails, lane.remaining, route.gap[stretch]), running, lost, condition, held
    )
    now = jax.tree.map(partial(jnp.where, was.running), now, was)
    return now, (gap, 2 * was.stretch + fails.astype(jnp.int32))

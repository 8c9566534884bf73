"""Histories in progress, carried forward one stretch at a time by the likelihood's own row function."""

from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from ...errors import ModelError
from ...events import FAILURE, READING
from ...models.passage import FOREVER, span_to
from ...models.protocol import Array
from ...models.step import Row, ageing, cumulative, level, new_condition, new_values, step
from ...models.structure import Structure
from ..compiling import compiled
from ..devices import aligned_zeros, each, local_devices, sizes, workers

MOST_FAILURES = 10**7  # of one system


class Trouble(IntEnum):
    NONE = 0
    NEGATIVE = 1
    EXPLODED = 2
    ENDLESS = 3


TROUBLES = {
    Trouble.NEGATIVE: "the intensity turns negative: repairs took off more than the falling baseline has "
    "left. Use an ARA effect, a baseline that does not fall, or a shorter horizon",
    Trouble.EXPLODED: f"the process explodes: a system passes {MOST_FAILURES:,} failures, or fails "
    "infinitely often in a finite time. Use a shorter horizon, or check the parameters and their units",
    Trouble.ENDLESS: "the intensity dies away, so a system may never reach its count of failures. "
    "End observation at a time as well",
}


def refuse_trouble(trouble: np.ndarray, work: str) -> None:
    if trouble.any():
        raise ModelError(f"Cannot {work}: {TROUBLES[Trouble(trouble[trouble > 0][0])]}.")


class _Lane(NamedTuple):
    """The numbers that travel with a history, beside its parameters and condition."""

    remaining: Array  # time left in the stretch
    running: Array
    drawn: Array  # random numbers used so far
    elapsed: Array
    failures: Array
    exposure: Array
    trouble: Array
    intensity: Array  # at the end of the stretch
    kind: Array  # of the event that closes the stretch
    rate: Array
    multiplier: Array  # frailty and covariates
    target: Array  # exposure at which to fail; NaN for a random one
    budget: Array  # failures after which to stop
    key_high: Array
    key_low: Array


_RETURNED = _Lane._fields.index("kind")


class Layout(NamedTuple):
    tile: int
    lanes: int
    steps: int
    record: bool


def _next_event(structure: Structure, settings: Array, core: Array, packed: Array, lane: _Lane) -> Any:
    """Go to the next failure, or else to the end of the stretch."""
    p, now = structure.split(core, settings, logged=True), ravel_pytree(new_condition(structure))[1](packed)
    key = jax.random.wrap_key_data(
        jnp.stack([lane.key_high, lane.key_low]).astype(jnp.uint32), impl="threefry2x32"
    )
    high, low = jax.random.key_data(jax.random.fold_in(key, lane.drawn.astype(jnp.uint32)))
    uniform = (high.astype(float) + ((low >> 12).astype(float) + 0.5) / 2**20) / 2**32
    target = jnp.where(jnp.isnan(lane.target), -jnp.log(uniform), lane.target) / lane.multiplier

    pace = ageing(structure, p, now, lane.rate)
    span = span_to(structure, p, now, target, pace * lane.remaining)
    fails = (span < jnp.inf) & (pace > 0)
    gap = jnp.where(fails, jnp.minimum(span / pace, lane.remaining), lane.remaining)
    after, terms = step(structure, p, now, Row(gap, jnp.where(fails, FAILURE, lane.kind), lane.rate))
    following = ravel_pytree(after)[0]
    negative = jnp.isnan(span) | (jnp.isnan(terms.slack) & (gap < FOREVER))
    # At such an age rounding swallows a failure's worth of exposure, and would hide the explosion.
    ancient = (cumulative(structure, p, now["age"], 0.0) * lane.multiplier > 1e13) & (target < jnp.inf)
    broken = ancient | (fails & ~jnp.isfinite(following).all())
    trouble = jnp.where(negative, Trouble.NEGATIVE, jnp.where(broken, Trouble.EXPLODED, Trouble.NONE))
    moved = lane._replace(
        remaining=lane.remaining - gap,
        running=(fails & (lane.failures + 1 < lane.budget) & (trouble == 0)).astype(float),
        drawn=lane.drawn + 1,
        elapsed=lane.elapsed + gap,
        failures=lane.failures + fails,
        exposure=lane.exposure + terms.exposure * lane.multiplier,
        trouble=trouble.astype(float),
        intensity=lane.multiplier * pace * level(structure, p, after, jnp.maximum(after["age"], 1e-100)),
    )
    kept = jax.tree.map(
        lambda new, old: jnp.where(lane.running > 0, new, old), (following, moved), (packed, lane)
    )
    return *kept, jnp.where(fails & (lane.running > 0), gap, jnp.nan)


def advance(structure: Structure, layout: Layout, table: Array, settings: Array) -> tuple[Array, Array]:
    """Up to `layout.steps` events on each running lane. `table` stacks `_Lane`, core and condition."""
    n_own, n_core = len(_Lane._fields), structure.n_core

    def events(own: Array, settings: Array) -> Any:
        event = jax.vmap(partial(_next_event, structure, settings), -1, -1)
        core, fixed = own[n_own : n_own + n_core], tuple(own[_RETURNED:n_own])

        def one(loop: Any) -> Any:
            count, packed, moving, gaps = loop
            packed, lane, gap = event(core, packed, _Lane(*moving, *fixed))
            gaps = jax.lax.dynamic_update_index_in_dim(gaps, gap, count, 0) if layout.record else gaps
            return count + 1, packed, tuple(lane[:_RETURNED]), gaps

        gaps = jnp.full((layout.steps * layout.record, layout.tile), jnp.nan)
        start = 0, own[n_own + n_core :], tuple(own[:_RETURNED]), gaps
        return jax.lax.while_loop(lambda c: (c[0] < layout.steps) & c[2][1].any(), one, start)[1:]

    def tile(index: Array, carry: Any) -> Any:
        at = index * layout.tile
        own = jax.lax.dynamic_slice_in_dim(table, at, layout.tile, -1)
        packed, moving, gaps = compiled.fused(events)(own, settings)
        out = jnp.concatenate([jnp.stack(moving), packed])
        return jax.tree.map(
            partial(jax.lax.dynamic_update_slice_in_dim, start_index=at, axis=-1), carry, (out, gaps)
        )

    used = jnp.count_nonzero(_Lane(*table[:n_own]).running)
    out = jnp.zeros((len(table) - n_core - n_own + _RETURNED, layout.lanes))
    gaps = jnp.zeros((layout.steps * layout.record, layout.lanes))
    return jax.lax.fori_loop(0, (used + layout.tile - 1) // layout.tile, tile, (out, gaps))


class Failures(NamedTuple):
    """Recorded failures: whose, the how-manieth of the stretch, the gap before it, and the time into it."""

    path: np.ndarray
    rank: np.ndarray
    gap: np.ndarray
    elapsed: np.ndarray


@dataclass
class Stretch:
    """What happened to each path that was advanced."""

    failures: np.ndarray
    exposure: np.ndarray
    elapsed: np.ndarray  # up to its last failure, if it stopped there
    intensity: np.ndarray
    recorded: list[Failures] = field(default_factory=list)


class Paths:
    """Path j's random numbers depend on the seed, `replicate[j]` and `system[j]` alone."""

    def __init__(
        self,
        structure: Structure,
        z: np.ndarray,
        condition: np.ndarray,
        seed: int = 0,
        replicate: Array = 0,
        system: Array = 0,
        record: bool = False,
    ) -> None:
        """`z` and `condition` have a column for each path; `z` may have one for all."""
        n = condition.shape[1]
        # Frailty and covariates arrive as a multiplier, so models that differ only in them share code.
        self._structure, self.condition = replace(structure, frailty=None, covariates=()), np.array(condition)
        self.trouble = np.zeros(n, np.int8)
        self._core = np.broadcast_to(z[: structure.n_core], (structure.n_core, n))
        self._drawn = np.zeros(n)
        high, low = np.random.SeedSequence(seed).generate_state(2).tolist()
        self._keys = [
            np.broadcast_to((at + np.asarray(by)) & (2**32 - 1), n)
            for at, by in ((high, replicate), (low, system))
        ]
        self._layout = Layout(
            min(2 * sizes().tile, sizes().lanes), sizes().lanes * 2, 32 if record else 256, record
        )

    def advance(
        self,
        which: np.ndarray,
        gap: Array,
        kind: Array = READING,
        rate: Array = 1.0,
        multiplier: Array = 1.0,
        target: Array = np.nan,
        budget: Array = np.inf,
    ) -> Stretch:
        """Run the paths at `which` for `gap`, then apply `kind`. An infinite `target` never fails."""
        n = len(which)
        given = [np.broadcast_to(each, n) for each in (gap, kind, rate, multiplier, target, budget)]
        stretch = Stretch(*np.zeros((4, n)))
        size = int(np.clip(-(-n // workers()), 16 * self._layout.tile, self._layout.lanes))
        devices = local_devices()

        def call(at: int) -> list[Failures]:
            return self._call(slice(at, at + size), which, given, stretch, devices[at // size % len(devices)])

        for recorded in each(call, range(0, n, size)):
            stretch.recorded += recorded
        return stretch

    def _call(
        self, own: slice, which: np.ndarray, given: list[np.ndarray], stretch: Stretch, device: Any
    ) -> list[Failures]:
        gap, *fixed = (values[own] for values in given)
        places, paths = np.arange(own.start, own.start + len(gap)), which[own]
        # A run of consecutive paths is read and written without gathering.
        index: Any = slice(paths[0], paths[-1] + 1) if (np.diff(paths) == 1).all() else paths
        lane = (gap, 1.0, self._drawn[index], *[0.0] * 5, *fixed, *(key[index] for key in self._keys))
        values = [*lane, *self._core[:, index], *self.condition[:, index]]
        table = aligned_zeros((len(values), self._layout.lanes))
        for row, value in zip(table, values, strict=True):
            row[: len(gap)] = value
        recorded: list[Failures] = []
        where: Any = own
        while True:
            n = len(places)
            before = _Lane(*table[: len(lane), :n])
            out, gaps = compiled.run(
                advance, self._structure, self._layout, device, table, self._structure.settings()
            )
            out = np.asarray(out)[:, :n]
            now = _Lane(*out[:_RETURNED], *before[_RETURNED:])
            if self._layout.record:
                gaps = np.asarray(gaps)[: int((now.failures - before.failures).max()), :n]
                rank, at = np.nonzero(gaps >= 0)
                into = np.cumsum(np.nan_to_num(gaps), axis=0) + before.elapsed
                place = rank + before.failures[at].astype(int)
                recorded.append(Failures(which[places[at]], place, gaps[rank, at], into[rank, at]))
            going = (now.running > 0) & ~_explodes(before, now)
            self.condition[:, index], self._drawn[index] = out[_RETURNED:], now.drawn
            self.trouble[index] = np.maximum(
                self.trouble[index], np.where((now.running > 0) & ~going, Trouble.EXPLODED, now.trouble)
            )
            stretch.failures[where], stretch.exposure[where] = now.failures, now.exposure
            stretch.elapsed[where], stretch.intensity[where] = now.elapsed, now.intensity
            if not going.any():
                return recorded
            places = places[going]
            where, index = places, which[places]
            resumed = np.vstack(
                [out[:_RETURNED], table[_RETURNED : len(lane) + len(self._core), :n], out[_RETURNED:]]
            )
            table = aligned_zeros(table.shape)
            table[:, : len(places)] = resumed[:, going]


def _explodes(before: _Lane, now: _Lane) -> np.ndarray:
    """At the pace of its latest failures, a lane that has had many would pass the limit."""
    with np.errstate(all="ignore"):
        ahead = (now.failures - before.failures) * now.remaining / (now.elapsed - before.elapsed)
    final = now.failures + np.fmin(ahead, now.budget - now.failures)
    return ((now.failures > 2000) & (final > 10 * MOST_FAILURES)) | (now.failures > MOST_FAILURES)


def new_conditions(structure: Structure, n: int, first_rate: Array = 1.0) -> np.ndarray:
    """The packed condition of `n` new systems, in the order in which JAX flattens a dict."""
    values = new_values(structure, np.broadcast_to(first_rate, (1, n)))
    columns = [
        values[name] if name == "known rate" else np.reshape(values[name], (-1, 1)) for name in sorted(values)
    ]
    return np.vstack([np.broadcast_to(column, (len(column), n)) for column in columns], dtype=float)


def age_row(structure: Structure) -> int:
    """Where the virtual age is in a packed condition."""
    return sum(np.size(value) for name, value in new_values(structure).items() if name < "age")

"""The one driver of simulation. Fleets, forecasts and waiting times differ only in their route."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...errors import ModelError
from ...events import PM, READING, START
from ...models.protocol.arrays import HostNumber
from ...models.step import new_values
from ...models.structure import Structure
from ...models.valuing import settings_of
from ..compiling import compiled
from ..devices import aligned_zeros, each, local_devices, room_for, sizes, workers
from ..packing.inputs import NO_POOLS, Pools, picks, with_drawn
from .kernel import RETURNED, Lane, PathShape, advance
from .trouble import MOST_FAILURES, Trouble
from .work import MOST_EVENTS, Allowance, Watch, events_in


class Duty(NamedTuple):
    """What systems are put to over a stretch: one value for all, or one for each."""

    rate: HostNumber = 1.0  # of usage
    factor: HostNumber = 1.0  # on the intensity, from the covariates
    inputs: np.ndarray | None = None  # a row for each path; an event that draws its own replaces them


class Leg(NamedTuple):
    """One step of a route: these paths run for `gap`, and then meet an event of this `kind`."""

    paths: np.ndarray
    gap: HostNumber
    kind: HostNumber = READING
    duty: Duty = Duty()
    place: Any = None  # where on the route this is, for whoever keeps the results


class Failures(NamedTuple):
    """Recorded failures: whose, its number within the stretch, the gap before it, and the time into it."""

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


class Outages(NamedTuple):
    """Time spent down, which counts towards a leg's gap and in which a system neither ages nor fails."""

    failure: float = 0.0  # after each
    pm: float = 0.0
    present: HostNumber = 0.0  # still to come when the route starts


NO_OUTAGES = Outages()


class _Lanes(NamedTuple):
    """Paths part of the way through a leg: their places in it, and their columns of the kernel's table."""

    places: np.ndarray
    values: Any


def keys_of(seed: int, replicate: HostNumber, system: HostNumber) -> list[np.ndarray]:
    """The two halves of each path's key."""
    high, low = np.random.SeedSequence(seed).generate_state(2).tolist()
    return [(at + np.asarray(by)) & (2**32 - 1) for at, by in ((high, replicate), (low, system))]


class Paths:
    """Path j's random numbers depend on the seed, `replicate[j]` and `system[j]` alone."""

    def __init__(
        self,
        structure: Structure,
        z: np.ndarray,
        condition: np.ndarray,
        seed: int = 0,
        replicate: HostNumber = 0,
        system: HostNumber = 0,
        record: bool = False,
        frailty: HostNumber = 1.0,
        target: HostNumber = np.nan,
        budget: HostNumber = np.inf,
        pools: Pools = NO_POOLS,
        allowance: Allowance | None = None,
        span: HostNumber = 0.0,
        outages: Outages = NO_OUTAGES,
    ) -> None:
        """`z` and `condition` have a column for each path; `z` may have one for all.

        A path fails at random, or else when its exposure reaches `target`, which may be infinite. It stops
        at its `budget` of failures, and is in trouble if it overdraws the `allowance`. Knowing the `span`
        of time of its whole route lets that be seen early.
        """
        n = condition.shape[1]
        self._structure, self.condition = structure.stepping, np.array(condition)
        self.trouble = np.zeros(n, np.int8)
        self._core = np.broadcast_to(z[: structure.n_core], (structure.n_core, n))
        self._drawn, self._frailty = np.zeros(n), np.broadcast_to(frailty, n)
        self.target, self.budget = np.full(n, target, float), np.full(n, budget, float)
        self._keys = [np.broadcast_to(half, n) for half in keys_of(seed, replicate, system)]
        width = len(self._structure.inputs)
        self._pools = Pools(*(None if each is None or not width else each[:, :width] for each in pools))
        self._watch = Watch(n, allowance or Allowance.of(structure, n))
        self._span, self._pms, self._work = np.broadcast_to(span, n), np.zeros(n), 0.0
        self._outages, self.down = outages, np.full(n, outages.present, float)  # time down still to come
        self._has_outages = bool(outages.failure or outages.pm or self.down.any())
        self._pool, capacity = None, 0
        if (pool := self._pools.failure) is not None:
            capacity = room_for(len(pool))
            self._pool = np.pad(pool, [(0, capacity - len(pool)), (0, 0)]), np.array(float(len(pool)))
        lanes = 2 * sizes().lanes
        tile = lanes if sizes().bucketed else 2 * sizes().tile
        self._shape = PathShape(tile, lanes, 32 if record else 256, record, capacity)

    def running(self, paths: np.ndarray) -> np.ndarray:
        return (self.budget[paths] > 0) & (self.trouble[paths] == 0)

    def follow(self, route: Iterable[Leg]) -> Iterator[tuple[Leg, Stretch]]:
        """Each leg with what happened on it. A route may look at the paths before it gives its next leg."""
        return ((leg, self.advance(leg)) for leg in route)

    def advance(self, leg: Leg) -> Stretch:
        """Paths in trouble stand still, and nothing fails in a stretch that nobody watches."""
        which, n = leg.paths, len(leg.paths)
        gap = np.where(self.trouble[which] > 0, 0.0, leg.gap) if self.trouble.any() else leg.gap
        waited = self.down[which] if self._has_outages else 0.0
        factor = 1.0 if self._structure.dynamics else leg.duty.factor
        multiplier = np.where(leg.kind == START, 0.0, self._frailty[which] * factor)
        target, budget = self.target[which], self.budget[which]
        fixed = leg.kind, leg.duty.rate, multiplier, target, budget, self._outages.failure
        given = [np.broadcast_to(each, n) for each in (gap - waited, *fixed)]
        extras = [np.broadcast_to(each, n) for each in self._extras(leg)]
        stretch = Stretch(*np.zeros((4, n)))

        paused = self._run(which, stretch, n, lambda own: self._started(own, which, given, extras))
        while paused is not None and len((paused := self._reviewed(which, paused)).places):
            paused = self._run(which, stretch, len(paused.places), partial(_part, paused))

        index = _index(which)
        self.budget[index] = budget - stretch.failures
        self._watch.failures[index] += stretch.failures
        self._watch.clock[index] += gap
        if np.isfinite(target).any():
            self.target[index] = np.maximum(target - stretch.exposure, 0.0)
        if self._has_outages:
            stretch.elapsed += waited
            self.down[index] += (leg.kind == PM) * self._outages.pm
        self._count(n, stretch)
        return stretch

    def _count(self, n: int, stretch: Stretch) -> None:
        """The last resort, for a route that is far longer than its caller foresaw."""
        self._work += events_in(self._structure, n, 1) + stretch.failures.sum()
        if self._work > 2 * MOST_EVENTS:
            raise ModelError(
                f"The simulation was stopped after {self._work:.2g} steps. Check the units of the times and "
                "the parameters, or ask for fewer systems, PMs or periods."
            )

    def _extras(self, leg: Leg) -> list[HostNumber]:
        """See `extras_of`. A PM that draws its inputs does so here."""
        which, inputs = leg.paths, np.empty((1, 0)) if leg.duty.inputs is None else leg.duty.inputs
        inputs = inputs[:, : len(self._structure.inputs)]
        if (pool := self._pools.pm) is not None:
            high, low = (half[which] for half in self._keys)
            inputs = with_drawn(inputs, pool[picks(high, low, PM, self._pms[which], len(pool))])
            self._pms[which] += leg.kind == PM
        with np.errstate(divide="ignore"):
            predictor = [np.log(leg.duty.factor)] if self._structure.dynamics else []
        return [*inputs.T, *predictor, *([] if self._pool is None else [self._watch.failures[which]])]

    def _started(
        self, own: slice, which: np.ndarray, given: list[np.ndarray], extras: list[np.ndarray]
    ) -> _Lanes:
        gap, *fixed = (values[own] for values in given)
        index = _index(which[own])
        lane = (gap, 1.0, self._drawn[index], *[0.0] * 5, *fixed, *(key[index] for key in self._keys))
        values = [*lane, *self._core[:, index], *(each[own] for each in extras), *self.condition[:, index]]
        return _Lanes(np.arange(own.start, own.start + len(gap)), values)

    def _run(
        self, which: np.ndarray, stretch: Stretch, n: int, part: Callable[[slice], _Lanes]
    ) -> _Lanes | None:
        """Run `n` lanes, in parts side by side. Returns those that paused for a review, if any did."""
        size = int(np.clip(-(-n // workers()), 16 * self._shape.tile, self._shape.lanes))
        devices, paused = local_devices(), []

        def call(at: int) -> tuple[list[Failures], list[_Lanes]]:
            return self._call(part(slice(at, at + size)), which, stretch, devices[at // size % len(devices)])

        for recorded, own in each(call, range(0, n, size)):
            stretch.recorded += recorded
            paused += own
        return _Lanes(*map(np.hstack, zip(*paused, strict=True))) if paused else None

    def _reviewed(self, which: np.ndarray, paused: _Lanes) -> _Lanes:
        """Those that may go on."""
        lane: Any = Lane(*paused.values[: len(Lane._fields)])
        paths = which[paused.places]
        elapsed, budget = lane.elapsed + lane.failures * lane.outage, lane.budget - lane.failures
        self.trouble[paths] = self._watch.review(
            paths, lane.failures, elapsed, lane.remaining, self._span[paths], budget
        )
        return _part(paused, (self.trouble[paths] == 0) & (lane.running > 0))

    def _call(
        self, lanes: _Lanes, which: np.ndarray, stretch: Stretch, device: Any
    ) -> tuple[list[Failures], list[_Lanes]]:
        """Run each lane to the end of the leg, or until it is due for a review."""
        recorded: list[Failures] = []
        paused: list[_Lanes] = []
        while n := len(lanes.places):
            table = aligned_zeros((len(lanes.values), self._shape.lanes))
            for row, value in zip(table, lanes.values, strict=True):
                row[:n] = value
            places, before = lanes.places, Lane(*table[: len(Lane._fields), :n])
            where, index = _index(places), _index(which[places])
            out, gaps = compiled.run(
                advance, self._structure, self._shape, device, table, settings_of(self._structure), self._pool
            )
            out = np.asarray(out)[:, :n]
            now: Any = Lane(*out[:RETURNED], *before[RETURNED:])
            if self._shape.record:
                gaps = np.asarray(gaps)[: int((now.failures - before.failures).max()), :n]
                rank, at = np.nonzero(gaps >= 0)
                into = np.cumsum(np.nan_to_num(gaps), axis=0) + before.elapsed
                place = rank + before.failures[at].astype(int)
                recorded.append(Failures(which[places[at]], place, gaps[rank, at], into[rank, at]))
            going, trouble = now.running > 0, now.trouble
            if going.any():
                explodes = going & _explodes(before, now)
                going, trouble = going & ~explodes, np.where(explodes, Trouble.EXPLODED, trouble)
            self.condition[:, index], self._drawn[index] = out[RETURNED:], now.drawn
            self.trouble[index] = np.maximum(self.trouble[index], trouble)
            stretch.failures[where], stretch.exposure[where] = now.failures, now.exposure
            stretch.elapsed[where], stretch.intensity[where] = now.elapsed, now.intensity
            if self._has_outages:
                self.down[index] = np.maximum(-now.remaining, 0.0)
            due = self._watch.failures[index] + now.failures >= self._watch.review_at[index]
            due &= (self.trouble[index] == 0) & (now.failures < now.budget)
            if not (going.any() or due.any()):
                break
            fixed = table[RETURNED : len(table) - len(self.condition), :n]
            lanes = _Lanes(places, np.vstack([out[:RETURNED], fixed, out[RETURNED:]]))
            paused += [_part(lanes, due)] if due.any() else []
            lanes = _part(lanes, going & ~due)
        return recorded, paused


def _part(lanes: _Lanes, own: slice | np.ndarray) -> _Lanes:
    return _Lanes(lanes.places[own], lanes.values[:, own])


def _index(positions: np.ndarray) -> Any:
    """A slice if the positions are consecutive, which is read and written without gathering."""
    consecutive = len(positions) and (np.diff(positions) == 1).all()
    return slice(positions[0], positions[-1] + 1) if consecutive else positions


def _explodes(before: Any, now: Any) -> np.ndarray:
    """At the pace of its latest failures, a lane that has had many would pass the limit."""
    with np.errstate(all="ignore"):
        latest = now.failures - before.failures
        ahead = latest * now.remaining / (now.elapsed - before.elapsed + latest * now.outage)
    final = now.failures + np.fmin(ahead, now.budget - now.failures)
    return ((now.failures > 2000) & (final > 10 * MOST_FAILURES)) | (now.failures > MOST_FAILURES)


def new_conditions(structure: Structure, n: int, first_rate: HostNumber = 1.0) -> np.ndarray:
    """The packed condition of `n` new systems, in the order in which JAX flattens a dict."""
    values = new_values(structure, np.broadcast_to(first_rate, (1, n)))
    columns = [
        values[name] if name == "known rate" else np.reshape(values[name], (-1, 1)) for name in sorted(values)
    ]
    return np.vstack([np.broadcast_to(column, (len(column), n)) for column in columns], dtype=float)


def age_row(structure: Structure) -> int:
    """Where the virtual age is in a packed condition."""
    return sum(np.size(value) for name, value in new_values(structure).items() if name < "age")

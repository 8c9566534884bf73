"""Drive Newton's method on a device. Between turns the host learns only how many lanes are still wanted."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import numpy as np

from ...models.protocol.arrays import Array
from ...models.structure import Structure
from ...models.valuing import settings_of
from ..compiling import compiled
from ..devices import padded, room_for, sizes
from ..kernels.derivatives import derivatives
from ..kernels.penalty import penalties
from ..kernels.walk import Chunk, PassShape
from ..packing.dealing import STILL_WANTED, steps_for, with_run
from ..packing.extent import Extent
from ..packing.packed import Packed, shape_for, with_room
from ..packing.rows import Groups
from ..solving.newton import Problems, Rules, begun, taken
from ..solving.verdict import Signs, Verdict
from .drawing import CALLS, Drawn
from .seating import Seats, filled, lined_up, seated
from .turning import Size, Slots, judged, table_of, turned, verdict_of

_TILE = 64  # slots in a CPU's turn, which is more than a fit has starts
_WORTH_SEATING = 128  # lanes; dropping fewer saves less than seating the others anew costs
_TURNS_UNWATCHED = 4  # that an accelerator takes between two waits for the host; spare ones change nothing


def penalised(structure: Structure, slots: int, settings: Array, z: Array) -> Array:
    return penalties(structure, slots, settings, *z.T)


class Resident:
    """One model on a batch of replicates. `packed` holds their template, as the solver sees it."""

    def __init__(self, packed: Packed, drawn: Drawn) -> None:
        rows, source = packed.rows, drawn.design.source
        self._structure, self._drawn, self._mean_rate = packed.structure, drawn, rows.mean_rate
        shape = shape_for(packed.own, rows, len(drawn.written.gap), 0)
        self._shape = with_room(shape, packed.structure, drawn.longest)
        self._size = Size(len(packed.structure.names), shape.slots, shape.slots if shape.bucketed else _TILE)
        self._signs = Signs.of(packed.structure)

        x, inputs = rows.x.path if rows.x and rows.changing else None, rows.inputs and rows.inputs.values
        by_row: Any = rows.rate, x, inputs
        stretches = room_for(len(source))
        if jax.tree.leaves(by_row):
            own = jax.tree.map(lambda each: padded(each[source], stretches), by_row)
            layout = shape.rows, *(None if each is None else each.shape for each in own)
            by_row = self._run(filled, layout, own, drawn.written.stretch)
        self._chunk = Chunk(drawn.written.gap, drawn.written.kind, None, *by_row)
        by_system = None if rows.x is None else rows.x.steady, rows.weight
        self._by_system = self._put(jax.tree.map(lambda each: padded(each, CALLS * shape.lanes), by_system))
        self._nothing = self._put(np.zeros((shape.slots, 1 + self._size.k + self._size.k**2)))

    def _run(self, kernel: Any, shape: Any, *args: Any, structure: Structure | None = None) -> Any:
        return compiled.run(kernel, structure, shape, self._drawn.device, *args)

    def _put(self, arrays: Any) -> Any:
        return compiled.put(arrays, self._drawn.device)

    def extent(self, groups: Groups) -> Extent:
        """Of whole replicates."""
        replicates = groups.systems[groups.offsets[:-1]] // self._drawn.design.n_systems
        return taken(self._drawn.extent, replicates)

    def reached(
        self,
        groups: Groups,
        z: np.ndarray,
        problems: Problems,
        capped: np.ndarray,
        rules: Rules,
        barrier: float,
    ) -> Verdict:
        """Each column of `z` climbs on its own group."""
        rivals = np.arange(len(groups)) if problems.rivals is None else problems.rivals
        slots = Slots(begun(problems, z), problems._replace(rivals=rivals), capped, groups.sizes)
        settings = self._put(settings_of(self._structure, self._mean_rate, barrier))
        found = [self._climbed(groups, part, slots, rules, settings) for part in self._parts(groups, rivals)]
        return verdict_of(np.concatenate(found), self._signs)

    def _parts(self, groups: Groups, rivals: np.ndarray) -> Iterator[slice]:
        """As many problems at a time as the slots and lanes hold. Rivals stay together where they can."""
        at, most = 0, min(self._size.slots, CALLS * self._shape.lanes // groups.sizes.max())
        while at < len(groups):
            stop = min(at + most, len(groups))
            if stop < len(groups) and rivals[stop] != rivals[at]:
                stop = int(np.searchsorted(rivals, rivals[stop]))
            yield slice(at, stop)
            at = stop

    def _climbed(
        self, groups: Groups, part: slice, slots: Slots, rules: Rules, settings: Array
    ) -> np.ndarray:
        size, paths, slots = self._size, CALLS * self._shape.lanes, taken(slots, np.r_[part])
        own, members = (
            groups.systems[groups.offsets[part.start] : groups.offsets[part.stop]],
            np.full((3, paths), -1, np.int32),
        )
        members[:, : len(own)] = (
            own,
            np.repeat(np.arange(len(slots.lanes)), slots.lanes),
            own % self._drawn.design.n_systems,
        )
        line = self._run(lined_up, paths, self._drawn.written.table, members)

        rivals = np.cumsum(np.diff(slots.problems.rivals, prepend=slots.problems.rivals[0]) > 0)
        table = table_of(slots._replace(problems=slots.problems._replace(rivals=rivals)))
        table, z, wanted = (padded(each, size.slots) for each in (table, slots.climbers.trial.T, slots.lanes))
        numbers, lanes, planned = np.array([*rules, 0.0]), len(own), np.inf
        while lanes:
            if lanes < min(STILL_WANTED * planned, planned - _WORTH_SEATING):
                planned, calls = lanes, self._calls(line, wanted, lanes, slots.lanes.max())
            for _ in range(_TURNS_UNWATCHED if self._shape.bucketed else 1):
                sums, penalty = self._measured(calls, z, settings)
                table, numbers, z, wanted, left = self._run(turned, size, table, numbers, sums, penalty)
            lanes = int(left)
        return np.asarray(self._run(judged, size, table, self._signs))[: len(slots.lanes)]

    def _measured(self, calls: list[tuple[PassShape, Any]], z: Any, settings: Array) -> tuple[Any, Array]:
        """Each call's sums by slot, and the penalty."""
        run = partial(self._run, structure=self._structure)
        sums = [run(derivatives, shape, self._chunk, seats, z, settings) for shape, seats in calls]
        penalty = (
            run(penalised, self._size.slots, settings, z) if self._structure.is_penalised else self._nothing
        )
        return sums + [self._nothing] * (CALLS - len(sums)), penalty

    def _calls(self, line: Array, by_slot: Any, wanted: int, run: int) -> list[tuple[PassShape, Any]]:
        shape, (steady, _) = self._shape, self._by_system
        width, calls = shape.lanes, CALLS
        while shape.bucketed and width // 8 >= max(sizes().tile, wanted / CALLS):
            width //= 8
        covariates = 0 if steady is None else steady.shape[1]
        seats = Seats(line.shape[1], shape.slots, calls, width, shape.bucketed, covariates, shape.weighted)
        every, longest = self._run(seated, seats, line, by_slot, self._by_system)
        used = every[: -(-wanted // width)]
        if not shape.bucketed:
            return [(shape, lanes) for lanes in used]
        shape = with_run(shape._replace(tile=width, lanes=width), run)
        return [
            (shape._replace(steps=steps_for(steps)), lanes)
            for lanes, steps in zip(used, np.asarray(longest), strict=False)
        ]

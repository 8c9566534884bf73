"""Simulate a batch of replicates into a chunk that stays on its device."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...models.structure import Structure
from ...models.valuing import settings_of
from ..compiling import compiled
from ..devices import padded, room_for, sizes
from ..packing.extent import Extent
from ..packing.rows import Groups, Rows
from ..simulating.fleets import Design, covariate_factors, new_frailties
from ..simulating.paths import keys_of, new_conditions
from .writing import Route, Setoff, WritingShape, Written, written

CALLS = 4  # of the likelihood's kernel, that a batch may take to cover its systems once
_HEADROOM = 1.5  # of a chunk, over the rows that a batch is expected to have
_FEWEST_STEPS = 256  # that a history may take; and it may be four times the longest that was foreseen
_MOST_KEPT = 2**24  # steps of all the lanes in a tile


class Drawn(NamedTuple):
    """A batch on a device. Only `extent` and `whole`, which are by replicate, are on the host."""

    device: Any
    design: Design
    written: Written
    longest: int  # no history has more rows
    extent: Extent
    whole: np.ndarray  # if not, it was in trouble or too long, and is left to the host's driver

    @property
    def groups(self) -> Groups:
        """The whole replicates."""
        return Groups.equal(len(self.whole), self.design.n_systems).take(np.flatnonzero(self.whole))


@dataclass(frozen=True, eq=False)
class Drawing:
    """Replicates of one design. They are those that `simulate` gives for the same arguments."""

    structure: Structure
    z: np.ndarray
    template: Rows
    design: Design
    seed: int
    lengths: np.ndarray  # by system, the rows to expect

    @cached_property
    def batch(self) -> int:
        """The most replicates of one draw; 0 if they cannot stay on a device."""
        own = sizes()
        if self.template.count is not None or self.structure.retirement:
            return 0
        by_rows = own.rows / _HEADROOM / max(self.lengths.sum(), len(self.design.gap))
        return int(min(own.lanes // 4, CALLS * own.lanes // self.design.n_systems, by_rows))

    def __call__(self, numbers: np.ndarray, device: Any) -> Drawn:
        structure, shape, n = self.structure.stepping, self._shape, self.design.n_systems
        # The replicates of one system have like lengths, and so share a tile.
        order = np.argsort(-self.lengths, kind="stable")
        system, replicate = np.repeat(order, len(numbers)), np.tile(np.arange(len(numbers)), n)
        frailty = new_frailties(self.structure, self.z, self.template, self.seed, numbers)[replicate, system]
        rows = (self.design.offsets[system + at].astype(np.int32) for at in (0, 1))
        keys = (half.astype(float) for half in keys_of(self.seed, numbers[replicate], system))
        by_lane = *rows, self.design.stop_after[system].astype(float), frailty, *keys
        path = np.append(replicate * n + system, np.arange(len(system), shape.paths))
        setoff = Setoff(path, *(padded(each, shape.paths) for each in by_lane))
        new = new_conditions(structure, 1, self.template.mean_rate)[:, 0]
        given = self.z[: structure.n_core], new, settings_of(structure), np.array(n)
        chunk, totals = compiled.run(written, structure, shape, device, self._route, setoff, given)
        *extent, lost = np.asarray(totals)[:, : len(numbers)]
        return Drawn(device, self.design, chunk, shape.steps, Extent(*extent), lost == 0)

    @cached_property
    def _shape(self) -> WritingShape:
        own, steps = sizes(), room_for(4 * self.lengths.max(), _FEWEST_STEPS)
        tile = own.lanes if own.bucketed else 2 * own.tile
        rows = room_for(_HEADROOM * self.batch * self.lengths.sum()) if own.bucketed else own.rows
        tile, stretches = max(1, min(tile, _MOST_KEPT // steps)), room_for(len(self.design.gap) + 1)
        return WritingShape(
            tile, CALLS * own.lanes, steps, 16 if own.bucketed else 1, stretches, rows, own.lanes // 4
        )

    @cached_property
    def _route(self) -> Route:
        template, source, width = self.template, self.design.source, len(self.structure.stepping.inputs)
        rate = np.ones(len(source)) if template.rate is None else template.rate[source]
        inputs = (
            np.empty((len(source), 0)) if template.inputs is None else template.inputs.values[source, :width]
        )
        factor = covariate_factors(self.structure, self.z, template, self.design)
        by_row = self.design.gap, self.design.kind, rate, factor, inputs
        return Route(*(padded(each, self._shape.stretches) for each in by_row))

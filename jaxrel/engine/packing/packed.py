"""Put rows on the devices, and run the kernels over them."""

from typing import Any, NamedTuple

import jax
import numpy as np

from ...models.catalogue.hosts import Host
from ...models.scope import own_settings
from ...models.structure import Structure
from ...models.valuing import settings_of
from ..compiling import compiled
from ..devices import aligned_zeros, each, fetched, local_devices, padded, room_for, sizes
from ..kernels.derivatives import has_many_parameters
from ..kernels.replay import FOLLOWED, ends, follow, replay
from ..kernels.walk import Chunk, Lanes, PassShape
from .dealing import dealt
from .rows import Groups, Rows

_WORTH_COMPILING = 4000  # rows; with fewer, a host's slower kernel costs less than compiling one's own
_WORTH_OPTIMISING = 1500  # rows; likewise for a kernel that is compiled in haste
_WORTH_A_KERNEL = 200_000  # rows, from which a replay that keeps nothing by row gets a kernel of its own
_WORTH_A_PRODUCT = 4  # covariates; with fewer, a CPU sums lane by lane as quickly as by a matrix product
_LEAST_ROOM = 256  # steps, for a CPU's kernel that keeps them all; few fleets need it compiled for more
_MOST_ROOM = 2**20  # steps of all the lanes in such a kernel's tile
_FEW_LANES = 2**16  # whose plan is worth keeping even if it takes a system several times


class Call(NamedTuple):
    """One run of a kernel."""

    device: Any
    shape: PassShape
    chunk: Chunk
    lanes: Lanes
    groups: np.ndarray  # the group in each slot
    jobs: np.ndarray  # each lane's position in `Groups.systems`
    first_row: int  # of the chunk


class Replay(NamedTuple):
    """By member of each group, at its group's parameters."""

    loglik: np.ndarray
    exposure: np.ndarray
    log_ageing: np.ndarray
    log_running: np.ndarray  # of the chance that the system has not left in silence
    condition: np.ndarray  # a column for each; in the host's terms if `by_row` was asked for
    by_row: np.ndarray | None  # exposure


def shape_for(host: Host, rows: Rows, n_rows: int, longest: int) -> PassShape:
    """On an accelerator the chunks are sized to the data. On a CPU one size compiles once."""
    own = sizes()
    capacity = room_for(max(longest, min(n_rows, own.rows) if own.bucketed else own.rows))
    # In coarse steps, so that a small model has one shape with a host and without.
    slots = max(16, own.lanes // 4 ** (1 + (len(host.filler) // 16).bit_length()))
    data = rows.count is not None, rows.changing, rows.weight is not None
    return PassShape(own.tile, own.lanes, capacity, slots, *data, own.bucketed)


def with_room(shape: PassShape, structure: Structure, longest: int) -> PassShape:
    """For derivatives on a CPU, where some keep a value for every step of a tile."""
    if shape.bucketed or not (
        has_many_parameters(structure, len(shape.changing)) or (shape.pooled and shape.changing)
    ):
        return shape
    steps = _LEAST_ROOM
    while steps < longest:
        steps *= 16
    return shape._replace(steps=steps, tile=int(np.clip(_MOST_ROOM // steps, 1, shape.tile)))


class Packed:
    """A fleet's rows in chunks of one size, which stay on their devices."""

    def __init__(self, structure: Structure, rows: Rows) -> None:
        self.structure, self.rows, self.own = structure, rows, Host.itself(structure)
        work = max(len(rows.gap), 8 * rows.longest)  # a long history keeps a whole tile busy
        self.host = Host.of(structure) if structure.shared and work < _WORTH_COMPILING else self.own
        self.shape = shape_for(self.host, rows, len(rows.gap), rows.longest)
        self.shape = self.shape._replace(hasty=structure.shared and work < _WORTH_OPTIMISING)
        edges, offsets = [0], rows.offsets
        while edges[-1] < rows.n_systems:
            edges.append(int(np.searchsorted(offsets, offsets[edges[-1]] + self.shape.rows, "right")) - 1)
        self._edges = np.array(edges)
        self._chunks: dict[tuple[int, int], Chunk] = {}

    def __getstate__(self) -> dict[str, Any]:
        """Arrays on a device stay behind when a result is pickled, and are put there again when needed."""
        return vars(self) | {"_chunks": {}}

    def _chunk(self, index: int, device: Any) -> Chunk:
        rows, (first, stop) = self.rows, self.rows.offsets[self._edges[index : index + 2]]

        def put(values: Any, dtype: type = float) -> Any:
            own = (
                None
                if values is None
                else padded(values[first:stop].astype(dtype, copy=False), self.shape.rows)
            )
            return jax.device_put(own, device)

        if (index, device.id) not in self._chunks:
            key = "chunk", index, self.shape.rows, device
            events = rows.shared(key, lambda: (put(rows.gap), put(rows.kind, np.int8)))
            x, inputs = rows.x.path if rows.x and rows.changing else None, rows.inputs and rows.inputs.values
            self._chunks[index, device.id] = Chunk(*events, *map(put, (rows.count, rows.rate, x, inputs)))
        return self._chunks[index, device.id]

    def plan(self, groups: Groups, derivatives: bool = False) -> list[Call]:
        """Calls that cover every member of every group."""
        rows, shape, devices = self.rows, self.shape, local_devices()
        if derivatives:
            wanted = shape.bucketed or len(self.structure.covariates) >= _WORTH_A_PRODUCT
            pooled = wanted and len(groups.systems) >= sizes().pool * len(groups)
            shape = with_room(
                shape._replace(pooled=True, slots=1) if pooled else shape, self.host.structure, rows.longest
            )

        def placed() -> list[Any]:
            deals = dealt(rows, self._edges, groups, shape)
            # With more chunks than devices each chunk has one home; else devices take turns.
            turns = [deal.chunk for deal in deals] if len(self._edges) > len(devices) else range(len(deals))
            homes = [devices[turn % len(devices)] for turn in turns]
            return list(zip(deals, homes, jax.device_put([deal.table for deal in deals], homes), strict=True))

        calls, by_system = [], (None if rows.x is None else rows.x.steady, rows.weight)
        kept = groups.name and len(groups.systems) <= max(rows.n_systems, _FEW_LANES)
        with own_settings():
            plan = rows.shared((groups.name, shape, *devices), placed) if kept else placed()
            for deal, device, table in plan:
                own = (_by_lane(each, groups, deal.jobs, deal.shape.lanes, device) for each in by_system)
                chunk, first = self._chunk(deal.chunk, device), rows.offsets[self._edges[deal.chunk]]
                calls.append(
                    Call(device, deal.shape, chunk, Lanes(table, *own), deal.groups, deal.jobs, first)
                )
        return calls

    def run(self, kernel: Any, host: Host, call: Call, z: np.ndarray, barrier: float = 0.0) -> Any:
        """`z` has a column for each group."""
        own = aligned_zeros((call.shape.slots, len(host.filler)))
        own[: len(call.groups)] = host.filler
        own[: len(call.groups), host.places] = z[:, call.groups].T
        args = call.chunk, call.lanes, own, settings_of(host.structure, self.rows.mean_rate, barrier)
        return compiled.run(kernel, host.structure, call.shape, call.device, *args)

    def replay(self, groups: Groups, z: np.ndarray, by_row: bool = False) -> Replay:
        """`by_row` needs each system to be in one group at most."""
        calls, kernel = self.plan(groups), replay if by_row or len(self.rows.gap) < _WORTH_A_KERNEL else ends
        exposure = np.zeros(len(self.rows.gap)) if by_row else None

        def run(call: Call) -> tuple[np.ndarray, np.ndarray | None]:
            by_lane, in_chunk = self.run(kernel, self.host if by_row else self.own, call, z)
            return np.asarray(by_lane)[:, : len(call.jobs)], np.asarray(in_chunk) if by_row else None

        out = np.empty(0)
        for call, (by_lane, in_chunk) in zip(calls, each(run, calls), strict=True):
            out = out if out.size else np.empty((len(by_lane), len(groups.systems)))
            out[:, call.jobs] = by_lane
            if exposure is not None and in_chunk is not None:
                window = exposure[call.first_row : call.first_row + self.shape.rows]
                window += in_chunk[: len(window)]
        return Replay(out[0], out[1], out[2], out[3], out[4:], exposure)

    def follow(self, z: np.ndarray) -> dict[str, np.ndarray]:
        """Each of `FOLLOWED` on every row, at one vector."""
        found, calls = (
            np.zeros((len(self.rows.gap), len(FOLLOWED))),
            self.plan(Groups.equal(1, self.rows.n_systems)),
        )
        runs = fetched(lambda call: self.run(follow, self.own, call, z[:, None]), calls)
        for call, in_chunk in zip(calls, runs, strict=True):
            window = found[call.first_row : call.first_row + self.shape.rows]
            window += in_chunk[: len(window)]
        return dict(zip(FOLLOWED, found.T, strict=True))


def _by_lane(by_system: np.ndarray | None, groups: Groups, jobs: np.ndarray, lanes: int, device: Any) -> Any:
    if by_system is None:
        return None
    array = aligned_zeros((*by_system.shape[1:], lanes))
    array[..., : len(jobs)] = by_system[groups.systems[jobs]].T
    return jax.device_put(array, device)

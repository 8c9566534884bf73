"""Put rows on the devices, deal systems out to lanes, and run the kernels over them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from ...models.catalogue.hosts import Host
from ...models.scope import own_settings
from ...models.structure import Structure
from ...models.valuing import settings_of
from ..compiling import compiled
from ..devices import aligned_zeros, each, local_devices, sizes, workers
from ..kernels.replay import FOLLOWED, follow, replay
from ..kernels.walk import Chunk, Lanes, PassShape
from .rows import Groups, Rows

WORTH_SHARING = 3000  # rows; less work than this is done before a second thread wakes
_WORTH_COMPILING = 4000  # rows; with fewer, a host's slower kernel costs less than compiling one's own


class Call(NamedTuple):
    """One run of a kernel."""

    device: Any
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


class Packed:
    """A fleet's rows in chunks of one size, which stay on their devices."""

    def __init__(self, structure: Structure, rows: Rows) -> None:
        self.structure, self.rows = structure, rows
        tile, lanes, capacity, _ = sizes()
        while capacity < rows.lengths.max():
            capacity *= 4
        self.own = Host.itself(structure)
        work = max(len(rows.gap), 8 * rows.lengths.max())  # a long history keeps a whole tile busy
        self.host = Host.of(structure) if structure.shared and work < _WORTH_COMPILING else self.own
        # In coarse steps, so that a small model has one shape with a host and without.
        slots = max(16, lanes // 4 ** (1 + (len(self.host.filler) // 16).bit_length()))
        self.shape = PassShape(
            tile, lanes, capacity, slots, rows.count is not None, rows.changing, rows.weight is not None
        )
        edges = [0]
        while edges[-1] < rows.n_systems:
            edges.append(int(np.searchsorted(rows.offsets, rows.offsets[edges[-1]] + capacity, "right")) - 1)
        self._edges = np.array(edges)
        self._chunks: dict[tuple[int, int], Chunk] = {}

    def __getstate__(self) -> dict[str, Any]:
        """Arrays on a device stay behind when a result is pickled, and are put there again when needed."""
        return vars(self) | {"_chunks": {}}

    def _chunk(self, index: int, device: Any) -> Chunk:
        if (index, device.id) not in self._chunks:
            rows = self.rows
            first, stop = rows.offsets[self._edges[index : index + 2]]

            def padded(values: Any, dtype: type = float) -> Any:
                if values is None:
                    return None
                array = aligned_zeros((self.shape.rows, *values.shape[1:]), dtype)
                array[: stop - first] = values[first:stop]
                return array

            x = padded(rows.x.path if rows.x and rows.changing else None)
            chunk = Chunk(
                padded(rows.gap),
                padded(rows.kind, np.int8),
                padded(rows.count),
                padded(rows.rate),
                x,
                padded(rows.inputs and rows.inputs.values),
            )
            self._chunks[index, device.id] = jax.device_put(chunk, device)
        return self._chunks[index, device.id]

    def plan(self, groups: Groups) -> list[Call]:
        """Calls that cover every member of every group, with histories of like length side by side."""
        group = np.repeat(np.arange(len(groups)), groups.sizes)
        lengths = self.rows.lengths[groups.systems]
        share = max(WORTH_SHARING, lengths.sum() / workers())
        devices = local_devices()
        calls: list[Call] = []
        with own_settings():
            for index, in_chunk in self._by_chunk(groups.systems):
                for jobs, slot, used in _by_slots(in_chunk, group[in_chunk], self.shape.slots):
                    for part in _by_length(lengths[jobs], self.shape, share):
                        # With more chunks than devices each chunk has one home; else devices take turns.
                        turn = index if len(self._edges) > len(devices) else len(calls)
                        device = devices[turn % len(devices)]
                        first_row = self.rows.offsets[self._edges[index]]
                        lanes = self._lanes(groups.systems[jobs[part]], slot[part], first_row)
                        chunk = self._chunk(index, device)
                        calls.append(
                            Call(device, chunk, jax.device_put(lanes, device), used, jobs[part], first_row)
                        )
        return calls

    def _by_chunk(self, systems: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        if len(self._edges) == 2:
            yield 0, np.arange(len(systems))
            return
        chunk = np.repeat(np.arange(len(self._edges) - 1, dtype=np.uint16), np.diff(self._edges))[systems]
        jobs = np.split(np.argsort(chunk, kind="stable"), np.cumsum(np.bincount(chunk))[:-1])
        yield from ((index, own) for index, own in enumerate(jobs) if len(own))

    def _lanes(self, systems: np.ndarray, slot: np.ndarray, first_row: int) -> Lanes:
        rows, n = self.rows, len(systems)
        table = aligned_zeros((3, self.shape.lanes), np.int32)
        table[:, :n] = rows.offsets[systems] - first_row, rows.lengths[systems], slot

        def padded(values: np.ndarray) -> np.ndarray:
            array = aligned_zeros((*values.shape[1:], self.shape.lanes))
            array[..., :n] = values[systems].T
            return array

        by_system = None if rows.x is None else rows.x.steady, rows.weight
        return Lanes._make([table, *(None if each is None else padded(each) for each in by_system)])

    def run(self, kernel: Any, host: Host, call: Call, z: np.ndarray, barrier: float = 0.0) -> Any:
        """`z` has a column for each group."""
        own = np.zeros((self.shape.slots, len(host.filler)))
        own[: len(call.groups)] = host.filler
        own[: len(call.groups), host.places] = z[:, call.groups].T
        args = call.chunk, call.lanes, own, settings_of(host.structure, self.rows.mean_rate, barrier)
        return compiled.run(kernel, host.structure, self.shape, call.device, *args)

    def replay(self, groups: Groups, z: np.ndarray, by_row: bool = False) -> Replay:
        """`by_row` needs each system to be in one group at most."""
        calls = self.plan(groups)
        exposure = np.zeros(len(self.rows.gap)) if by_row else None

        def run(call: Call) -> tuple[np.ndarray, np.ndarray | None]:
            by_lane, in_chunk = self.run(replay, self.host if by_row else self.own, call, z)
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
        runs = each(lambda call: np.asarray(self.run(follow, self.own, call, z[:, None])), calls)
        for call, in_chunk in zip(calls, runs, strict=True):
            window = found[call.first_row : call.first_row + self.shape.rows]
            window += in_chunk[: len(window)]
        return dict(zip(FOLLOWED, found.T, strict=True))


def _by_slots(jobs: np.ndarray, group: np.ndarray, slots: int) -> Iterator[tuple[np.ndarray, ...]]:
    """Runs of jobs with at most `slots` parameter vectors: the jobs, their slots, the slots' groups."""
    heads = np.flatnonzero(np.append(True, group[1:] != group[:-1]))
    edges = np.append(heads, len(jobs))
    for at in range(0, len(heads), slots):
        own = edges[at : at + slots + 1]
        yield jobs[own[0] : own[-1]], np.repeat(np.arange(len(own) - 1), np.diff(own)), group[own[:-1]]


def _by_length(lengths: np.ndarray, shape: PassShape, share: float) -> Iterator[np.ndarray]:
    """Positions, longest first, cut into calls of about `share` rows at most."""
    shortfall = lengths.max() - lengths
    order = np.argsort(shortfall.astype(np.uint16) if lengths.max() < 2**16 else shortfall, kind="stable")
    work = np.cumsum(lengths[order[:: shape.tile]]) * shape.tile
    tile = 0
    while tile < len(work):
        done = work[tile - 1] if tile else 0
        stop = min(int(np.searchsorted(work, done + 1.1 * share)) + 1, tile + shape.lanes // shape.tile)
        yield order[tile * shape.tile : stop * shape.tile]
        tile = stop

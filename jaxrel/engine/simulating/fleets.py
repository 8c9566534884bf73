"""Simulate replicates of a fleet under a given design of observation."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...events import COUNT, END, FAILURE, READING
from ...models.passage import FOREVER
from ...models.structure import Structure
from ...ragged import offsets_of, shifted
from ..packing.inputs import NO_POOLS, picks, with_drawn
from ..packing.packed import Packed
from ..packing.record import record_of, with_record
from ..packing.rows import Groups, Rows
from .frailties import drawn_frailty
from .paths import Duty, Leg, Paths, keys_of, new_conditions
from .retiring import cut_short, drawn_lives, without_retirements
from .trouble import Trouble, refuse_trouble
from .work import MOST_EVENTS, Allowance, check_events, check_rows, events_in, failure_cost, most_rows

ROWS_PER_SYSTEM = 2  # the memory that a path takes while it is simulated, beside its own rows
SMALLER = "Ask for fewer systems or a shorter time, or check the parameters and their units."
_PILOT, _PILOT_FROM = 256, 50_000  # paths; with fewer, the watch on each path is soon enough
_SPARE_IN_BATCH = 5e6  # failures; a batch of replicates is sized for about a tenth of that
_KEPT_IN_TROUBLE = 256  # rows of a history whose replicate broke down, and which nobody will use


@dataclass(frozen=True, eq=False)
class Design:
    """The rows of a template fleet that are not chance: windows, PMs, readings and counted intervals."""

    offsets: np.ndarray
    source: np.ndarray  # each row's place in the template
    begin: np.ndarray
    gap: np.ndarray
    kind: np.ndarray
    stop_after: np.ndarray  # failures, by system

    @staticmethod
    def of(
        offsets: np.ndarray,
        time: np.ndarray,
        kind: np.ndarray,
        stop_after: np.ndarray,
        open_ended: np.ndarray,
        readings: bool,
    ) -> "Design":
        """The template's failures are dropped, or become `readings` if they carry usage or covariates."""
        kind, last = np.where(kind == FAILURE, READING, kind).astype(np.int8), offsets[1:] - 1
        kind[last[open_ended]] = END
        kept = (kind != READING) | readings
        kept[last] = True
        source = np.flatnonzero(kept)
        own = np.searchsorted(source, offsets)
        begin = shifted(time[source], own, 0.0)
        gap = time[source] - begin
        gap[own[1:][open_ended] - 1] = FOREVER
        return Design(own, source, begin, gap, kind[source], stop_after)

    @property
    def n_systems(self) -> int:
        return len(self.stop_after)

    @property
    def span(self) -> np.ndarray:
        """By system, the length of its observation."""
        return np.add.reduceat(self.gap, self.offsets[:-1])


@dataclass(frozen=True, eq=False)
class Histories:
    """Replicates end to end, each with all the design's systems."""

    design: Design
    offsets: np.ndarray
    stretch: np.ndarray  # the design's row in which each row falls
    gap: np.ndarray
    elapsed: np.ndarray  # into that row
    kind: np.ndarray
    count: np.ndarray | None
    trouble: np.ndarray  # by replicate
    keys: Sequence[np.ndarray] = ()  # of each history
    retired: np.ndarray | None = None  # likewise, on record; None if the process has no retirement

    @property
    def groups(self) -> Groups:
        return Groups.equal(len(self.trouble), self.design.n_systems)

    def picks(self, kind: int, size: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows with an event of this kind, and the row that each took from a pool of this size."""
        happens = self.kind == kind
        owner = np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets))[happens]
        number = np.arange(len(owner)) - np.searchsorted(owner, owner)
        return np.flatnonzero(happens), picks(self.keys[0][owner], self.keys[1][owner], kind, number, size)

    def rows(self, template: Rows) -> Rows:
        """With the usage, covariates and inputs that a model reads from the template, or from its pools."""
        systems = np.tile(np.arange(self.design.n_systems), len(self.trouble))
        source = self.design.source[self.stretch]
        rows = template.with_rows(
            source, self.offsets, systems, gap=self.gap, kind=self.kind, count=self.count
        )
        for kind, pool in rows.inputs.pools.by_kind() if rows.inputs else ():
            assert rows.inputs
            at, picked = self.picks(kind, len(pool))
            rows.inputs.values[at] = with_drawn(rows.inputs.values[at], pool[picked])
        if rows.inputs and rows.inputs.has_record:
            return with_record(rows, record_of(rows)[2] if self.retired is None else self.retired)
        return rows


def simulate(
    structure: Structure, z: np.ndarray, template: Rows, design: Design, seed: int, replicates: np.ndarray
) -> Histories:
    """`z` is one vector of parameters, positive ones as logs. Replicate k depends on the seed and k alone."""
    n, counted = design.n_systems, template.count is not None
    pools = template.inputs.pools if template.inputs else NO_POOLS
    by_formula = counted and structure.is_poisson and pools.pm is None and not structure.retirement
    rngs, leaves = _generators(seed, replicates) if structure.retirement or by_formula else None, None
    if structure.retirement:
        assert rngs
        design = without_retirements(structure, template, design)
        frailty, leaves = drawn_lives(structure, z, template, rngs)
    else:
        frailty = new_frailties(structure, z, template, seed, replicates, rngs)
    system = np.tile(np.arange(n), len(replicates))
    keys = keys_of(seed, np.repeat(replicates, n), system)
    if by_formula:
        assert rngs
        return replace(_poisson_counts(structure, z, template, design, frailty, rngs), keys=keys)

    allowance = _allowance(structure, z, template, design, frailty)
    start = new_conditions(structure, len(system), template.mean_rate)
    paths = Paths(
        structure,
        z[:, None],
        start,
        seed,
        np.repeat(replicates, n),
        system,
        record=not counted,
        frailty=frailty.ravel(),
        budget=design.stop_after[system],
        pools=pools,
        allowance=allowance,
        span=design.span[system],
    )
    written, pieces = np.zeros(len(system), int), []
    counts = np.zeros((len(replicates), len(design.gap) * counted))
    row_of = np.zeros(len(system), int)
    for leg, stretch in paths.follow(_route(structure, z, template, design, paths, system, leaves)):
        row_of[leg.paths] = leg.place
        if counted:
            counts[leg.paths // n, leg.place] = stretch.failures
            continue
        latest = np.zeros(len(system))
        for path, rank, gap, elapsed in stretch.recorded:
            pieces.append((path, written[path] + rank, row_of[path], gap, elapsed, FAILURE))
            latest[path] = elapsed
        written[leg.paths] += stretch.failures.astype(int)
        path = leg.paths[paths.budget[leg.paths] > 0]  # those that reach the design's own row
        row = row_of[path]
        endless = (design.gap[row] == FOREVER) & (leaves is None or leaves.flat[path] >= FOREVER)
        paths.trouble[path[endless & (paths.trouble[path] == 0)]] = Trouble.ENDLESS
        gap = np.where(endless, 0.0, np.maximum(design.gap[row] - latest[path], 0.0))
        pieces.append((path, written[path], row, gap, design.gap[row], design.kind[row]))
        written[path] += 1
    trouble = paths.trouble.reshape(-1, n).max(axis=1)
    found = _counted(design, counts, trouble) if counted else _assembled(design, written, pieces, trouble)
    return replace(
        found if leaves is None else cut_short(structure, template, found, leaves.ravel()), keys=keys
    )


def _generators(seed: int, replicates: np.ndarray) -> list[np.random.Generator]:
    return [np.random.default_rng([seed, k]) for k in replicates.tolist()]


def new_frailties(
    structure: Structure,
    z: np.ndarray,
    template: Rows,
    seed: int,
    replicates: np.ndarray,
    rngs: list[np.random.Generator] | None = None,
) -> np.ndarray:
    """By replicate and system."""
    if not structure.frailty:
        return np.ones((len(replicates), template.n_systems))
    nothing, own = np.zeros(template.n_systems), structure.resolved(z[:, None], template.system_inputs)
    return np.array(
        [
            drawn_frailty(structure, rng, nothing, nothing, own)
            for rng in rngs or _generators(seed, replicates)
        ]
    )


def covariate_factors(structure: Structure, z: np.ndarray, template: Rows, design: Design) -> np.ndarray:
    """By row of the design."""
    if template.x is None:
        return np.ones(len(design.source))
    owner = np.repeat(np.arange(design.n_systems), np.diff(design.offsets))
    return np.exp(template.x.predictor(z[structure.coefficients], design.source, owner))


def _allowance(
    structure: Structure, z: np.ndarray, template: Rows, design: Design, frailty: np.ndarray
) -> Allowance:
    """The failures that paths may have. A job that is too large is refused here, before it starts."""
    replicates, n, recorded = len(frailty), frailty.size, template.count is None
    stops = np.diff(design.offsets)
    work = max(events_in(structure, n, stops.mean()), events_in(structure, 1, stops.max()))
    cause = f"up to {stops.max():,} PMs and readings per system, in a fleet of {design.n_systems:,},"
    check_events(work, "simulate", cause, "Check the units of pm, or give an end to observation.")

    rows = replicates * len(design.gap) + ROWS_PER_SYSTEM * n
    most = most_rows() if recorded else MOST_EVENTS / failure_cost(structure)
    counted_out = design.span >= FOREVER  # systems that run to a given count of failures
    usual = np.where(counted_out, design.stop_after, template.failures)
    if n > _PILOT_FROM and not counted_out.all():
        usual = _pilot(structure, z, template, design, frailty, most / n)
    if n > _PILOT_FROM or counted_out.all():
        cause = f"{design.n_systems:,} systems with {usual.mean():,.0f} or more failures each"
        check_rows(rows + recorded * n * usual.mean(), "simulate", cause, SMALLER)
        check_events(events_in(structure, n, 0, usual.mean()), "simulate", cause, SMALLER)
    allowance = Allowance.of(structure, n, usual)
    free = min(allowance.free, most / n)
    if replicates <= 2:  # a fleet of any size; more replicates come in batches that are meant to be small
        return Allowance(free, most / n, all_or_none=replicates == 1)
    spare = min(allowance.spare, _SPARE_IN_BATCH / n + usual.mean()) if recorded else allowance.spare
    return allowance._replace(free=free, spare=spare)


def _pilot(
    structure: Structure, z: np.ndarray, template: Rows, design: Design, frailty: np.ndarray, most: float
) -> np.ndarray:
    """The failures of a few paths, which are stopped once their mean is well past `most`."""
    few = np.sort(np.random.default_rng(0).choice(frailty.size, _PILOT, replace=False))
    system = few % design.n_systems
    paths = Paths(
        structure,
        z[:, None],
        new_conditions(structure, len(few), template.mean_rate),
        replicate=few,
        record=template.count is None,  # as in the real run, so that it compiles nothing more
        frailty=frailty.ravel()[few],
        budget=design.stop_after[system],
        pools=template.inputs.pools if template.inputs else NO_POOLS,
        allowance=Allowance(0.0, 2 * most, all_or_none=True),
        span=design.span[system],
    )
    failures = np.zeros(len(few))
    for leg, stretch in paths.follow(_route(structure, z, template, design, paths, system)):
        failures[leg.paths] += stretch.failures
    if len(frailty) == 1:
        refuse_trouble(paths.trouble * (paths.trouble == Trouble.EXPLODED), "simulate")
    return failures


def _route(
    structure: Structure,
    z: np.ndarray,
    template: Rows,
    design: Design,
    paths: Paths,
    system: np.ndarray,
    leaves: np.ndarray | None = None,
) -> Iterator[Leg]:
    """Each path through its system's rows of the design, until it `leaves`. A leg's place is that row."""
    factor = covariate_factors(structure, z, template, design)
    which, row, stop = np.arange(len(system)), design.offsets[system], design.offsets[system + 1]
    while len(which):
        rate = 1.0 if template.rate is None else template.rate[design.source[row]]
        inputs = None if template.inputs is None else template.inputs.values[design.source[row]]
        gap = design.gap[row]
        gap = gap if leaves is None else np.clip(leaves.flat[which] - design.begin[row], 0.0, gap)
        yield Leg(which, gap, design.kind[row], Duty(rate, factor[row], inputs), row)
        going = paths.running(which) & (row + 1 < stop[which])
        which, row = which[going], row[going] + 1


def _assembled(design: Design, lengths: np.ndarray, pieces: list[tuple], trouble: np.ndarray) -> Histories:
    shortened = np.repeat(trouble > 0, design.n_systems) & (lengths > _KEPT_IN_TROUBLE)
    if shortened.any():
        lengths = np.where(shortened, _KEPT_IN_TROUBLE, lengths)
        pieces = [
            tuple(np.broadcast_to(each, len(path))[rank < lengths[path]] for each in (path, rank, *values))
            for path, rank, *values in pieces
        ]
    offsets = offsets_of(lengths)
    stretch, gap, elapsed, kind = columns = [
        np.empty(offsets[-1], each) for each in (int, float, float, np.int8)
    ]
    for path, rank, *values in pieces:
        at = offsets[path] + rank
        for column, value in zip(columns, values, strict=True):
            column[at] = value
    return Histories(design, offsets, stretch, gap, elapsed, kind, None, trouble)


def _poisson_counts(
    structure: Structure,
    z: np.ndarray,
    template: Rows,
    design: Design,
    frailty: np.ndarray,
    rngs: list[np.random.Generator],
) -> Histories:
    rows = replace(
        template.with_rows(design.source, design.offsets, np.arange(design.n_systems)), gap=design.gap
    )
    replay = Packed(structure, rows).replay(Groups.equal(1, rows.n_systems), z[:, None], by_row=True)
    assert replay.by_row is not None
    means = np.repeat(frailty, rows.lengths, axis=1) * replay.by_row
    trouble = np.where((means < 1e15).all(axis=1), Trouble.NONE, Trouble.EXPLODED)
    if (
        trouble.min() == Trouble.NONE
        and ("offset" in structure.changes or structure.dynamics)
        and (means < 0).any()
    ):
        trouble[:] = Trouble.NEGATIVE
    counts = [
        rng.poisson(np.where(bad, 0.0, np.maximum(mean, 0)))
        for rng, mean, bad in zip(rngs, means, trouble, strict=True)
    ]
    return _counted(design, np.array(counts, float), trouble)


def _counted(design: Design, counts: np.ndarray, trouble: np.ndarray) -> Histories:
    """Failures before a PM belong to the count that closes their interval."""
    closers = np.flatnonzero(design.kind == COUNT)
    reported = np.zeros_like(counts)
    reported[:, closers] = np.diff(np.cumsum(counts, axis=1)[:, closers], axis=1, prepend=0)
    stretch = np.tile(np.arange(len(design.gap)), len(counts))
    offsets, gap = offsets_of(np.tile(np.diff(design.offsets), len(counts))), design.gap[stretch]
    return Histories(design, offsets, stretch, gap, gap, design.kind[stretch], reported.ravel(), trouble)

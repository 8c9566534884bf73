"""Find each group's highest honest peak: several starts, tried first on samples of a large fleet."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ...errors import ModelError
from ...models.structure import Structure
from ..exchange import total
from ..kernels.penalty import penalty_at
from ..packing.packed import Packed
from ..packing.rows import Groups, Rows
from .newton import Peaks, at_rest, climb
from .objective import Objective
from .space import Space
from .starts import Constraints, Region, region
from .verdict import STATUS, Cause, Verdict, judge, on_cap

NEWTON_LIMIT = 64  # parameters outside the covariates; the kernel's work grows with their square
_FIRST_SAMPLE = 4000  # rows
_NARROW = 8.0  # a lead in log-likelihood on a sample that the full data can reverse
_CLEAR = 0.12  # below this standard error, a parameter with several starts has shown one peak only

Solver: TypeAlias = Callable[["Search", Region, np.ndarray], Peaks]


@dataclass
class Estimates:
    """As users see them. Groups are the last axis."""

    space: Space
    constraints: Constraints
    verdict: Verdict

    @cached_property
    def params(self) -> np.ndarray:
        params, names = self.space.natural(self.verdict.z), self.space.structure.names
        # A trip through logs must not move a value that the user set.
        for name, ends in self.constraints.bounds.items():
            for end in ends:
                params[names.index(name), np.isclose(params[names.index(name)], end, 1e-13, 0)] = end
        for name, value in self.constraints.fixed.items():
            params[names.index(name)] = value
        return params

    @cached_property
    def cov(self) -> np.ndarray:
        jacobian = self.space.jacobian(self.verdict.z).transpose(2, 0, 1)
        with np.errstate(all="ignore"):
            cov = jacobian @ self.verdict.cov.transpose(2, 0, 1) @ jacobian.swapaxes(1, 2)
        return cov.transpose(1, 2, 0)

    @property
    def stderr(self) -> np.ndarray:
        """0 for a fixed parameter, and NaN where there is none to give."""
        fixed = np.array([[name in self.constraints.fixed] for name in self.space.structure.names])
        given = ((self.verdict.stderr > 0) | fixed) & self.verdict.usable
        return np.sqrt(np.where(given, np.abs(np.einsum("iig->ig", self.cov)), np.nan))

    @cached_property
    def penalty(self) -> np.ndarray:
        """See `penalty_at`."""
        return penalty_at(self.space.structure, self.verdict.z)

    @property
    def loglik(self) -> np.ndarray:
        """Without the penalty, which the verdict's includes."""
        return self.verdict.loglik + self.penalty[0]

    @property
    def n_params(self) -> np.ndarray:
        """The free parameters, less the freedom that the penalty takes: trace(covariance x its Hessian)."""
        k, n = self.verdict.z.shape
        free = np.full(n, k - len(self.constraints.fixed))
        if not self.space.structure.is_penalised:
            return free
        return free - np.einsum("ijg,ijg->g", self.verdict.cov, self.penalty[1 + k :].reshape(k, k, n))

    @property
    def status(self) -> np.ndarray:
        return STATUS[self.verdict.cause]


class Search:
    """One model on one set of rows, ready to be maximised over any groups of its systems."""

    def __init__(self, structure: Structure, rows: Rows, constraints: Constraints) -> None:
        self.structure, self.constraints = structure, constraints
        self.space = Space.suited(structure, rows, constraints.pinned)
        self.packed = Packed(structure, self.space.rows(rows))

    def objective(self, groups: Groups, local: bool = False) -> Objective:
        return Objective(self.packed, groups, local=local)

    def cold(
        self, groups: Groups, start: Mapping[str, float] | None = None, solver: Solver | None = None
    ) -> Estimates:
        """From the model's own starts, and from `start` as well."""
        area = self._region(groups)
        if start:
            params = self.space.natural(area.starts[..., area.starts.shape[-1] // 2])
            for name, value in start.items():
                params[self.structure.names.index(name)] = value
            area = area._replace(starts=np.dstack([self.space.internal(params), area.starts]))
        if solver is None:
            return Estimates(self.space, self.constraints, self._explored(groups, area))
        peaks = solver(self, area, area.starts[:, 0])
        owner = np.zeros(len(peaks.value), int)
        return Estimates(self.space, self.constraints, self._chosen(groups, area, peaks, owner, owner > 0))

    def warm(self, groups: Groups, params: np.ndarray) -> Estimates:
        """From a known good point, and from the model's starts wherever that leaves room for another peak."""
        area = self._region(groups)
        z, owner = np.broadcast_to(self.space.internal(params), area.box.size.shape), np.arange(len(groups))
        verdict = self._chosen(groups, area, *self._climbed(groups, area, z, owner))
        doubtful = np.flatnonzero(~_is_clear(verdict, area) & (area.starts.shape[-1] > 1) | ~verdict.usable)
        if len(doubtful):
            again = self._explored(groups.take(doubtful), area.take(doubtful))
            higher = again.usable & (again.loglik > verdict.loglik[doubtful])
            unbounded = (again.cause == Cause.RUNAWAY) & (verdict.cause[doubtful] != Cause.NONE)
            verdict.put(doubtful, again, higher | unbounded | ~verdict.usable[doubtful])
        return Estimates(self.space, self.constraints, verdict)

    def scores(self, groups: Groups, params: np.ndarray) -> np.ndarray:
        """Each group's gradient in the user's parameters, at one vector of them."""
        z = self.space.internal(params)
        objective = self.objective(groups, local=True)
        gradient = objective(np.repeat(z, len(groups), axis=1), np.arange(len(groups)))[1]
        return np.linalg.solve(self.space.jacobian(z)[..., 0].T, np.nan_to_num(gradient))

    def _region(self, groups: Groups) -> Region:
        return region(self.structure, self.packed.rows, groups, self.constraints)

    def _explored(self, groups: Groups, area: Region) -> Verdict:
        n_starts = area.starts.shape[-1]
        every_z = area.starts.reshape(len(area.starts), -1)
        every_owner = np.repeat(np.arange(len(groups)), n_starts)
        z, owner, fresh = every_z, every_owner, np.ones(len(every_owner), bool)
        for sample in _samples(self.packed.rows, groups):
            peaks, owner, walled = self._climbed(
                sample, area, z, owner, fresh, settled=1e-3, hopeless=3 * _NARROW
            )
            verdict = self._chosen(sample, area, peaks, owner, walled)
            clear = _is_clear(verdict, area) & (verdict.stderr < 3 * area.box.size).all(axis=0)
            # The full data can reverse a narrow lead, and show a peak where the sample was flat.
            kept = clear[owner] & peaks.converged & (np.abs(peaks.value - verdict.loglik[owner]) < _NARROW)
            # Of starts that ended at the best peak, one is enough.
            top = np.full(len(groups), -np.inf)
            np.maximum.at(top, owner[kept], peaks.value[kept])
            apart = np.abs(peaks.z - verdict.z[:, owner]) > 0.2 * verdict.stderr[:, owner]
            kept &= apart.any(axis=0) | (peaks.value >= top[owner])
            redone = ~clear[every_owner]
            owner = np.append(owner[kept], every_owner[redone])
            order = np.argsort(owner, kind="stable")
            z, owner = np.hstack([peaks.z[:, kept], every_z[:, redone]])[:, order], owner[order]
            fresh = order >= kept.sum()
        return self._chosen(groups, area, *self._climbed(groups, area, z, owner, fresh))

    def _climbed(
        self,
        groups: Groups,
        area: Region,
        z: np.ndarray,
        owner: np.ndarray,
        fresh: np.ndarray | None = None,
        **options: float,
    ) -> tuple[Peaks, np.ndarray, np.ndarray]:
        """Each column of `z` on its owner's systems: the peaks, their owners, and which stopped where
        an ARI intensity reaches zero.
        """
        if self.structure.n_core > NEWTON_LIMIT:
            raise ModelError(
                f"The model has {self.structure.n_core} parameters outside its covariates, and Newton's "
                f"method takes {NEWTON_LIMIT}. Fit it with solver='optax'; bootstraps and profiles need a "
                "smaller model."
            )
        box, has_walls = area.box.take(owner), "offset" in self.structure.changes
        members = groups if len(owner) == len(groups) else groups.take(owner)
        held = None if fresh is None else area.explored[:, None] & fresh
        peaks = climb(
            self.objective(members), z, box, held, owner, patience=6 if has_walls else 300, **options
        )
        walled = np.zeros(len(owner), bool)
        # An ARI intensity may not go below 0, a limit that Newton's method cannot see. So for climbs that
        # stalled, a term that keeps the intensity off 0 is added, and then weakened step by step.
        stuck = np.flatnonzero(~peaks.converged & np.isfinite(peaks.value) & has_walls)
        if len(stuck):
            objective, box, at = self.objective(members.take(stuck)), box.take(stuck), z[:, stuck]
            for objective.barrier in (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8):
                inner = climb(objective, at, box, rivals=owner[stuck], settled=objective.barrier * 1e-3)
                at = inner.z
            objective.barrier = 0.0
            ended = at_rest(objective, at, box, 1e-7)
            better = ended.value >= peaks.value[stuck] - 1e-5
            peaks.put(stuck[better], ended.take(better))
            walled[stuck] = better & inner.converged & ~ended.converged
        return peaks, owner, walled

    def _chosen(
        self, groups: Groups, area: Region, peaks: Peaks, owner: np.ndarray, walled: np.ndarray
    ) -> Verdict:
        """Each group's best peak, leaving aside those that ran away."""
        running = on_cap(peaks.z, area.box.take(owner), area.capped[..., owner]) & (peaks.value > -np.inf)
        runs = running.any(axis=0)
        settled = (peaks.converged | walled) & ~runs
        heads = np.searchsorted(owner, np.arange(len(groups)))
        best = (
            np.lexsort((-peaks.value, ~runs, ~settled, owner))[heads] if len(owner) > len(groups) else heads
        )
        chosen = self._ordered(groups, area, peaks.take(best))
        verdict = judge(self.structure, chosen, area.box, area.capped, walled[best])
        if len(owner) > len(groups):
            above = peaks.value > verdict.loglik[owner] + 1e-3
            verdict.runaway |= np.logical_or.reduceat(running & above, heads, axis=1)
            no_interior = verdict.runaway.any(axis=0) & (verdict.cause != Cause.NONE)
            verdict.cause[no_interior] = Cause.RUNAWAY
        return verdict

    def _ordered(self, groups: Groups, area: Region, peaks: Peaks) -> Peaks:
        block, z = self.structure.block("baseline"), peaks.z.copy()
        values = block.pieces(peaks.z)
        ordered = block.part.conventional_order(values)
        if (
            ordered is values
            or self.structure.varies("baseline")
            or self.constraints.pinned.intersection(self.structure.names_of("baseline"))
        ):
            return peaks
        block.put(z, ordered)
        swapped = at_rest(self.objective(groups), z, area.box, 0.0)
        swapped.converged = peaks.converged
        return swapped


def _is_clear(verdict: Verdict, area: Region) -> np.ndarray:
    vague = area.explored[:, None] & ((verdict.stderr > _CLEAR * area.box.size) | verdict.on_bound)
    return (verdict.cause <= Cause.ON_BOUND) & ~vague.any(axis=0)


def _samples(rows: Rows, groups: Groups) -> Iterator[Groups]:
    """Growing samples of each group's systems, for as long as they are much smaller than the whole."""
    if not rows.sharded and groups.sizes.max() < 500:
        return
    n_rows, failures, n_systems = total(
        [groups.reduce(rows.lengths), groups.reduce(rows.failures), groups.sizes], rows.sharded
    )
    share = np.maximum.reduce([_FIRST_SAMPLE / n_rows, _FIRST_SAMPLE / 8 / (failures + 1), 80 / n_systems])
    # Multiples of the golden ratio spread evenly, whatever pattern the order of systems has.
    places = np.arange(len(groups.systems)) - np.repeat(groups.offsets[:-1], groups.sizes)
    turns = places * (5**0.5 - 1) / 2
    turns -= np.floor(turns)
    while np.minimum(share, 1) @ n_rows < n_rows.sum() / 6:
        kept = np.flatnonzero(turns < np.repeat(share, groups.sizes))
        yield Groups(np.searchsorted(kept, groups.offsets), groups.systems[kept])
        share = share * 16

"""What a peak of the likelihood is worth: its covariance, and the reason for any doubt."""

from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from ...models.protocol.parameters import REAL
from ...models.structure import Structure
from .newton import Box, Peaks

_SATURATED, _SHORT_OF_BOUND = 12.0, 9.0  # e-folds: within 1e-5 of a bound, and from there to the link's end
_HOPELESS = 30.0  # a standard error of this many e-folds, or typical sizes, says nothing


class Cause(IntEnum):
    NONE = 0
    ON_BOUND = 1
    ZERO_INTENSITY = 2
    FLAT = 3
    NO_AGEING = 4
    RUNAWAY = 5
    STALLED = 6
    NO_LIKELIHOOD = 7


STATUS = np.array(
    ["converged", *["boundary"] * 2, *["unidentified"] * 2, "unbounded", *["failed"] * 2], object
)


@dataclass
class Verdict:
    """In the solver's coordinates. Groups are the last axis."""

    z: np.ndarray
    loglik: np.ndarray
    cov: np.ndarray  # 0 for a parameter that is fixed, on a bound or without information
    cause: np.ndarray
    on_bound: np.ndarray
    weak: np.ndarray  # the data says next to nothing about the parameter
    runaway: np.ndarray  # the likelihood rises without end in it, here or away from this peak
    converged: np.ndarray

    @property
    def usable(self) -> np.ndarray:
        return self.cause < Cause.RUNAWAY

    @property
    def stderr(self) -> np.ndarray:
        return np.sqrt(np.einsum("iig->ig", self.cov))

    def take(self, which: np.ndarray) -> "Verdict":
        return Verdict(*(getattr(self, each.name)[..., which] for each in fields(self)))

    def put(self, which: np.ndarray, other: "Verdict", chosen: np.ndarray) -> None:
        for each in fields(self):
            getattr(self, each.name)[..., which[chosen]] = getattr(other, each.name)[..., chosen]

    def mark_walled(self, which: np.ndarray) -> None:
        """These climbs did not stall, but stopped where an ARI intensity reaches zero."""
        self.cause[which & (self.cause == Cause.STALLED)] = Cause.ZERO_INTENSITY


class Signs(NamedTuple):
    """What judging needs to know of a model, as a column of numbers for each parameter."""

    linked: Any  # it moves on a link's scale
    width: Any  # of its own range
    baseline: Any
    reduces_age: Any  # False throughout unless the baseline has a value at which age has no effect
    ageing: Any  # it is the parameter with that value
    flat: Any  # that value, as the solver has it

    @staticmethod
    def of(structure: Structure) -> "Signs":
        linked, baseline, reduces_age, ageing = np.zeros((4, len(structure.names), 1), bool)
        linked[[each.at for each in structure.varied if each.link and each.link != REAL]] = True
        block, flat = structure.block("baseline"), np.zeros((1, 1))
        baseline[block.entries] = True
        plain = structure.reduces == "age" and not (structure.varies("baseline") or structure.dynamics)
        if plain and block.traits.neutral:
            name, value = block.traits.neutral
            at = structure.names.index(name)
            ageing[at], flat[:] = True, np.log(value) if structure.positive[at] else value
            for each in structure.reductions:
                reduces_age[each.entries] = True
        return Signs(linked, np.diff(structure.ranges({}).T), baseline, reduces_age, ageing, flat)


def judge(signs: Signs, peaks: Peaks, box: Box, capped: Any, xp: Any = np) -> Verdict:
    """`xp` is NumPy on the host and jax.numpy on a device."""
    free = box.lower < box.upper
    runaway = (capped[0] & (peaks.z <= box.lower)) | (capped[1] & (peaks.z >= box.upper))
    # On a link's scale the likelihood flattens out towards a bound, so a climb may stop just short of it.
    near = xp.where(signs.linked & (xp.abs(peaks.z) > _SATURATED), _SHORT_OF_BOUND, 0.0)
    on_bound = free & ((peaks.z <= box.lower + near) | (peaks.z >= box.upper - near)) & ~runaway
    inside = free & ~on_bound & ~runaway
    with np.errstate(all="ignore"):
        information = -peaks.hessian * box.size * box.size[:, None]
        cov, singular = _inverse(information, inside, xp)
        stderr = xp.sqrt(xp.diagonal(cov).T)
        width = signs.width / box.size
        weak = singular | (
            stderr > xp.minimum(_HOPELESS, xp.maximum(width, (box.upper - box.lower) / box.size))
        )
        pull = xp.abs(peaks.gradient * box.size) + xp.abs(xp.diagonal(information).T)
        weak |= on_bound & (pull < 1e-7)
        idle = _without_ageing(signs, peaks.z, information, free, box.size, xp)
        cov = cov * box.size * box.size[:, None]
    gravest_first = {
        Cause.NO_LIKELIHOOD: peaks.value == -np.inf,
        Cause.RUNAWAY: runaway.any(0),
        Cause.STALLED: ~peaks.converged,
        Cause.NO_AGEING: idle.any(0),
        Cause.FLAT: weak.any(0),
        Cause.ON_BOUND: on_bound.any(0),
    }
    cause = xp.select(list(gravest_first.values()), list(map(int, gravest_first)), int(Cause.NONE))
    return Verdict(peaks.z, peaks.value, cov, cause, on_bound, weak | idle, runaway, peaks.converged)


def _inverse(information: Any, used: Any, xp: Any) -> tuple[Any, Any]:
    """Invert over the `used` parameters by sweeping, and mark those with no information left."""
    matrix, flags = xp.where(used & used[:, None], information, 0.0), []
    for j, here in enumerate(np.eye(len(used), dtype=bool)[..., None]):
        row = matrix[j]
        flags.append(used[j] & (row[j] > 1e-9 + 1e-13 * xp.abs(information[j, j])))
        reciprocal = xp.where(flags[-1], 1 / row[j], 0.0)
        edge = xp.where(here, -1.0, row) * reciprocal
        matrix = xp.where(
            here, edge[:, None], xp.where(here[:, None], edge, matrix - row[:, None] * row * reciprocal)
        )
    swept = xp.stack(flags)
    return xp.where(swept & swept[:, None], -matrix, 0.0), used & ~swept


def _without_ageing(signs: Signs, z: Any, information: Any, free: Any, size: Any, xp: Any) -> Any:
    """Reductions of age, where the data cannot tell the baseline from one on which age has no effect."""
    if xp is np and not signs.reduces_age.any():
        return np.zeros(z.shape, bool)
    variance = xp.diagonal(_inverse(information, free & signs.baseline, xp)[0]).T
    near = xp.abs(z - signs.flat) / size <= 1.96 * xp.sqrt(variance)
    return signs.reduces_age & free & (near & signs.ageing).any(axis=0)

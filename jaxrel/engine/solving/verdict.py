"""What a peak of the likelihood is worth: its covariance, and the reason for any doubt."""

from dataclasses import dataclass, fields
from enum import IntEnum

import numpy as np

from ...models.protocol.parameters import REAL
from ...models.structure import Structure
from .newton import Box, Peaks
from .space import unlogged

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

    @property
    def usable(self) -> np.ndarray:
        return self.cause < Cause.RUNAWAY

    @property
    def stderr(self) -> np.ndarray:
        return np.sqrt(np.einsum("iig->ig", self.cov))

    def put(self, which: np.ndarray, other: "Verdict", chosen: np.ndarray) -> None:
        for each in fields(self):
            getattr(self, each.name)[..., which[chosen]] = getattr(other, each.name)[..., chosen]


def on_cap(z: np.ndarray, box: Box, capped: np.ndarray) -> np.ndarray:
    return (capped[0] & (z <= box.lower)) | (capped[1] & (z >= box.upper))


def judge(structure: Structure, peaks: Peaks, box: Box, capped: np.ndarray, walled: np.ndarray) -> Verdict:
    """`walled` marks climbs that stopped where an ARI intensity reaches zero."""
    free, runaway = box.lower < box.upper, on_cap(peaks.z, box, capped)
    # On a link's scale the likelihood flattens out towards a bound, so a climb may stop just short of it.
    linked = np.isin(
        np.arange(len(free)), [each.at for each in structure.varied if each.link and each.link != REAL]
    )
    near = np.where(linked[:, None] & (np.abs(peaks.z) > _SATURATED), _SHORT_OF_BOUND, 0.0)
    on_bound = free & ((peaks.z <= box.lower + near) | (peaks.z >= box.upper - near)) & ~runaway
    inside = free & ~on_bound & ~runaway
    with np.errstate(all="ignore"):
        information = -peaks.hessian * box.size * box.size[:, None]
        cov, singular = _inverse(information, inside)
        stderr = np.sqrt(np.einsum("iig->ig", cov))
        width = np.diff(structure.ranges({}).T) / box.size
        weak = singular | (
            stderr > np.minimum(_HOPELESS, np.maximum(width, (box.upper - box.lower) / box.size))
        )
        pull = np.abs(peaks.gradient * box.size) + np.abs(np.einsum("iig->ig", information))
        weak |= on_bound & (pull < 1e-7)
        idle = _without_ageing(structure, peaks.z, information, free, box.size)
    gravest_first = {
        Cause.NO_LIKELIHOOD: peaks.value == -np.inf,
        Cause.RUNAWAY: runaway.any(0),
        Cause.STALLED: ~(peaks.converged | walled),
        Cause.ZERO_INTENSITY: walled,
        Cause.NO_AGEING: idle.any(0),
        Cause.FLAT: weak.any(0),
        Cause.ON_BOUND: on_bound.any(0),
    }
    cause = np.select(list(gravest_first.values()), list(gravest_first), Cause.NONE)
    return Verdict(
        peaks.z, peaks.value, cov * box.size * box.size[:, None], cause, on_bound, weak | idle, runaway
    )


def _inverse(information: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Invert over the `used` parameters by sweeping, and mark those with no information left."""
    matrix, swept = np.where(used & used[:, None], information, 0.0), used.copy()
    for j in range(len(matrix)):
        swept[j] &= matrix[j, j] > 1e-9 + 1e-13 * np.abs(information[j, j])
        reciprocal = np.where(swept[j], 1 / matrix[j, j], 0.0)
        row = matrix[j].copy()
        matrix -= row[:, None] * row * reciprocal
        matrix[j] = matrix[:, j] = row * reciprocal
        matrix[j, j] = -reciprocal
    return np.where(swept & swept[:, None], -matrix, 0.0), used & ~swept


def _without_ageing(
    structure: Structure, z: np.ndarray, information: np.ndarray, free: np.ndarray, size: np.ndarray
) -> np.ndarray:
    """Reductions of age, where the data cannot tell the baseline from one on which age has no effect."""
    idle = np.zeros(z.shape, bool)
    flat = structure.block("baseline").traits.neutral
    if flat is None or structure.reduces != "age" or structure.varies("baseline") or structure.dynamics:
        return idle
    for block in structure.reductions:
        idle[block.entries] = True
    name, value = flat
    at = structure.names.index(name)
    baseline = np.zeros((len(z), 1), bool)
    baseline[structure.block("baseline").entries] = True
    variance = _inverse(information, free & baseline)[0][at, at]
    distance = z[at] - np.log(value) if structure.positive[at] else unlogged(structure, z)[at] - value
    return idle & free & (np.abs(distance) / size[at] <= 1.96 * np.sqrt(variance))

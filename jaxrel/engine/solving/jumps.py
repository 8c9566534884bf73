"""The parameters in which the likelihood jumps, and the values of them that are worth trying.

A baseline's intensity jumps at a change point. So the likelihood jumps whenever a failure crosses that age:
because the age moves, or because another parameter, such as a repair's, moves the failure's virtual age.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ...events import FAILURE
from ...models.probing import footprint
from ...models.protocol.kinds import has_clock
from ...models.structure import Structure
from ...ragged import expand
from ..exchange import gathered_bytes
from ..packing.rows import Rows

LEAST_FAILURES = 3  # at different ages in each phase: the likelihood has no bound as a phase shrinks to one
_LEAST_COUNTS = 2  # intervals with failures in each phase, which has two parameters of its own
_EXTRA = 2  # an age that was searched for counts as three parameters in AIC, as a date does
_JUST_BEFORE = 1 - 1e-9
_AGES_OF_COUNTS, _VALUES_OF_A_MOVER = 2049, 1025  # tried at most, evenly spread


def movers(structure: Structure, fixed: Collection[str]) -> list[str]:
    """The free parameters on which virtual ages depend."""
    blocks = [block for block in structure.effects if "age" in footprint(block.part).changes]
    blocks += [block for block in structure.blocks_of("dynamics") if has_clock(block.part)]
    own = [name for block in [*blocks, structure.block("scale")] for name in block.names]
    return [name for name in own if name not in fixed]


def sought_ages(structure: Structure, fixed: Collection[str] = ()) -> list[str]:
    """The free parameters that are change points."""
    points = structure.block("baseline").traits.change_points
    return [each for each in points if isinstance(each, str) and each not in fixed]


def scanned(structure: Structure, fixed: Collection[str] = ()) -> list[str]:
    """The parameters that no gradient can find, in the order in which they are held."""
    if not structure.block("baseline").traits.change_points:
        return []
    return [*movers(structure, fixed), *sought_ages(structure, fixed)]


def cost_of_searching(structure: Structure, fixed: Collection[str]) -> int:
    """In parameters, beyond one for each."""
    return _EXTRA * len(sought_ages(structure, fixed))


class Candidates(NamedTuple):
    """Values to try, in rising order. At a failure's age, the value just before it is another."""

    values: np.ndarray  # a row for each candidate, and a column for each of its sides
    place: np.ndarray  # on a scale along which the profile likelihood wanders at an even pace


def evenly(lower: float, upper: float) -> Candidates:
    place = np.linspace(0, 1, _VALUES_OF_A_MOVER)
    return Candidates((lower * (1 - place) + upper * place)[:, None], 4 * place)


def ages_to_try(rows: Rows, ages: np.ndarray, systems: np.ndarray, lower: float, upper: float) -> Candidates:
    """For a change point, given each row's virtual age. There are none if the failures are too few.

    Between two failures the profile likelihood only rises or only falls, so its peaks are at their ages.
    """
    systems = systems if rows.weight is None else systems[rows.weight[systems] > 0]
    own = expand(rows.offsets[systems], rows.lengths[systems])
    counted = rows.count is not None
    failed = rows.kind[own] == FAILURE if rows.count is None else rows.count[own] > 0
    found, least = _distinct(ages[own[failed]], rows.sharded), _LEAST_COUNTS if counted else LEAST_FAILURES
    if len(found) >= 2 * least:
        last = found[-least - 1] if counted else found[-least] * _JUST_BEFORE
        lower, upper = max(lower, found[least - 1]), min(upper, last)
    if len(found) < 2 * least or lower > upper:
        return Candidates(np.empty((0, 2 - counted)), np.empty(0))
    if counted:  # the likelihood is continuous, with a peak anywhere
        values = np.unique(np.geomspace(lower, upper, _AGES_OF_COUNTS))[:, None]
        return Candidates(values, np.linspace(0, 8, len(values)))
    inside = found[(found > lower) & (found < upper)]
    at = np.unique(np.r_[lower, inside, upper])
    before = np.where(np.isin(at, inside), at * _JUST_BEFORE, at)
    share = (np.arange(len(at)) + least) / (len(at) - 1 + 2 * least)
    return Candidates(np.column_stack([before, at]), np.log(share / (1 - share)))


def _distinct(ages: np.ndarray, sharded: bool) -> np.ndarray:
    """Of ages that differ only by rounding, the greatest."""
    ages = np.sort(np.frombuffer(b"".join(gathered_bytes(ages.tobytes()))) if sharded else ages)
    return ages[(ages > 0) & (ages < np.append(ages[1:], np.inf) * _JUST_BEFORE)]

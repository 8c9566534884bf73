"""Records that begin long after their systems did, which looks like very steep wear-out."""

from typing import Literal, NamedTuple

import numpy as np

from ..fleet import Fleet
from .histories import RARE, Histories, beyond_chance

_SHAPES = np.geomspace(0.25, 40, 45)  # of the power law
_STEEP = 5.0  # a shape that real wear-out rarely passes
_CLEARLY_STEEP = 3.0  # a shape surely above this is believed, however high
_LONG = 3  # an empty stretch of this many mean gaps is more than a new system's head start
_EDGES = (1.1, 1.25, 1.6)  # how far past the empty stretch to look for a sudden start, as multiples of it


def late_start(fleet: Fleet, seen: Histories) -> tuple[Literal["date", "age", "own"], np.ndarray] | None:
    """Whether the records begin on one date, at one age, or each at its own; and which systems are late."""
    tested = seen.unbroken & (seen.entry == 0) & (seen.end > 0)
    # With no `end` row, the last failure only marks the end.
    free = tested[seen.owner] & (seen.ended[seen.owner] | (seen.age < seen.end[seen.owner]))
    if free.sum() < 3 or not seen.first[tested].any():
        return None
    failures = _Failures(seen.owner[free], seen.age[free])
    if fleet.calendar is not None:
        born = fleet.calendar.zero / fleet.calendar.unit_seconds
        begin = np.nan_to_num(np.clip(np.fmin.reduce((born + seen.first)[tested]) - born, 0, seen.end))
        if _is_too_empty(failures, seen, begin):
            return "date", tested & (begin > 0)
    if _is_too_empty(failures, seen, np.minimum(seen.first[tested & (seen.n > 0)].min(), seen.end)):
        late = tested & (seen.n > 0)
        together = np.mean(seen.first[late] - seen.first[late].min()) < _LONG * mean_gap(seen, late)
        return "age" if together else "own", late
    n = np.bincount(failures.owner, minlength=fleet.n_systems)
    share, late = (seen.first / np.maximum(seen.end, 1e-300))[n > 1], np.zeros(fleet.n_systems, bool)
    if beyond_chance((1 - share**_STEEP) ** n[n > 1]).any():
        lowest, highest = failures.shapes(seen.first, seen.end)
        late[n > 1] = beyond_chance(
            (1 - share ** (highest if lowest > _CLEARLY_STEEP else _STEEP)) ** n[n > 1]
        )
    return ("own", late) if late.any() else None


def mean_gap(seen: Histories, systems: np.ndarray) -> float:
    """Between these systems' failures, from each one's first record on."""
    return float((seen.end - seen.first)[systems].sum() / max(np.maximum(seen.n[systems] - 1, 0).sum(), 1))


class _Failures(NamedTuple):
    """`begin` and `end` are ages by system. A failure at `begin` itself, which set it, is left out."""

    owner: np.ndarray
    age: np.ndarray

    def between(self, begin: np.ndarray, end: np.ndarray) -> "_Failures":
        inside = (self.age > begin[self.owner]) & (self.age <= end[self.owner])
        return _Failures(self.owner[inside], self.age[inside])

    def none_earlier(self, begin: np.ndarray, end: np.ndarray, shape: float) -> float:
        """The log of the chance that a power law puts none of those up to `end` before `begin`."""
        return float(np.log1p(-((begin[self.owner] / end[self.owner]) ** shape)).sum())

    def shapes(self, begin: np.ndarray, end: np.ndarray) -> tuple[float, float]:
        """A 95% likelihood interval for the shape of a power law, from the failures between these ages."""
        owner, age = self.between(begin, end)
        systems, n = np.unique(owner, return_counts=True)
        logs, share = np.log(age / end[owner]).sum(), begin[systems] / end[systems]
        loglik = np.array([len(age) * np.log(b) + b * logs - n @ np.log1p(-(share**b)) for b in _SHAPES])
        likely = _SHAPES[loglik > loglik.max() - 1.92]
        return likely[0], likely[-1] * _SHAPES[1] / _SHAPES[0]


def _is_too_empty(failures: _Failures, seen: Histories, begin: np.ndarray) -> bool:
    """Whether even the steepest likely power law would have put some failure before the ages `begin`."""
    after, limit = failures.between(begin, seen.end), np.log(RARE)
    if after.none_earlier(begin, seen.end, 1.0) > limit:  # settles most logs at once
        return False
    lowest, highest = after.shapes(begin, seen.end)
    shape = highest if lowest > _CLEARLY_STEEP else _STEEP
    # Repairs can level the rate, yet a new system runs for a while without failing. Then, unlike here, the
    # first failures of different systems are also spread widely.
    used = np.unique(after.owner)
    gap = (seen.end - begin)[used].sum() / len(after.age)
    if begin[used].mean() > _LONG * gap and (seen.first - begin)[used].mean() < 2 * gap and len(used) > 2:
        shape = min(shape, max(highest, 1.5))
    if after.none_earlier(begin, seen.end, shape) < limit:
        return True
    for edge in _EDGES:
        end = np.minimum(begin * edge, seen.end)
        near = after.between(begin, end)
        if near.none_earlier(begin, end, _STEEP + 1) < limit:
            lowest, highest = near.shapes(begin, end)
            if lowest < 1.5 or near.none_earlier(begin, end, highest) < limit:
                return True
    return False


def used_meters(fleet: Fleet) -> np.ndarray:
    """A mask over the systems whose first usage is far more than their later pace could have run up."""
    none = np.zeros(fleet.n_systems, bool)
    if not fleet.has_usage or fleet.columns["usage"].dtype.kind != "f":
        return none
    usage, heads = fleet.columns["usage"].to_numpy(), fleet.offsets[:-1]
    read_at = np.where(np.isnan(usage), np.nan, fleet.time)
    first, last = np.fmin.reduceat(usage, heads), np.fmax.reduceat(usage, heads)
    early, late = np.fmin.reduceat(read_at, heads), np.fmax.reduceat(read_at, heads)
    tested = (late > 2 * early) & (last > first)
    used = tested & (first * (late - early) > 10 * (last - first) * early) & (first > last - first)
    return used if used.sum() > 0.2 * tested.sum() else none

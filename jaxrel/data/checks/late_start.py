"""Records that begin long after their systems did, which looks like very steep wear-out."""

from typing import Literal

import numpy as np

from ..fleet import Fleet
from .histories import RARE, Histories, beyond_chance

_SHAPES = np.geomspace(0.25, 40, 45)  # of the power law
_STEEP = 5.0  # a shape that real wear-out rarely passes
_LONG = 6  # an empty stretch of this many mean gaps is more than a new system's head start


def late_start(fleet: Fleet, seen: Histories) -> tuple[Literal["date", "age", "own"], np.ndarray] | None:
    """Whether the records begin on one date, at one age, or each at its own; and which systems are late."""
    tested = seen.unbroken & (seen.entry == 0) & (seen.end > 0)
    free = np.where(tested, seen.n - (~seen.ended & (seen.n > 0)), 0)  # a last failure only marks the end
    if free.sum() < 3 or not seen.first[tested].any():
        return None
    if fleet.calendar is not None:
        born = fleet.calendar.zero / fleet.calendar.unit_seconds
        begin = np.clip(np.nanmin((born + seen.first)[tested]) - born, 0, seen.end)
        if _is_too_empty(seen, free, np.nan_to_num(begin)):
            return "date", tested & (begin > 0)
    if _is_too_empty(seen, free, np.minimum(seen.first[tested & (seen.n > 0)].min(), seen.end)):
        return "age", tested
    several = free >= 2
    if not several.any():
        return None
    lowest, highest = _shapes(seen, np.where(several, free, 0), seen.first)
    late = np.zeros(fleet.n_systems, bool)
    share = (seen.first / np.where(several, seen.end, np.inf))[several]
    late[several] = beyond_chance((1 - share ** (highest if lowest > 3 else _STEEP)) ** free[several], 0.1)
    return ("own", late) if late.any() else None


def _is_too_empty(seen: Histories, free: np.ndarray, begin: np.ndarray) -> bool:
    """Whether even the steepest likely power law would have put some failure before the ages `begin`."""
    used = (free > 0) & (seen.end > begin)
    if not used.any():
        return False
    share, n = begin[used] / seen.end[used], free[used]

    def is_rare(shape: float) -> bool:
        return bool((n * np.log1p(-(share**shape))).sum() < np.log(RARE))

    if not is_rare(1.0):  # settles most logs at once
        return False
    lowest, highest = _shapes(seen, np.where(used, free, 0), begin)
    if lowest > 3:
        return is_rare(highest)
    # After perfect repairs the rate is level, yet a new system runs for about one mean gap without failing.
    is_long = begin[used].mean() > _LONG * (seen.end - begin)[used].sum() / n.sum()
    return is_rare(min(max(highest, 1.5), _STEEP) if is_long else _STEEP)


def _shapes(seen: Histories, free: np.ndarray, begin: np.ndarray) -> tuple[float, float]:
    """A 95% likelihood interval for the shape of a power law, from the failures after the ages `begin`."""
    used = (free > 0) & (seen.end > begin)
    inside = used[seen.owner] & (seen.age > begin[seen.owner])
    inside &= seen.ended[seen.owner] | (seen.age < seen.end[seen.owner])
    n = np.bincount(seen.owner[inside], minlength=len(free))[used]
    logs = np.log(seen.age[inside] / seen.end[seen.owner[inside]]).sum()
    share = begin[used] / seen.end[used]
    loglik = np.array([n.sum() * np.log(b) + b * logs - (n * np.log1p(-(share**b))).sum() for b in _SHAPES])
    likely = _SHAPES[loglik > loglik.max() - 1.92]
    return likely[0], likely[-1] * _SHAPES[1] / _SHAPES[0]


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

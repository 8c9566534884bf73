"""Systems that fell silent long before their end, as one does that leaves the fleet without a record."""

import numpy as np

from ..fleet import Fleet
from .histories import Histories, beyond_chance

_FEWEST = 3  # failures that show a system's own pace


def silent_systems(fleet: Fleet, seen: Histories) -> np.ndarray:
    """A mask over the systems.

    Take a power law of shape b, at each system's own level, and n failures of which the last is at age s.
    Then b n ln(end / s) is a unit exponential, and b sum(ln(s / t)) over the earlier failures is a gamma
    variable. Their ratio needs neither b nor the level, so a fleet that improves is not blamed for it.
    """
    tested = seen.ended & seen.unbroken & (seen.n >= _FEWEST)
    if fleet.retired is not None:
        tested &= ~fleet.retired
    silent = np.zeros(fleet.n_systems, bool)
    if fleet.n_systems < 2 or not tested.any():
        return silent
    owner, last, end = seen.owner, seen.last - seen.entry, seen.end - seen.entry
    latest = np.zeros(fleet.n_systems)
    latest[owner] = age = seen.age - seen.entry[owner]
    spread = np.log(latest[owner] / age)[seen.unbroken[owner]].sum()
    freedom = np.maximum(seen.n - 1, 0)[seen.unbroken].sum()
    n, last, end = seen.n[tested], last[tested], end[tested]
    p = np.exp(-freedom * np.log1p(n * np.log(end / last) / spread))

    # Failures that come in bursts leave long gaps too, so the silence must outlast each earlier gap.
    gaps = np.where(np.diff(owner, prepend=-1) == 0, np.diff(age, prepend=0), age)
    longest = np.zeros(fleet.n_systems)
    np.maximum.at(longest, owner, gaps)
    p[end - last < 2 * longest[tested]] = 1.0
    if (suspect := beyond_chance(p)).any():
        suspect &= _others_went_on(seen, np.flatnonzero(tested), suspect)
    silent[tested] = suspect
    return silent


def _others_went_on(seen: Histories, systems: np.ndarray, suspect: np.ndarray) -> np.ndarray:
    """Whether the rest of the fleet kept failing at those ages. If all fall silent, the rate has fallen."""
    others = np.ones(len(seen.n), bool)
    others[systems[suspect]] = False
    ages = np.sort(seen.age[others[seen.owner]])
    at_risk = np.searchsorted(np.sort(seen.entry[others]), ages) - np.searchsorted(
        np.sort(seen.end[others]), ages
    )
    mean = np.append(0.0, np.cumsum(1 / np.maximum(at_risk, 1)))
    entry, last, end = (
        mean[np.searchsorted(ages, at[systems], "right")] for at in (seen.entry, seen.last, seen.end)
    )
    share = (last - entry) / np.maximum(end - entry, 1e-300)  # of the others' failures, before the silence
    unmatched = seen.last[systems] >= np.max(seen.end[others], initial=0.0)  # no other is as old
    return (unmatched & others.any()) | ((end > last) & (share ** seen.n[systems] < 0.05))

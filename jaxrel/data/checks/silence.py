"""Systems that fell silent long before their end, as one does that leaves the fleet without a record."""

import numpy as np

from ..fleet import Fleet
from .histories import Histories, beyond_chance

_FEWEST = 3  # failures that show a system's own pace
_STEP = 1.2


def silent_systems(fleet: Fleet, seen: Histories) -> np.ndarray:
    """A mask over the systems. A silence must be unlikely both by its system's trend and by the fleet's."""
    tested = seen.ended & seen.unbroken & (seen.n >= _FEWEST)
    if fleet.retired is not None:
        tested &= ~fleet.retired
    silent = np.zeros(fleet.n_systems, bool)
    if fleet.n_systems < 2 or not tested.any():
        return silent
    kept = seen.unbroken[seen.owner]
    owner, age = seen.owner[kept], seen.age[kept]
    log_p = _by_power_law(seen, owner, age - seen.entry[owner], tested)
    if beyond_chance(np.exp(log_p)).any():
        log_p = np.maximum(log_p, _by_fleet(seen, owner, age, tested)) / _burstiness(owner, age)
        silent[tested] = beyond_chance(np.exp(log_p))
    return silent


def _latest(owner: np.ndarray, age: np.ndarray, n_systems: int) -> np.ndarray:
    """For each failure, the age at its system's last one."""
    latest = np.zeros(n_systems)
    np.maximum.at(latest, owner, age)
    return latest[owner]


def _by_power_law(seen: Histories, owner: np.ndarray, age: np.ndarray, tested: np.ndarray) -> np.ndarray:
    """The log of the chance of so long a silence.

    Take a power law of shape b, at each system's own level, and n failures of which the last is at age s.
    Then b n ln(end / s) is a unit exponential, and b sum(ln(s / t)) over the earlier failures is a gamma
    variable. Their ratio needs neither b nor the level, so a fleet that improves is not blamed for it.
    """
    spread = np.log(_latest(owner, age, len(tested)) / age).sum()
    freedom = len(owner) - len(np.unique(owner))
    silence = np.log((seen.end - seen.entry)[tested] / (seen.last - seen.entry)[tested])
    return -freedom * np.log1p(seen.n[tested] * silence / spread)


def _by_fleet(seen: Histories, owner: np.ndarray, age: np.ndarray, tested: np.ndarray) -> np.ndarray:
    """The same for a rate of any shape, taken from the systems that were still failing at each age.

    Go back in age from the end. Each failure that the fleet shows then has `rivals` failures at or before
    it that could have come in its place, and the silent system's n would have been n more.
    """
    latest = _latest(owner, age, len(tested))
    ages = np.sort(age[age < latest])  # a last failure only shows that its system was still there
    rivals = np.searchsorted(ages, ages, "right") - np.searchsorted(np.sort(latest[age < latest]), ages)
    begins, ends = (np.searchsorted(ages, at[tested], "right") for at in (seen.last, seen.end))
    # Rounding n down to a few sizes errs toward no alarm, and spares a pass for each system.
    sizes = np.ceil(_STEP ** np.floor(np.log(seen.n[tested]) / np.log(_STEP)))
    log_p = np.zeros(len(sizes))
    for n in np.unique(sizes):
        total = np.append(0.0, np.cumsum(np.log1p(n / rivals)))
        log_p[sizes == n] = (total[begins] - total[ends])[sizes == n]
    return log_p


def _burstiness(owner: np.ndarray, age: np.ndarray) -> float:
    """How much more the gaps vary than chance allows, 1 or more. Failures in bursts leave long gaps too.

    Each gap is compared with the next, so that a trend adds little. Without bursts the first one's share of
    the two is uniform, with variance 1/12; for gamma gaps of shape k it is 1 / (8 k + 4), and 1 / k is used.
    """
    gaps = np.diff(age)
    pairs = np.flatnonzero(owner[2:] == owner[:-2])
    variance = np.mean((gaps[pairs] / (gaps[pairs] + gaps[pairs + 1]) - 0.5) ** 2)
    return float(max(1.0, 8 / max(1 / max(variance, 1e-9) - 4, 1e-9)))

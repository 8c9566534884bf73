"""From a forecast of failures to the time that they and the PMs keep systems down.

Failures are simulated in calendar time, each with an outage of the mean length. The outages' own lengths
then decide how much of them falls inside a period, and add to the variance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ...data.views.arrays import ratio
from ...data.views.outages import Lengths
from ...results import normal_quantile
from ..futures import check_pms
from ..outlook import Outlook
from .counts import Moments
from .methods import Figures
from .periods import Periods

_ROUNDS = 8  # of settling the failures and the running time against each other


class Load(NamedTuple):
    """What each row of a table has to bear. A cause is a failure mode, or else all failures."""

    time: np.ndarray  # summed over units
    failures: np.ndarray  # by cause and row
    variance: np.ndarray  # of their sum
    repairs: np.ndarray  # their time down
    pms: np.ndarray
    fixed: np.ndarray  # the time down for PMs, and in outages that have begun


def loads(
    outlook: Outlook,
    when: Periods,
    each: Sequence[Figures],
    total: Figures,
    repairs: Sequence[Lengths],
    pm: Lengths,
) -> tuple[Load, Load, Load]:
    """By system, in all, and by period. `each` and `repairs` are by cause."""
    units = 1.0 if outlook.units is None else outlook.units
    to_date = [own * units for own in (when.ends, *_known_stops(outlook, when, pm))]
    time, pms, fixed = (np.diff(own.sum(axis=1), prepend=0.0) for own in to_date)
    means, spill = np.array([own.means for own in each]), [_spill(when, own) for own in repairs]

    def down(failures: np.ndarray, spill: list[np.ndarray]) -> np.ndarray:
        return sum(map(np.matmul, spill, failures), 0 * time)

    # Outages that vary leave a little more running time, early on, than the simulated ones did.
    simulated = time - fixed - down(means, [_spill(when, Lengths.fixed(own.mean)) for own in repairs])
    failures = means
    for _ in range(_ROUNDS):
        running = time - fixed - down(failures, spill)
        failures = (failures + means * np.clip(ratio(running, simulated, 1.0), 0.5, 2.0)) / 2
    by_period = Load(time, failures, total.each_period.variance, down(failures, spill), pms, fixed)
    whole = Load(*(own.sum(axis=-1, keepdims=True) for own in by_period))

    def shared(own: np.ndarray, total: np.ndarray) -> np.ndarray:
        return own * np.nan_to_num(ratio(total, own.sum(axis=-1, keepdims=True), 1.0), nan=1.0)

    counts = shared(np.array([own.by_system[0] for own in each]), whole.failures)
    lost = shared(
        (counts * [own.within_any(0 * when.span, when.span) for own in repairs]).sum(0), whole.repairs
    )
    by_system = Load(to_date[0][-1], counts, total.variances, lost, to_date[1][-1], to_date[2][-1])
    return by_system, whole._replace(variance=total.to_date.variance[-1:]), by_period


def _known_stops(outlook: Outlook, when: Periods, pm: Lengths) -> tuple[np.ndarray, np.ndarray]:
    """By period and system, up to its end: the PMs, and the time down for them and in an outage begun."""
    systems, ends = np.arange(len(outlook.systems)), when.ends
    check_pms(outlook, systems, when.span)
    count, down, done = np.zeros(ends.shape), np.minimum(outlook.outages.present, ends), 0
    while ((due := outlook.pm.nth(systems, done)) < when.span).any():
        count, down, done = count + (due < ends), down + pm.within(np.maximum(ends - due, 0.0)), done + 1
    return count, down


def _spill(when: Periods, repair: Lengths) -> np.ndarray:
    """The time down in each period, for a failure in each. Failures come evenly within a period."""
    since = np.maximum(when.ahead[:, None] - np.append(0.0, when.ahead), 0.0)  # from each edge to each end
    so_far = np.where(since[:, :-1] > 0, repair.within_any(since[:, 1:], since[:, :-1]), 0.0)
    return np.diff(so_far, axis=0, prepend=0.0)


def table_of(
    load: Load, index: pd.Index, repairs: Sequence[Lengths], pm: Lengths, level: float
) -> pd.DataFrame:
    down, count = np.minimum(load.repairs + load.fixed, load.time), load.failures.sum(axis=0)
    up, means = ratio(load.time - down, load.time), np.array([[own.mean] for own in repairs])
    mean = ratio((means * load.failures).sum(axis=0), count, 0.0)
    of_lengths = sum(_of_sum(own, n, level) for own, n in zip(repairs, load.failures, strict=True))
    of_causes, inside = (
        (load.failures * (means - mean) ** 2).sum(axis=0),
        ratio(load.repairs, count * mean, 1.0),
    )
    # A long outage leaves less time to fail in, which takes back a part of it.
    variance = (inside * mean) ** 2 * load.variance + up**2 * inside * (of_lengths + of_causes)
    # A gamma curve for the repairs. With few failures due, there may well be none.
    shape, tails = ratio(load.repairs**2, variance), np.array([[1 - level], [1 + level]]) / 2
    apart = load.repairs * np.where(variance > 0, special.gammaincinv(shape, tails) / shape - 1, 0.0)
    apart[0] = np.where(
        Moments(count, load.variance).cdf(np.zeros(len(index))) > tails[0], -load.repairs, apart[0]
    )
    apart = np.hypot(apart, normal_quantile(level) * up * np.sqrt(_of_sum(pm, load.pms, level)))
    upper, lower = np.clip(ratio(load.time - down + apart * [[1], [-1]], load.time), 0.0, 1.0)
    return pd.DataFrame(
        {"failures": count, "downtime": down, "availability": up, "lower": lower, "upper": upper}, index
    )


def _of_sum(lengths: Lengths, count: np.ndarray, level: float) -> np.ndarray:
    """The variance of so many outages together, with the error of their mean, and widened as Student's is."""
    student = special.stdtrit(np.clip(lengths.freedom, 2, 1e6), (1 + level) / 2)
    return lengths.variance * (student / normal_quantile(level)) ** 2 * (count + count**2 / lengths.seen)

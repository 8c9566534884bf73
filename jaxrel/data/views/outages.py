"""The outages of a log that was read with `downtime`, and how long a repair takes."""

from typing import NamedTuple

import numpy as np

from ...errors import DataError
from ...events import END
from ..fleet import Fleet
from ..options import option
from .arrays import ratio, totals_before

FEW_REPAIRS = 30  # with fewer, the long ones that decide the mean have hardly been seen


def downtime_of(fleet: Fleet) -> np.ndarray:
    if fleet.downtime is None:
        raise DataError(
            f"{fleet.origin.name} was read without downtime. Give {option('downtime')}: a column of "
            "durations, the column where each outage ends, or one length such as '4 hours'."
        )
    return fleet.downtime


def cut_short(fleet: Fleet) -> np.ndarray:
    """Rows whose outage was not seen to end, since observation stopped with no running time after it."""
    still = np.cumsum(fleet.gap > 0) + fleet.owner  # the same for a system's rows at one age
    return (downtime_of(fleet) > 0) & np.isin(still, still[fleet.kind == END])


class Lengths(NamedTuple):
    """The distribution of an outage's length."""

    values: np.ndarray  # rising
    chances: np.ndarray
    seen: float = np.inf  # the whole outages that it rests on

    @staticmethod
    def fixed(length: float) -> "Lengths":
        return Lengths(np.array([length]), np.ones(1))

    @staticmethod
    def of(lengths: np.ndarray, cut: np.ndarray) -> "Lengths":
        """Kaplan and Meier's, since long outages are the likeliest to be `cut` short by the end of a log.

        The longest is taken as whole, so that the chances add up to 1.
        """
        if not len(lengths):
            return Lengths.fixed(0.0)
        order = np.lexsort((cut, lengths))
        ends = np.append(~cut[order][:-1], True)
        lasting = np.cumprod(1 - ends / np.arange(len(order), 0, -1))
        return Lengths(lengths[order][ends], -np.diff(lasting, prepend=1.0)[ends], ends.sum())

    @staticmethod
    def after(fleet: Fleet, kind: int) -> "Lengths":
        """Of the fleet's failures, or of its PMs."""
        rows = fleet.kind == kind
        return Lengths.of(downtime_of(fleet)[rows], cut_short(fleet)[rows])

    @property
    def mean(self) -> float:
        return float(self.chances @ self.values)

    @property
    def variance(self) -> float:
        spread = self.chances @ (self.values - self.mean) ** 2
        return float(spread / (1 - 1 / self.seen)) if self.seen > 1 else self.mean**2  # as if exponential

    @property
    def freedom(self) -> float:
        """Of that variance. A few long outages that dominate it leave few, as Satterthwaite would count."""
        second, fourth = (self.chances @ (self.values - self.mean) ** n for n in (2, 4))
        return float(min(2 * self.seen * second**2 / fourth if fourth > 0 else np.inf, self.seen - 1))

    def quantile(self, share: float) -> float:
        return float(self.values[np.searchsorted(np.cumsum(self.chances), share - 1e-9)])

    def within(self, time: np.ndarray) -> np.ndarray:
        """The mean part of an outage that falls within this time of its start."""
        return self._shorter(time, 1) + time * (1 - self._shorter(time, 0))

    def left_after(self, time: np.ndarray) -> np.ndarray:
        """The mean time left in an outage that has lasted so long. NaN if none lasted longer."""
        longer = np.searchsorted(self.values, time * (1 + 1e-9), "right")
        chance, total = (totals_before((self.chances * self.values**n)[::-1])[::-1][longer] for n in (0, 1))
        return ratio(total, chance) - time

    def within_any(self, least: np.ndarray, most: np.ndarray) -> np.ndarray:
        """The mean of `within` over the times from `least` to `most`."""

        def overrun(time: np.ndarray) -> np.ndarray:
            """What `within` lacks of the mean, summed over all later times."""
            none, first, second = (self.chances @ self.values**n - self._shorter(time, n) for n in range(3))
            return (second - 2 * time * first + time**2 * none) / 2

        return self.mean - ratio(overrun(least) - overrun(most), most - least, 0.0)

    def _shorter(self, time: np.ndarray, power: int) -> np.ndarray:
        """The part of a moment that comes from lengths up to `time`."""
        return totals_before(self.chances * self.values**power)[np.searchsorted(self.values, time, "right")]

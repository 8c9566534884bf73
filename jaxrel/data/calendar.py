"""What ties a fleet's ages to dates."""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

Resolution: TypeAlias = Literal["second", "day", "month", "year"]

DAY = 86_400.0
YEAR = 365.25 * DAY
SECONDS_IN: dict[Resolution, float] = {"second": 1.0, "day": DAY, "month": YEAR / 12, "year": YEAR}
CALENDAR_PERIODS = {"week": "W", "month": "M", "quarter": "Q", "year": "Y"}  # in pandas' codes
_PERIODS = {"month": "M", "year": "Y"}


@dataclass(frozen=True, eq=False)
class Calendar:
    """Dates are held as seconds since 1970, in UTC where the log gave a time zone."""

    zero: np.ndarray  # by system: its date at age 0, or NaN for a system that was added without one
    unit_seconds: float  # the length of the fleet's unit of time
    resolution: Resolution  # how finely the failures are dated

    @property
    def step(self) -> float:
        """The resolution in the fleet's unit of time. A month and a year have their mean lengths."""
        return SECONDS_IN[self.resolution] / self.unit_seconds

    def take(self, systems: np.ndarray) -> "Calendar":
        return replace(self, zero=self.zero[systems])

    def dates(self, systems: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
        """The dates, to the second, at which these systems had been in service so long, downtime included."""
        zero = self.zero[systems]
        seconds = zero + elapsed * self.unit_seconds
        if self.resolution in _PERIODS and self.step == 1:  # a whole number of months goes from 1st to 1st
            whole = (elapsed % 1 == 0) & (period_start(zero, self.resolution) == zero)
            seconds = np.where(whole, period_start(zero, self.resolution, elapsed.astype(int)), seconds)
        return as_dates(seconds)


def as_dates(seconds: np.ndarray) -> np.ndarray:
    """Seconds since 1970 as NumPy dates. NaN becomes NaT."""
    return np.round(seconds).astype("datetime64[s]")


def period_start(seconds: np.ndarray, period: str, later: int | np.ndarray = 0) -> np.ndarray:
    """When the month or year of each date begins, or the one so many `later`."""
    code = _PERIODS[period]
    first = as_dates(seconds).astype(f"datetime64[{code}]") + np.asarray(later).astype(f"timedelta64[{code}]")
    return (first - np.datetime64(0, "s")) / np.timedelta64(1, "s")

"""A Table's rows given their meaning: whose they are, when, and of what kind."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ..calendar import Resolution
from ..origin import Origin
from ..table import Table

UNTIMED = -4  # the kind of a row that only names a system with no failures
ARRAYS = ("time", "kind", "start", "count", "usage", "cost", "day", "down", "retires")


@dataclass(eq=False)
class Log:
    """Arrays with a value for each row, in the source's order. A row with a negative kind is no event."""

    table: Table  # the further columns
    system: pd.Series
    time: np.ndarray
    kind: np.ndarray
    start: np.ndarray | None = None
    count: np.ndarray | None = None
    usage: np.ndarray | None = None
    cost: np.ndarray | None = None
    day: np.ndarray | None = None  # each row's calendar day, where ties are merged by date
    down: np.ndarray | None = None  # the time spent down after the row's event
    retires: np.ndarray | None = None  # the row says that its system was retired
    period: Resolution | None = None  # as in `Times`
    unit: str | None = None  # of time, where anything shows it
    headings: dict[str, str] = field(default_factory=dict)  # the source's names for time, usage, cost, ...

    @property
    def origin(self) -> Origin:
        return self.table.origin

    @property
    def dated(self) -> bool:
        return self.period is not None

    def owner(self) -> np.ndarray:
        """A number for each row's system."""
        return pd.factorize(self.system)[0]

    def take(self, rows: np.ndarray) -> "Log":
        arrays = {name: values[rows] for name in ARRAYS if (values := getattr(self, name)) is not None}
        return replace(self, table=self.table.take(rows), system=self.system.take(rows), **arrays)

    def with_markers(self, like: np.ndarray, time: np.ndarray, kind: int) -> "Log":
        """Appends `start` or `end` rows, with the system and covariates of the rows `like`."""
        n = len(self.time)
        log = self.take(np.append(np.arange(n), like))
        if log.usage is not None:
            log.usage[n:] = np.where(time == self.time[like], log.usage[n:], np.where(time == 0, 0, np.nan))
        for values in (log.cost, log.count, log.down, log.retires):
            if values is not None:
                values[n:] = 0
        log.time[n:], log.kind[n:] = time, kind
        return log

    def alone(self, rows: np.ndarray) -> np.ndarray:
        """Those of the rows under this mask whose system has no other rows."""
        owner = self.owner()
        return rows & (owner >= 0) & ~np.isin(owner, owner[~rows])

"""Repair or replace: is a unit, as it stands, cheaper to run than a new one?"""

from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from ..engine.simulator import Paths
from ..events import FAILURE
from .outlook import Outlook, Present
from .projection import expected


@dataclass(frozen=True, eq=False)
class _JustRepaired(Outlook):
    """The same systems, had each failed at this moment."""

    def present(self, z: np.ndarray, systems: np.ndarray) -> Present:
        now = super().present(z, systems)
        paths = Paths(self.process._structure, z, now.condition[:, 0])
        paths.advance(np.arange(len(systems)), 0.0, FAILURE, self.rate[systems], target=np.inf)
        return now._replace(condition=paths.condition[:, None], failures=now.failures + 1)


def repair_or_replace(
    outlook: Outlook, cost_rate: float, repair_cost: float, horizon: float, seed: int
) -> pd.DataFrame:
    """Each unit of time that an old unit runs saves `cost_rate`, the cost of running new ones, less its own repairs."""
    n, ahead = len(outlook.systems), horizon * np.linspace(0, 1, 41) ** 2
    paths = int(np.clip(1e5 / n, 40, 4000))

    def keeping(outlook: Outlook) -> tuple[np.ndarray, np.ndarray]:
        failures = expected(
            outlook, outlook.process._z[:, None], np.repeat(ahead[:, None], n, axis=1), paths, seed
        ).failures
        gain = np.nan_to_num(
            cost_rate * ahead[:, None] - repair_cost * np.cumsum(failures[:, 0], axis=0), nan=-np.inf
        )
        return gain.max(axis=0), ahead[gain.argmax(axis=0)]

    value, best = keeping(outlook)
    repaired = keeping(_JustRepaired(*(getattr(outlook, each.name) for each in fields(outlook))))[0]
    columns = {
        "action": np.where(best > 0, "keep", "replace"),
        "replace_in": np.where(best == horizon, np.inf, best),
        "value": value,
        "if_it_fails": np.where(repaired > repair_cost, "repair", "replace"),
    }
    return pd.DataFrame(columns, outlook.systems)

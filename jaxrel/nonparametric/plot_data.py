"""The points of the total-time-on-test plot and the Duane plot."""

import numpy as np
import pandas as pd

from ..data.fleet import Fleet
from ..data.read import FleetLike
from ..errors import DataError
from .grid import Grid, grid_of
from .histories import on_scale, time_on_test


def ttt(fleet: FleetLike, *, scale: str = "time") -> pd.DataFrame:
    """`failure_share` (x) and `exposure_share` (y) reached at each age, from (0, 0) to (1, 1).

    A constant rate follows the diagonal, a rising one bows above it, a falling one below it, and a
    bathtub makes an S.
    """
    fleet, grid = _with_failures(fleet, scale, "A TTT plot")
    ages = np.append(grid.time[0], grid.time)
    failures, exposure = np.append(0, np.cumsum(grid.total)), time_on_test(fleet, ages)
    points = {
        scale: ages,
        "failure_share": failures / failures[-1],
        "exposure_share": exposure / exposure[-1],
    }
    return pd.DataFrame(points).iloc[int(grid.total[0] == 0) :].reset_index(drop=True)


def duane(fleet: FleetLike, *, scale: str = "time") -> pd.DataFrame:
    """`mcf` and `cumulative_mtbf`, age over MCF, at each age above 0 that has a failure.

    On log-log axes a power law is a straight line of slope 1 - beta.
    """
    fleet, grid = _with_failures(fleet, scale, "A Duane plot")
    if grid.time[0] > 0:
        raise DataError(
            f"A Duane plot counts failures from new, but no system in {fleet.origin.name} was observed "
            "from age 0. Use the TTT plot."
        )
    shown = (grid.total > 0) & (grid.time > 0)
    ages, mean = grid.time[shown], np.cumsum(grid.step)[shown]
    return pd.DataFrame({scale: ages, "mcf": mean, "cumulative_mtbf": ages / mean})


def _with_failures(source: FleetLike, scale: str, plot: str) -> tuple[Fleet, Grid]:
    fleet = on_scale(source, scale)
    if not fleet.n_failures or not fleet.exposure.any():
        raise DataError(f"{plot} needs failures and observed {scale}, which {fleet.origin.name} lacks.")
    return fleet, grid_of(fleet)

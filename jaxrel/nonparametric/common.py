"""What the model-free tools share: the choice of age scale, and the fleet's MTBF."""

from dataclasses import replace

import pandas as pd

from ..data.fleet import Fleet
from ..data.read import FleetLike, read
from ..data.views.arrays import ratio
from ..data.views.observed import counted_intervals, refuse_sharded
from ..events import START
from ..results import check_choice

STOPPED_AT_FAILURES = (
    "Assumes that systems whose record ends at a failure were not watched beyond it; "
    "if they were, add their `end` rows."
)


def on_scale(source: FleetLike, scale: str) -> Fleet:
    """The fleet, with its ages in time or in usage."""
    check_choice(scale, "scale", ["time", "usage"])
    fleet = read(source)
    refuse_sharded(fleet)
    if scale == "time":
        return fleet
    if fleet.has_counts:
        fleet.origin.refuse(
            fleet.kind == START,
            "the usage at the start of this interval is unknown, as no interval ends there. "
            "Give start and stop in usage, or work on the time scale.",
        )
    fleet = replace(fleet, time=fleet.usage(), unit=None, calendar=None, downtime=None)
    if fleet.has_counts:
        rows, start = counted_intervals(fleet)
        fleet.origin.take(rows).refuse(
            (start == fleet.time[rows]) & (fleet.count[rows] > 0),
            "failures were counted while usage stood still. Merge the interval with a neighbour, "
            "or work on the time scale.",
        )
    return fleet


def fleet_mtbf(fleet: Fleet, span: float, final_mcf: float) -> pd.Series:
    """Total time over total failures, the MCF's span over its last value, and how far they differ."""
    by_exposure, by_mcf = ratio([fleet.time_at_risk.sum(), span], [fleet.n_failures, final_mcf])
    error = abs(1 - float(ratio(by_mcf, by_exposure)))
    return pd.Series({"by_exposure": by_exposure, "by_mcf": by_mcf, "relative_error": error}, name="mtbf")

"""The time that systems will spend down, judged from the outages in their log."""

from typing import Any

import numpy as np

from ..data.cells.durations import one_duration
from ..data.fleet import Fleet
from ..data.views.outages import Lengths, cut_short
from ..engine.simulating.paths import Outages
from ..errors import ModelError
from ..events import FAILURE, PM


def outage_lengths(fleet: Fleet | None, repair_time: Any, pm_time: Any) -> tuple[Lengths, Lengths] | None:
    """Of a repair and of a PM: as given, or else as in the log. None if nothing gives a repair's."""
    logged = fleet if fleet is not None and fleet.downtime is not None else None
    if not (logged and logged.n_failures) and repair_time is None:
        if pm_time is not None:
            raise ModelError("pm_time needs repair_time= (--repair-time) too, or a log with downtime.")
        return None

    def lengths(given: Any, name: str, kind: int) -> Lengths:
        if given is None:
            return Lengths.after(logged, kind) if logged else Lengths.fixed(0.0)
        if np.isnan(length := one_duration(given, name, fleet.unit if fleet else None)):
            raise ModelError(f"{name} must be a length of time, such as 0.5 or '4 hours'; got {given!r}.")
        return Lengths.fixed(length)

    return lengths(repair_time, "repair_time", FAILURE), lengths(pm_time, "pm_time", PM)


def outages_of(fleet: Fleet, new: int | None) -> tuple[Outages, list[str]]:
    """For the fleet's own systems, or for `new` ones like them; and notes on what is assumed."""
    down = fleet.downtime
    assert down is not None
    cut = cut_short(fleet) & (fleet.time == fleet.end_time[fleet.owner])
    means, present = {}, np.zeros(fleet.n_systems)
    present += down[fleet.last]  # a history that stops at an event has that whole outage ahead
    latest = np.maximum.reduceat(np.where(cut, np.arange(len(down)), -1), fleet.offsets[:-1])
    for kind in FAILURE, PM:
        like, lengths = fleet.kind == kind, Lengths.after(fleet, kind)
        means[kind] = lengths.mean
        if (own := (latest >= 0) & like[latest]).any():
            # One that is as long as the longest whole one has just ended. A longer one gets a mean more.
            so_far, whole = down[latest[own]], down[like & ~cut] if (like & ~cut).any() else down[like]
            left, ended = lengths.left_after(so_far), np.isclose(so_far, whole.max(), 1e-9, 0)
            present[own] = np.where(np.isnan(left), np.where(ended, 0.0, lengths.mean), left)
    note = (
        f"Times ahead are calendar time, in which a system is down for {means[FAILURE]:.4g} after each "
        f"failure{f' and {means[PM]:.4g} for each PM' * fleet.has_pm}: the mean in the log."
    )
    if new is not None:
        return Outages(means[FAILURE], means[PM], np.zeros(new)), [note]
    still = np.count_nonzero(present)
    running = f"The record of {still:,} of the systems ends in an outage, the rest of which is allowed for."
    return Outages(means[FAILURE], means[PM], present), [note, running] if still else [note]

"""The policy of Mun, Bae and Kvam: a PM whenever the intensity climbs back to its level at the first.

With minimal repair, a PM at time x leaves the virtual age shift + (1 - rho) x.
"""

import numpy as np
import pandas as pd

from ..engine.curves import baseline_curves
from ..models.parts import Effect, Parameter, State, Values
from .costing import Costing, Schedule, best_count, least

_MOST_PLANNED = 200


class ShiftedReduction(Effect):
    """Proportional age reduction, down to a shift. It never makes a system older."""

    name = "proportional age reduction"
    parameters = (Parameter("rho", bounds=(0.0, 1.0)), Parameter("shift", bounds=(0.0, np.inf)))
    carries = {"removed": 0.0}
    _changes = frozenset({"age"})

    def apply(self, state: State, p: Values) -> State:
        elapsed = state.age + state.removed
        age = (p["shift"] + (1 - p["rho"]) * elapsed).clip(max=state.age)
        return state.replace(age=age, removed=elapsed - age)


def epochs(first: np.ndarray, rho: float, shift: float, count: int) -> np.ndarray:
    """x_i = x_1 - shift + rho x_(i-1), with a row for each i."""
    times = [first]
    for _ in range(count - 1):
        times.append(first - shift + rho * times[-1])
    return np.array(times)


def intensity_limit(costing: Costing, rho: float, shift: float, pace: float, window: str) -> Schedule:
    """`shift` is in units of time, and `pace` is the virtual age gained in one."""
    if costing.life is not None:
        return _over_life(costing, costing.life, rho, shift)
    structure, count, earliest = costing.outlook.process._structure, costing.count or 5, shift / rho
    factor = costing.repair_cost * costing.outlook.present(costing.z[:, None], np.array([0])).factor[0, 0]
    # `wear-out` costs the time from the shift to the last PM, `life` that from new to where the next would be.
    opening, cycles = (shift, count) if window == "wear-out" else (0.0, count + 1)

    def rate(delay: np.ndarray) -> np.ndarray:
        times = epochs(earliest + delay, rho, shift, cycles)
        begins = np.vstack([np.full_like(delay, opening), shift + (1 - rho) * times[:-1]])
        total = baseline_curves(structure, costing.z, pace * np.vstack([times[:1], begins]))[0]
        return (factor * (total[0] - total[1:]).sum(axis=0) + count * costing.pm_cost) / (times[-1] - opening)

    start = max(shift, costing.typical_time())
    delay, value, curve = least(rate, start, True, lambda at, _: np.array(at > 1e9 * start))
    curve = pd.Series(curve.to_numpy(), pd.Index(earliest + curve.index, name="first_pm"))
    if np.isinf(delay):
        return Schedule(np.empty(0), value, curve, (0.0, np.inf))
    times = epochs(np.array(earliest + delay), rho, shift, cycles)
    return Schedule(
        times[:count], value, curve, (opening, float(times[-1])), _flags(times[:count], rho, shift)
    )


def _flags(times: np.ndarray, rho: float, shift: float) -> tuple[str, ...]:
    notes = []
    if len(times) > 1 and times[-1] - times[0] < 0.01 * (times[0] - shift):
        notes.append(
            "This schedule is degenerate: all PMs fall together, at the earliest time at which one makes the "
            "system any younger. Use a stronger PM, fewer PMs, or policy='optimal'."
        )
    if rho < 1:
        notes.append(
            f"The PMs crowd together as the system ages: none can come after {(times[0] - shift) / (1 - rho):.5g}."
        )
    return tuple(notes)


def _over_life(costing: Costing, life: float, rho: float, shift: float) -> Schedule:
    firsts = {0: life}

    def curve_of(count: int, low: float, high: float) -> pd.Series:
        grid = np.linspace(low, high, 41)[1:-1]
        schedules = [times[times < life] for times in epochs(grid, rho, shift, count).T]
        return pd.Series(
            np.nan_to_num(costing.over_life(schedules), nan=np.inf), pd.Index(grid, name="first_pm")
        )

    def best(count: int) -> float:
        # The last PM has to come within the life, which bounds the first.
        reach = np.polyval(np.ones(count), rho)
        low, high = shift / rho, (life + shift * (reach - rho ** (count - 1))) / max(reach, 1)
        if count == 0 or low >= high:
            return float(costing.over_life([np.empty(0)])[0]) if count == 0 else np.inf
        for _ in range(3):
            curve = curve_of(count, low, high)
            firsts[count], step = float(curve.idxmin()), (high - low) / 40
            low, high = firsts[count] - step, firsts[count] + step
        return float(curve.min())

    curve = best_count(lambda counts: np.array([best(count) for count in counts]), _MOST_PLANNED)
    count = int(curve.idxmin()) if costing.count is None else costing.count
    value = best(count)
    if not count or np.isinf(value):
        return Schedule(np.empty(0), float(curve[0]), curve.rename_axis("count"), (0.0, life))
    times = epochs(np.array(firsts[count]), rho, shift, count)
    return Schedule(
        times, value, curve[np.isfinite(curve)].rename_axis("count"), (0.0, life), _flags(times, rho, shift)
    )

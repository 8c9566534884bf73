"""PM or replacement at equal intervals."""

import numpy as np
import pandas as pd

from ..errors import ModelError
from ..models.baselines import PowerLaw
from ..models.effects import Perfect
from .costing import PATHS, Costing, Schedule, best_count, least
from .outlook import PmDates

MOST_PLANNED = 1000
_COMPARED = 10  # intervals over which an endless plan is set against doing nothing
_SETTLING = 60  # intervals after which imperfect PMs are taken to have reached their steady state


def evenly(count: int, life: float) -> np.ndarray:
    return life * np.arange(1, count + 1) / (count + 1)


def periodic(costing: Costing) -> Schedule:
    if costing.life is not None:
        return _over_life(costing, costing.life)
    if costing.count is not None:
        return _cycles(costing, costing.count, costing.replacement_cost)
    if isinstance(costing.outlook.process._structure.pm, Perfect):
        return _cycles(costing, 0, costing.pm_cost)
    return _steady(costing)


def _over_life(costing: Costing, life: float) -> Schedule:
    def rate(counts: np.ndarray) -> np.ndarray:
        return costing.over_life([evenly(count, life) for count in counts])

    curve = best_count(rate, MOST_PLANNED)
    count = int(curve.idxmin()) if costing.count is None else costing.count
    value = curve[count] if count in curve.index else rate(np.array([count]))[0]
    notes = (f"The search stopped at {MOST_PLANNED:,} PMs: check the costs.",) * (count == MOST_PLANNED)
    return Schedule(evenly(count, life), float(value), curve.rename_axis("count"), (0.0, life), notes)


def _searched(costing: Costing, rate: object, intervals: int) -> tuple[float, float, pd.Series]:
    """Past a few hundred failures between PMs, and as many as a PM is worth, waiting longer is doing nothing."""
    assert callable(rate)
    start, worth = costing.typical_time(), max(costing.pm_cost, costing.replacement_cost)
    most = (1e9 if costing.is_exact else 300 / intervals + 10) * costing.repair_cost + 6 * worth
    best, value, curve = least(
        rate, start, costing.is_exact, lambda at, value: (at * value > most) | (at > 1e9 * start)
    )
    return best, value, curve.rename_axis("interval")


def _cycles(costing: Costing, count: int, replacement_cost: float) -> Schedule:
    """`count` PMs and then a replacement, over and over."""

    def rate(intervals: np.ndarray) -> np.ndarray:
        length = (count + 1) * intervals
        repairs = costing.repairs(
            PmDates.every(intervals if count else np.full(len(intervals), np.inf)), length
        )[0]
        return (count * costing.pm_cost + replacement_cost + repairs) / length

    best, value, curve = _searched(costing, rate, count + 1)
    if np.isinf(best):
        return Schedule(np.empty(0), value, curve, (0.0, np.inf))
    if count == 0 and costing.is_exact and isinstance(costing.outlook.process._structure.baseline, PowerLaw):
        # Barlow and Hunter: at the optimum the repairs of a cycle cost replacement_cost / (beta - 1).
        beta, repairs = np.exp(costing.z[1]), value * best - replacement_cost
        best *= (replacement_cost / (beta - 1) / repairs) ** (1 / beta)
        value = replacement_cost * beta / (beta - 1) / best
    notes = ("The last of the times is a replacement, after which the cycle repeats.",) * (count > 0)
    return Schedule(
        best * np.arange(1, count + 2), value, curve, (0.0, best * max(count + 1, _COMPARED)), notes
    )


def _steady(costing: Costing) -> Schedule:
    """Imperfect PMs for ever, with no replacement."""

    def rates(intervals: np.ndarray, after: int) -> np.ndarray:
        ends = np.outer([after, 1.5 * after, 2 * after], intervals)
        repairs = costing.repairs(PmDates.every(intervals), ends, PATHS // 20)[1:] / (after / 2)
        return (costing.pm_cost + repairs) / intervals

    for settling in (_SETTLING, 10 * _SETTLING):
        best, value, curve = _searched(
            costing, lambda intervals, n=settling: rates(intervals, n).mean(axis=0), settling
        )
        if np.isinf(best):
            return Schedule(np.empty(0), value, curve, (0.0, np.inf))
        early, late = rates(np.array([best]), settling)[:, 0] * best - costing.pm_cost
        if abs(late / early - 1) < (1e-3 if costing.is_exact else 0.05):
            return Schedule(np.array([best]), value, curve, (0.0, best * _COMPARED))
        if not costing.is_exact:
            break
    raise ModelError(
        "These PMs slow the ageing but never stop it, so there is no long-run cost rate. Give life= (--life) "
        "for a finite life, or count= and replacement_cost= for a cycle of PMs that ends in a replacement."
    )

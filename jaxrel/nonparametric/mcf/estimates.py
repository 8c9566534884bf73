"""One group's mean cumulative function, by each method."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...data.cohorts.sizes import STAYS_AT_RISK
from ...data.fleet import Fleet
from ...data.views.arrays import run_heads
from ...data.views.observed import observed_span, time_on_test
from ...errors import FitWarning, ModelError
from ...results import number
from ..common import fleet_mtbf
from .retirement import marginal
from .variance import pools_amounts, risk_sets_and_variance

FEW_SYSTEMS = 10  # with fewer at risk, the variance between systems is clearly underestimated


@dataclass(frozen=True)
class GroupMCF:
    """The MCF of one group, or of the whole fleet, at ages from the first observed to the last."""

    time: np.ndarray
    value: np.ndarray
    stderr: np.ndarray
    at_risk: np.ndarray
    amount: np.ndarray  # the failures, or the value added up, at each age
    linear: bool  # whether straight lines join the points, in place of steps
    mtbf: pd.Series
    notes: list[str]  # the reasons to doubt it
    survival: np.ndarray | None = None  # the share not yet retired, for a curve that counts retirement

    def at(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The estimate and its standard error, NaN outside the observed range."""
        if self.linear:
            value, stderr = (np.interp(times, self.time, column) for column in (self.value, self.stderr))
        else:
            last = np.searchsorted(self.time, times, "right") - 1
            value, stderr = self.value[last], self.stderr[last]
        outside = (times < self.time[0]) | (times > self.time[-1])
        return np.where(outside, np.nan, value), np.where(outside, np.nan, stderr)

    def warn_outside(self, times: np.ndarray, whose: str) -> None:
        outside = times[(times < self.time[0]) | (times > self.time[-1])]
        if len(outside):
            shown = ", ".join(map(number, outside[:5])) + (", ..." if len(outside) > 5 else "")
            warnings.warn(
                f"No estimate at {shown}: outside the observed range of {whose}, {number(self.time[0])} "
                f"to {number(self.time[-1])}. Fit a model to extrapolate.",
                FitWarning,
                stacklevel=3,
            )


def group_mcf(fleet: Fleet, amounts: np.ndarray | None, method: str, retirement: bool = False) -> GroupMCF:
    sets, variance = risk_sets_and_variance(fleet, amounts, poisson=method == "robust" or fleet.n_units == 1)
    time, at_risk, total, notes = sets.time, sets.at_risk, sets.total, []
    if fleet.units is not None and not (fleet.units % 1).any():
        at_risk = at_risk.round().astype(np.int64)
    span, holes = observed_span(fleet)
    if method == "robust":
        at_risk = np.full(len(time), fleet.n_units)
        time = time_on_test(fleet, time) / fleet.n_units
        span, value = time[-1], np.cumsum(total) / fleet.n_units
        variance /= fleet.n_units**2
    else:
        value = np.cumsum(sets.step)
        notes += _doubts(fleet, at_risk, total, time, holes)
    if pools_amounts(fleet, amounts):
        notes.append(
            f"The curve is per unit. {STAYS_AT_RISK}. The interval takes failures as independent: it is too "
            "narrow if the same units keep failing, or if cohorts differ, which `heterogeneity` tests."
        )
    if not sets.exact:
        notes.append(
            "The systems' intervals do not line up, so each count is spread evenly over its interval. "
            "That flattens any trend within an interval."
        )
    of_survivors, survival = value[-1], None
    if retirement:
        found = marginal(fleet, amounts)
        # One system's retirement changes nothing, and its interval has to assume Poisson failures.
        alone = variance[np.searchsorted(time, found.sets.time, "right") - 1]
        time, at_risk, total = found.sets.time, found.sets.at_risk, found.sets.total
        survival, value, variance = (
            found.survival,
            found.value,
            found.variance if fleet.n_systems > 1 else alone,
        )
        if (early := (survival == 0) & (time < time[-1])).any():
            notes.append(
                f"All the systems observed at age {number(time[early][0])} retired, so the curve is flat "
                "from there. Systems that were first observed later show that it is too low."
            )
    stderr = np.sqrt(np.maximum(variance, 0, out=variance), out=variance)
    if method == "smoothed":
        value, stderr = (np.append(0, column[:-1]) / 2 + column / 2 for column in (value, stderr))
    if method == "robust":
        # Two ages with no observation between them have the same time on test. Merge their rows.
        heads = np.flatnonzero(run_heads(time))
        kept, total = np.append(heads[1:], len(time)) - 1, np.add.reduceat(total, heads)
        time, value, stderr, at_risk = time[kept], value[kept], stderr[kept], at_risk[kept]
    linear = method == "smoothed" or fleet.has_counts
    mtbf = fleet_mtbf(fleet, span, of_survivors if retirement else value[-1])
    return GroupMCF(time, value, stderr, at_risk, total, linear, mtbf, notes, survival)


def _doubts(
    fleet: Fleet, at_risk: np.ndarray, total: np.ndarray, time: np.ndarray, holes: float
) -> list[str]:
    notes = []
    if not total.any():
        notes.append("Nothing has happened yet, so the curve is 0 and its interval says nothing.")
    elif fleet.n_units == 1:
        notes.append("One system shows no spread between systems: the interval assumes Poisson failures.")
    elif len(thin := time[(at_risk < FEW_SYSTEMS) & (total > 0)]):
        notes.append(
            f"Some steps, the first at age {number(thin[0])}, rest on fewer than {FEW_SYSTEMS} systems: "
            "from there on the interval may be too narrow."
        )
    if time[0] > 0:
        notes.append(f"No system was observed before age {number(time[0])}: the curve counts from there.")
    if holes:
        notes.append(
            f"No system was observed over ages of total length {number(holes)}: the curve is flat there, "
            "and too low afterwards."
        )
    return notes


def checked_ages(times: ArrayLike) -> np.ndarray:
    try:
        ages = np.atleast_1d(np.asarray(times))
        ages = ages.astype(float) if ages.dtype.kind in "iufO" else np.array([np.nan])
    except (TypeError, ValueError):
        ages = np.array([np.nan])
    if ages.ndim > 1 or np.isnan(ages).any():
        raise ModelError(f"times must be an age or a list of ages, such as [100, 300]; got {times!r}.")
    return ages

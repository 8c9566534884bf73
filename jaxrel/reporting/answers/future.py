"""How many failures next?"""

import math

import numpy as np

from ...data.cohorts.sizes import STAYS_AT_RISK
from ...data.fleet import Fleet
from ...data.table import counted
from ...decisions.forecasts.forecast import Forecast
from ...decisions.forecasts.pace import Recent
from ...decisions.outlook import outlook_of, source_of
from ...decisions.pilot import pilot_of
from ...errors import ModelError
from ...inference.fit import Fit
from ...inference.forecasting.combined import combined
from ...inference.forecasting.record import COMBINED
from ...inference.forecasting.scores import PACE
from ..models import Models
from ..words import Answer, between, figure, span

QUESTION = "How many failures next?"
_PERIODS = 8
_PATHS, _SMALL = 4000, 500  # simulated futures, for a fleet of up to so many systems
_MANY_FAILURES = 100  # of one system in the horizon; with more, the forecast chooses fewer futures


def default_horizon(fleet: Fleet) -> float:
    """A round length near a tenth of the typical record: far enough to use, and near enough to trust."""
    wanted = float(np.median(fleet.exposure[fleet.exposure > 0])) / 10
    if fleet.is_pooled and fleet.has_counts:  # no shorter than the periods by which returns are counted
        wanted = max(wanted, float(np.median(fleet.gap[fleet.gap > 0])))
    if fleet.unit == "days" and wanted > 20:
        choices = np.array([30, 90, 365])
    else:
        choices = 10.0 ** math.floor(math.log10(wanted)) * np.array([1, 2, 5, 10])
    return float(choices[np.argmin(np.abs(np.log(choices / wanted)))])


def _paths(fit: Fit, horizon: float) -> int | None:
    if fit.fleet.n_systems > _SMALL:
        return None
    pilot = pilot_of(
        outlook_of(source_of(fit), calendar=True), np.full((1, fit.fleet.n_systems), horizon), 1, "forecast"
    )
    return _PATHS if pilot.failures.mean() <= _MANY_FAILURES else None


def forecast(models: Models, horizon: float, seed: int) -> Forecast:
    """That of the user's model if there is one, and else the leading models and the recent pace combined."""
    if not models.given:
        return combined(*models.ranked, horizon, periods=_PERIODS, seed=seed, progress=False)
    result = models.chosen.forecast(
        horizon, periods=_PERIODS, seed=seed, paths=_paths(models.chosen, horizon)
    )
    if not np.isfinite(result.total).all():
        raise ModelError(
            next((note for note in result.notes if note.startswith("No forecast")), "It is undefined.")
        )
    return result


def answer(models: Models, result: Forecast, horizon: float) -> Answer:
    fleet, (expected, lower, upper) = models.fleet, result.total[["expected", "lower", "upper"]]
    verdict = (
        f"About {_count(expected)} in the next {span(horizon, fleet.unit)} "
        f"(95% prediction interval {between(lower, upper, ',.0f' * bool(upper < 1000))})."
    )
    recent = Recent.of(fleet, np.full(fleet.n_systems, horizon))
    pace, running = recent.pace, int(np.count_nonzero(recent.live))
    scope = "That counts from the end of the record."
    if fleet.n_systems > 1:
        scope = (
            f"That is {_count(expected / running)} per system, with each of the {running:,} in service "
            "counted from the end of its own record"
        )
        uneven = fleet.retired is None and fleet.end_time.min() < 0.5 * fleet.end_time.max()
        scope += ": the total is too high if some have been retired." if uneven else "."
    if fleet.is_pooled:
        units = recent.ahead.sum() / horizon
        scope = (
            f"That is {_count(expected / units)} per unit, for the {units:,.0f} in service, with no warranty "
            f"limit. {STAYS_AT_RISK}."
        )
    stretch = span(min(recent.window, recent.now.max()), fleet.unit)
    check = f"The pace of the last {stretch} would give {_count(pace)}"
    if not lower <= pace <= upper:
        way = "rise" if pace < lower else "fall"
        check += f", so the forecast counts on a {way} that only the model vouches for"
    check += "."
    cost = ""
    if result.cost is not None:
        mean, least, most = result.cost
        cost = f"At the log's costs, they come to {figure(mean)} ({between(least, most)})."
    far = ""
    if horizon > 0.5 * fleet.end_time.max():
        far = "This reaches well past the oldest age observed, where the model's shape decides the answer."
    return Answer.of(QUESTION, verdict, scope, cost, check, _record(result), far)


def _count(value: float) -> str:
    return figure(value, 2 if value < 100 else 3)


def _record(result: Forecast) -> str:
    """Where a combined forecast comes from, and how it has done."""
    if result.members is None:
        return ""
    if result.track_record is None:
        return "It combines the model and the pace; the log is too short to test that."
    own, pace = result.track_record.loc[[COMBINED, PACE], "total_error"]
    tested = f" On this log's own past, its totals were off by {own:.0%} and the pace's by {pace:.0%}."
    return "It combines the leading models and the pace." + tested * bool(np.isfinite(own))


def without_failures(fleet: Fleet, horizon: float) -> Answer:
    exposure = float(fleet.time_at_risk.sum())
    most = -math.log(0.05) / exposure  # the rate at which no failure has a chance of 5%
    count, unit = _count(most * horizon * fleet.n_units), fleet.unit
    return Answer.of(
        QUESTION,
        f"Expect at most {count} in the next {span(horizon, unit)}.",
        f"No failure came in {span(exposure, unit)} over {counted(fleet.n_systems, 'system')}.",
        f"If the rate is constant, the MTBF is above {span(1 / most, unit)} with 95% confidence.",
    )

"""How many failures next?"""

import math
from dataclasses import replace

import numpy as np

from ...data.fleet import Fleet
from ...data.table import counted
from ...data.views.arrays import ratio
from ...data.views.observed import closing_failures, counted_intervals
from ...decisions.forecasts.forecast import Forecast
from ...decisions.outlook import outlook_of, source_of
from ...decisions.pilot import pilot_of
from ...errors import ModelError
from ...events import FAILURE
from ...inference.fit import Fit
from ..models import Models
from ..words import Answer, between, figure, span

QUESTION = "How many failures next?"
_PERIODS, _RIVALS = 8, 2
_PATHS, _SMALL = 4000, 500  # simulated futures, for a fleet of up to so many systems
_MANY_FAILURES = 100  # of one system in the horizon; with more, the forecast chooses fewer futures


def default_horizon(fleet: Fleet) -> float:
    """A round length near a tenth of the typical record: far enough to use, and near enough to trust."""
    wanted = float(np.median(fleet.exposure[fleet.exposure > 0])) / 10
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


def _forecast(fit: Fit, horizon: float, seed: int, periods: int = _PERIODS) -> Forecast:
    result = fit.forecast(horizon, periods=periods, seed=seed, paths=_paths(fit, horizon))
    if not np.isfinite(result.total).all():
        raise ModelError(
            next((note for note in result.notes if note.startswith("No forecast")), "It is undefined.")
        )
    return result


def forecast(models: Models, horizon: float, seed: int) -> tuple[Forecast, str]:
    """The chosen model's. If its future breaks down, that of minimal repair, with a sentence to say so."""
    try:
        return _forecast(models.chosen, horizon, seed), ""
    except ModelError as error:
        plain = replace(models.base, frailty=models.chosen.model.frailty)
        if models.given or (other := models.get(plain)) is None:
            raise
        why = f"This comes from the model “{other.model.name}”, as the best one breaks down. {error}"
        return _forecast(other, horizon, seed), why


def recent_pace(fleet: Fleet, horizon: float) -> float:
    """The failures that the horizon would bring at the rate of the same stretch at the end of each record."""
    if fleet.downtime is not None:  # the horizon is calendar time, and only a share of that is running time
        horizon *= fleet.end_time.sum() / fleet.elapsed()[fleet.last].sum()
    since = fleet.end_time - horizon
    owner, start, stop = fleet.windows()
    exposure = np.maximum(stop - np.maximum(start, since[owner]), 0).sum()
    if fleet.has_counts:
        rows, start = counted_intervals(fleet)
        stop = fleet.time[rows]
        failures = fleet.count[rows] @ np.clip(
            ratio(stop - since[fleet.owner[rows]], stop - start, 0.0), 0, 1
        )
    else:
        # A failure that ends a record is there by construction.
        rows = np.flatnonzero(fleet.kind == FAILURE)
        failures = ((fleet.time[rows] > since[fleet.owner[rows]]) & ~closing_failures(fleet, rows)).sum()
    return float(ratio(failures, exposure) * horizon * fleet.n_systems)


def answer(models: Models, result: Forecast, substitute: str, horizon: float, seed: int) -> Answer:
    fleet, (expected, lower, upper) = models.fleet, result.total[["expected", "lower", "upper"]]
    verdict = (
        f"About {_count(expected)} in the next {span(horizon, fleet.unit)} "
        f"(95% prediction interval {between(lower, upper, ',.0f' * bool(upper < 1000))})."
    )
    scope = "That counts from the end of the record."
    if fleet.n_systems > 1:
        scope = (
            f"That is {_count(expected / fleet.n_systems)} a system, with each of the {fleet.n_systems:,} "
            "running on from the end of its own record"
        )
        uneven = fleet.end_time.min() < 0.5 * fleet.end_time.max()
        scope += ": the total is too high if some have been retired." if uneven else "."
    pace = recent_pace(fleet, horizon)
    check = f"The pace of the last {span(horizon, fleet.unit)} would give {_count(pace)}"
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
    return Answer.of(
        QUESTION, verdict, scope, substitute, cost, check, _rivals(models, result, horizon, seed), far
    )


def _count(value: float) -> str:
    return figure(value, 2 if value < 100 else 3)


def _rivals(models: Models, result: Forecast, horizon: float, seed: int) -> str:
    """The interval trusts one model. Say so where another that fits as well expects something else."""
    expected, lower, upper = result.total[["expected", "lower", "upper"]]
    others = []
    for rival in models.rivals[:_RIVALS]:
        try:
            others.append(_forecast(rival, horizon, seed, 1).total["expected"])
        except ModelError:
            continue
    furthest = max(others, key=lambda other: abs(other - expected), default=expected)
    if abs(furthest - expected) <= 0.1 * max(upper - lower, 1):
        return ""
    return f"Another model that fits about as well expects {_count(furthest)}."


def without_failures(fleet: Fleet, horizon: float) -> Answer:
    exposure = float(fleet.exposure.sum())
    most = -math.log(0.05) / exposure  # the rate at which no failure has a chance of 5%
    count, unit = _count(most * horizon * fleet.n_systems), fleet.unit
    return Answer.of(
        QUESTION,
        f"Expect at most {count} in the next {span(horizon, unit)}.",
        f"No failure came in {span(exposure, unit)} over {counted(fleet.n_systems, 'system')}.",
        f"If the rate is constant, the MTBF is above {span(1 / most, unit)} with 95% confidence.",
    )

"""`analyse`: put the usual questions to a fleet, and keep the evidence behind each answer."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import pandas as pd

from ..data.cohorts.unfolding import each_unit
from ..data.fleet import Fleet
from ..data.read import FleetLike
from ..decisions.forecasts.forecast import Forecast
from ..decisions.plans.plan import Plan
from ..errors import DataError, FitWarning, ModelError
from ..inference.fit import Fit
from ..inference.reading import read_for
from ..nonparametric.heterogeneity.heterogeneity import Heterogeneity, heterogeneity
from ..nonparametric.mcf.mcf import MCF, mcf
from ..nonparametric.trend import trend
from ..process.model import Model, check_model
from ..results import check_positive, check_whole
from . import screening
from .adequacy import Adequacy, adequacy
from .answers import ageing, drivers, future, maintenance, planning, units, uptime
from .models import CLEAR_LEAD, SHARED, Models, lead_in_words
from .words import Answer


@dataclass(eq=False, repr=False)
class Analysis:
    """The answers and their evidence. A part that could not be done is None.

    Attributes:
        alerts: What a reader must know before the answers.
        skipped: Why a check was not made.
    """

    fleet: Fleet
    seed: int
    horizon: float
    mcf: MCF
    trend: pd.DataFrame
    answers: list[Answer] = field(default_factory=list)
    alerts: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    models: Models | None = None
    adequacy: Adequacy | None = None
    heterogeneity: Heterogeneity | None = None
    forecast: Forecast | None = None
    plan: Plan | None = None

    @property
    def fit(self) -> Fit | None:
        """The fit that plans come from, and that leads the forecast; None without failures."""
        return self.models.chosen if self.models else None


def analyse(
    fleet: FleetLike,
    *,
    model: Model | None = None,
    covariates: str | Sequence[str] | None = None,
    rate_from: str = "current",
    unobserved: str | None = None,
    horizon: float | None = None,
    pm_cost: float | None = None,
    repair_cost: float | None = None,
    seed: int = 0,
    progress: Callable[[str], object] = lambda step: None,
) -> Analysis:
    """Everything that the report says.

    Args:
        model: To use in place of the best of `jaxrel.compare`.
        covariates, rate_from, unobserved: As for `jaxrel.compare`. They fill in what `model` leaves unset.
        horizon: Of the forecast; by default about a tenth of the typical record.
        pm_cost, repair_cost: Of one PM and of one failure. Give both for a maintenance plan.
        progress: Called with a few words as each step begins.
    """
    base = Model(covariates=covariates, rate_from=rate_from, unobserved=unobserved)
    fleet, seed = each_unit(read_for(fleet, model, base), "A report"), check_whole(seed, "seed", 0)
    if (pm_cost is None) != (repair_cost is None):
        raise ModelError("A maintenance plan needs both costs: give --pm-cost and --repair-cost, or neither.")
    for name, value in ("horizon", horizon), ("pm_cost", pm_cost), ("repair_cost", repair_cost):
        if value is not None:
            check_positive(value, name)
    if model is None:
        screening.refuse_distorted(fleet)
    else:
        model, base = _merged(check_model(model), base)
    if not fleet.exposure.any():
        raise DataError(f"{fleet.origin.name} has no observed time. Add `end` rows, or --observed-until.")
    with warnings.catch_warnings():
        # Each result keeps its doubts in its notes, and the page shows those.
        warnings.simplefilter("ignore", FitWarning)
        progress("Looking at the data")
        result = Analysis(fleet, seed, horizon or future.default_horizon(fleet), mcf(fleet), trend(fleet))
        result.alerts += screening.alerts(fleet)
        if fleet.n_failures:
            progress("Fitting models")
            result.models = Models(fleet, model, base, seed)
        _look_back(result, progress)
        _look_ahead(result, pm_cost, repair_cost, progress)
        if result.models:
            progress("Checking the fit")
            _check(result, result.models)
    return result


def _merged(model: Model, base: Model) -> tuple[Model, Model]:
    """The user's model, and the plain power law, under the same covariates and assumptions."""
    shared = {
        name: getattr(base if getattr(model, name) == getattr(Model(), name) else model, name)
        for name in SHARED
    }
    return replace(model, **shared), replace(base, **shared)


@contextmanager
def _asking(result: Analysis, question: str) -> Iterator[Callable[[Answer], None]]:
    """A question that cannot be answered says why, and stops nothing."""
    try:
        yield result.answers.append
    except (DataError, ModelError) as error:
        result.answers.append(Answer.of(question, "This could not be worked out.", str(error)))


def _look_back(result: Analysis, progress: Callable[[str], object]) -> None:
    fleet, models = result.fleet, result.models
    progress("Weighing the evidence")
    with _asking(result, ageing.QUESTION) as say:
        say(ageing.answer(fleet, result.trend, models))
    with _asking(result, maintenance.REPAIRS) as say:
        say(maintenance.repairs(fleet, models))
    if fleet.has_pm:
        with _asking(result, maintenance.PMS) as say:
            say(maintenance.pms(fleet, models))
    if models and fleet.has_usage and fleet.n_failures >= screening.FEWEST_FAILURES:
        with _asking(result, drivers.USAGE) as say:
            say(drivers.usage(models))
    if models and models.base.covariates:
        with _asking(result, drivers.COVARIATES) as say:
            say(drivers.covariates(models))
    if fleet.downtime is not None and fleet.downtime.any():
        with _asking(result, uptime.QUESTION) as say:
            say(uptime.answer(fleet))
    if fleet.n_systems > 1 and models:
        with _asking(result, units.QUESTION) as say:
            result.heterogeneity = heterogeneity(fleet, seed=result.seed)
            say(units.answer(fleet, result.heterogeneity, models))
    elif fleet.n_systems > 1:
        result.answers.append(Answer.of(units.QUESTION, "None: no system has failed."))


def _look_ahead(
    result: Analysis, pm_cost: float | None, repair_cost: float | None, progress: Callable[[str], object]
) -> None:
    models = result.models
    progress("Forecasting")
    with _asking(result, future.QUESTION) as say:
        if models:
            result.forecast = future.forecast(models, result.horizon, result.seed)
            say(future.answer(models, result.forecast, result.horizon))
        else:
            say(future.without_failures(result.fleet, result.horizon))
    if pm_cost is None or repair_cost is None:
        return
    progress("Planning maintenance")
    with _asking(result, planning.QUESTION) as say:
        if models and result.fleet.n_failures >= screening.FEWEST_FAILURES:
            result.plan = planning.plan(models, pm_cost, repair_cost, result.seed)
            say(planning.answer(models, result.plan, pm_cost, repair_cost))
        else:
            say(Answer.of(planning.QUESTION, "Too few failures to tell.", "A PM pays only against wear-out."))


def _check(result: Analysis, models: Models) -> None:
    try:
        result.adequacy = adequacy(models.chosen, result.seed)
    except (DataError, ModelError) as error:
        result.skipped.append(f"The model's fit was not tested. {error}")
    if result.adequacy and result.adequacy.poor:
        result.alerts.append(
            f"{result.adequacy.words} Take the sizes of effects and the forecast as rough, and their "
            "intervals as too narrow."
        )
    best = models.best(models.tried)
    if best and (lead := models.chosen.aic - best.aic) >= CLEAR_LEAD:
        result.alerts.append(lead_in_words(f"The model “{best.model.name}”", "the one used here", lead))

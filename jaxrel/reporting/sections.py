"""The evidence on the page: for each question, the figures and tables behind its answer."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from ..data.table import counted
from ..decisions.forecasts.forecast import Forecast
from ..inference.fit import fitted_of
from .analysis import Analysis
from .answers.units import ranked
from .figures import Picture, picture
from .glossary import PARAMETERS, TRENDS, described
from .models import Models
from .screening import FEWEST_FAILURES
from .words import figure, span

_ROWS = 10


class Table(NamedTuple):
    caption: str
    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]


class Section(NamedTuple):
    title: str
    text: str
    pictures: list[Picture]
    tables: list[Table]


Column = tuple[str, Callable[[Any], str]]  # a heading, and how to write a value


def _table(
    caption: str, first: str, frame: pd.DataFrame, columns: Mapping[str, Column], most: int = _ROWS
) -> Table:
    # A table that is only a little too long is shown whole.
    most = len(frame) if len(frame) <= 1.5 * most else most
    if len(frame) > most:
        caption += f" The first {most} of {len(frame):,}."
    rows = [
        [str(label), *(write(value) for (_, write), value in zip(columns.values(), values, strict=True))]
        for label, *values in frame[list(columns)].head(most).itertuples()
    ]
    header = [first, *(heading for heading, _ in columns.values())]
    return Table(caption, header, rows, [False, *(write is not str for _, write in columns.values())])


def _p(value: float) -> str:
    return "< 0.001" if value < 0.001 else figure(value, 2)


_whole, _tenths = "{:,.0f}".format, "{:z,.1f}".format


def overview(analysis: Analysis) -> list[Picture]:
    fleet = analysis.fleet
    pictures = [picture("The histories", "A line for each system, over the ages observed.", fleet.plot)]
    if fleet.is_pooled and fleet.n_failures:
        caption = "A line for each cohort. Small ones stray further by chance."
        pictures = [picture("The cohorts", caption, partial(fleet.plot, "cohorts"))]
    if fleet.n_failures:
        caption = "A straight line is a constant rate, and one that bends upwards a rising rate."
        pictures.append(picture("Mean cumulative failures", caption, analysis.mcf.plot))
    return pictures


def evidence(analysis: Analysis) -> Iterator[Section]:
    models = analysis.models
    if models is None:
        return
    if analysis.fleet.n_failures >= FEWEST_FAILURES:
        yield _trend(analysis, models)
    yield _model(analysis, models)
    if analysis.heterogeneity:
        yield _units(analysis)
    if analysis.forecast:
        yield _forecast(analysis)
    if analysis.plan:
        pictures = [
            picture(
                "Cost against the plan",
                "Where the curve is flat, the choice matters little.",
                analysis.plan.plot,
            ),
            picture("The plan", "The mean failure rate of a new system.", analysis.plan.plot_schedule),
        ]
        yield Section("Maintenance plan", "", pictures, [])


def _trend(analysis: Analysis, models: Models) -> Section:
    fleet, tests = analysis.fleet, analysis.trend
    tests = tests[(tests["direction"] != "not tested") & tests.index.isin(TRENDS)]
    if tests.empty:
        return Section("Trend", f"No test applies. {analysis.trend['note'].iloc[0]}", [], [])
    caption = "The fitted rate follows each system's own history. Points far outside the shading are misfit."
    pictures = [picture("Failure rate by age", caption, partial(models.chosen.plot, "rate"))]
    if not fleet.has_counts:
        caption = "Above the diagonal the rate rises, and below it the rate falls. An S is a bathtub."
        pictures.append(picture("Total time on test", caption, partial(fleet.plot, "ttt")))
    tests = tests.assign(asks=[TRENDS[name][1] for name in tests.index])
    columns: dict[str, Column] = {
        "asks": ("Looks for", str),
        "statistic": ("Statistic", figure),
        "p_value": ("p", _p),
        "direction": ("Finding", str),
    }
    named = tests.rename(index=lambda name: TRENDS[name][0])
    return Section(
        "Trend", "", pictures, [_table("Tests of a constant failure rate.", "Test", named, columns)]
    )


def _model(analysis: Analysis, models: Models) -> Section:
    fit, fleet = models.chosen, analysis.fleet
    how = "You chose this model." if models.given else "Failures are too few for more than a constant rate."
    if models.comparison:
        how = "It has the lowest AIC of the models tried."
        if models.searched.n_systems < fleet.n_systems:
            sample = counted(models.searched.n_systems, "system")
            how += f" They were first ranked on a random sample of {sample}, and the leaders fitted to all."
        if fleet.has_pm and not models.searched.has_pm:
            how += " PM effects were tried only with the best repair effect."
    text = f"The model is “{fit.model.name}”: {described(fit.model)}. {how}"
    if analysis.adequacy:
        text += f" {analysis.adequacy.words}"
    pictures = []
    if fleet.n_failures >= FEWEST_FAILURES:
        caption = "If the model is right, the points follow the line, with more scatter at the top."
        pictures = [
            picture("Fitted against observed", "The curves should stay close.", partial(fit.plot, "mcf")),
            picture("Residuals", caption, partial(fit.plot, "residuals")),
        ]
    if models.comparison and len(models.comparison.memory) > 2 and "rho" in fit.params:
        caption = "How many intervals a repair reaches back. Differences below 2 mean little."
        caption += " From the sample." * (models.searched.n_systems < fleet.n_systems)
        pictures.append(picture("Memory of a repair", caption, models.comparison.plot))
    if fitted_of(fit).structure.uses_usage:
        caption = "A straight line is a constant rate on that scale."
        pictures.append(picture("Time against usage", caption, partial(fit.plot, "scales")))
    estimates = models.intervals(fit)
    estimates = estimates.assign(
        meaning=[_meaning(name, fitted_of(fit).structure.baseline.name) for name in estimates.index]
    )
    four = partial(figure, digits=4)
    columns: dict[str, Column] = {
        "meaning": ("Meaning", str),
        "estimate": ("Estimate", four),
        "lower": ("95% from", four),
        "upper": ("to", four),
    }
    tables = [_table("Parameters.", "Name", estimates, columns, 40)]
    if len(ranking := models.table()) > 1:
        columns = {
            "parameters": ("Parameters", _whole),
            "loglik": ("Log-likelihood", _tenths),
            "behind": ("AIC behind", _tenths),
            "status": ("Status", str),
        }
        caption = "The models fitted. One that is less than 2 behind fits about as well."
        tables.append(_table(caption, "Model", ranking, columns))
    return Section("Model", text, pictures, tables)


def _meaning(name: str, baseline: str) -> str:
    if name.startswith("coef_"):
        return "log of the factor on the rate"
    if ":" in name:
        return f"change in {name.partition(':')[0]} for each unit of this term, on its log or logit scale"
    name = name.partition("[")[0]
    return PARAMETERS.get(f"{baseline} {name}", PARAMETERS.get(name, ""))


def _units(analysis: Analysis) -> Section:
    result = analysis.heterogeneity
    assert result
    caption = (
        "Expected failures over actual ones. About one system in 20 falls outside the grey by chance alone."
    )
    table = ranked(result)
    table = table.assign(finding=["too many" if worse else "not flagged" for worse in table["worse"]])
    columns: dict[str, Column] = {
        "failures": ("Failures", _whole),
        "expected": ("Expected", figure),
        "q_value": ("q", _p),
        "finding": ("Finding", str),
    }
    listing = _table(
        "Most suspect first; q is a p-value that allows for testing every system.", "System", table, columns
    )
    return Section("Units", "", [picture("Acceleration factors", caption, result.plot)], [listing])


def _forecast(analysis: Analysis) -> Section:
    result = analysis.forecast
    assert result
    columns: dict[str, Column] = {
        "expected": ("Expected", partial(figure, digits=2)),
        "lower": ("95% from", _whole),
        "upper": ("to", _whole),
        "p_failure": ("At least one", lambda p: "> 99%" if p > 0.99 else "< 1%" if p < 0.01 else f"{p:.0%}"),
    }
    caption = f"Failures in the next {span(analysis.horizon, analysis.fleet.unit)}, most at risk first."
    tables = [_table(caption, "System", result.ranked, columns), *_record(result)]
    allows = (
        "for the estimates' uncertainty" if result.members is None else "for the errors of past forecasts"
    )
    fan = picture("Failures to come", f"The band allows for chance and {allows}.", result.plot)
    return Section("Forecast", "", [fan], tables)


def _share(value: float) -> str:
    return "" if pd.isna(value) else f"{value:.0%}"


def _record(result: Forecast) -> Iterator[Table]:
    if result.members is not None:
        columns: dict[str, Column] = {
            "expected": ("Expects", figure),
            "total_weight": ("Weight in the total", _share),
            "share_weight": ("In each system's share", _share),
        }
        yield _table("What the forecast combines.", "Member", result.members, columns)
    if result.track_record is not None:
        columns = {
            "total_error": ("Total off by", _share),
            "deviance": ("Deviance", figure),
            "coverage": ("Systems in interval", _share),
            "top_tenth": ("Failures in top tenth", _share),
        }
        caption = "Forecasts from earlier in this log, beside three simple rules. A lower deviance is better."
        yield _table(caption, "Method", result.track_record, columns)

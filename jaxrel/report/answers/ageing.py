"""Is it wearing out?

The question is about the failure rate as the systems age, with their repairs as they are. A baseline that
rises in virtual age does not settle it: repairs may hold the rate level. Two lines of evidence have to agree.
A power law with minimal repair gives the size. The trend within each system's own record cannot be faked by
differences between systems.
"""

from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from ...data.fleet import Fleet
from ...data.table import counted
from ...inference.fit import Fit
from ...models.effects import Minimal
from ...models.superposed import Sum
from ..models import CLEAR_LEAD, Models
from ..screening import FEWEST_FAILURES, open_records
from ..words import Answer, between, figure, p_value, span

QUESTION = "Is it wearing out?"
_SIGNS = {"increasing": 1, "decreasing": -1}
_VERDICTS = {
    3: "Yes: failures come faster with age.",
    2: "Probably: failures seem to come faster with age.",
    1: "Possibly, but the evidence is mixed.",
    0: "No clear sign of it.",
    -1: "No. It may be improving, but the evidence is mixed.",
    -2: "No: failures seem to come more slowly with age.",
    -3: "No: failures come more slowly with age.",
}


class _Evidence(NamedTuple):
    sign: int
    words: str


def answer(fleet: Fleet, trend: pd.DataFrame, models: Models | None) -> Answer:
    if models is None or fleet.n_failures < FEWEST_FAILURES:
        reason = f"With {counted(fleet.n_failures, 'failure')}, no trend can be told from chance."
        return Answer.of(QUESTION, "Too few failures to tell.", reason)
    overall = models.get(replace(models.base, frailty=models.chosen.model.frailty))
    size, within = _size(models, overall), _within(fleet, trend)
    if not size.words and not within.words:
        reason = "The log does not show when in each system's life the failures came: count them more often."
        return Answer.of(QUESTION, "This data cannot tell.", reason)
    score, doubt = size.sign + within.sign, ""
    if abs(score) == 2:
        doubt = _clustering(trend, within.sign)
        if score > 0 and open_records(fleet):
            doubt += " Records that stop at their last event exaggerate wear-out."
        score += within.sign * (not doubt)
    verdict = "Unclear: the evidence points both ways." if size.sign * within.sign < 0 else _VERDICTS[score]
    turning = _bathtub(fleet, trend, models)
    if turning.sign:
        verdict = (
            f"{'Yes' if turning.sign > 1 else 'Possibly'}, after an early phase in which failures thin out."
        )
        return Answer.of(QUESTION, verdict, turning.words, within.words)
    if score == 1 and size.sign and within.words and fleet.n_systems > 1:
        doubt = "So the rise may come from comparing different systems, or be too slight to show in each."
    return Answer.of(
        QUESTION, verdict, size.words, within.words, doubt.strip(), turning.words, _held(models, score)
    )


def _size(models: Models, overall: Fit | None) -> _Evidence:
    if overall is None:
        return _Evidence(0, "")
    beta, lower, upper = models.intervals(overall).loc["beta"]
    change, least, most = (2 ** (min(each, 50) - 1) for each in (beta, lower, upper))
    allowing = ", allowing for differences between systems" * bool(overall.model.frailty)
    words = (
        f"Each time the age doubles, the failure rate is multiplied by {figure(change)} "
        f"(95% interval {between(least, most)}; power-law β = {figure(beta)}{allowing})."
    )
    return _Evidence(models.ageing(overall), words)


def _within(fleet: Fleet, trend: pd.DataFrame) -> _Evidence:
    test = trend.loc["laplace"]
    if test["direction"] == "not tested":
        return _Evidence(0, "")
    sign = _SIGNS.get(test["direction"], 0)
    where = "Within each system's own record, a" if fleet.n_systems > 1 else "A"
    found = ("no clear trend", "a rising rate", "a falling rate")[sign]
    return _Evidence(sign, f"{where} test finds {found} (Laplace, {p_value(test['p_value'])}).")


def _clustering(trend: pd.DataFrame, sign: int) -> str:
    """Laplace's test and the power law both assume Poisson failures, and overstate a trend in clustered ones."""
    test = trend.loc["lewis-robinson"]
    if test["direction"] == "not tested" or _SIGNS.get(test["direction"]) == sign:
        return ""
    found = "points the other way" if test["direction"] in _SIGNS else "does not confirm it"
    return f"A test on the times between failures {found} (Lewis-Robinson, {p_value(test['p_value'])})."


def _bathtub(fleet: Fleet, trend: pd.DataFrame, models: Models) -> _Evidence:
    """The sign is 1 for a likely bathtub and 2 for a clear one. At 0 the words may warn of another shape."""
    chosen, test = models.chosen, trend.loc["vaurio"]
    structure = chosen.process._structure
    if isinstance(structure.baseline, Sum) and not structure.changes and not structure.uses_usage:
        age = chosen.process.least_intensity_age
        if 0 < age < fleet.end_time.max():
            steady = models.best(replace(chosen.model, baseline=name) for name in ("constant", "power-law"))
            lead = steady.aic - chosen.aic if steady else 0.0
            words = (
                f"The fitted rate is lowest at an age of about {span(age, fleet.unit)} and rises from there. That "
                f"bathtub is {'ahead of' if lead > 0 else 'behind'} a constant rate or a power law by "
                f"{abs(lead):.1f} points of AIC, where {CLEAR_LEAD:g} is a clear lead."
            )
            return _Evidence(int(lead > 0) + int(lead >= CLEAR_LEAD), words * bool(lead > 0))
    # A steep trend also moves this test, so it counts only where it is the stronger sign.
    if test["p_value"] < 0.01 and abs(test["statistic"]) > abs(trend.loc["laplace", "statistic"]):
        where = "at the two ends" if test["statistic"] > 0 else "in the middle"
        return _Evidence(
            0,
            f"The change is not steady: failures crowd {where} of the records (Vaurio, {p_value(test['p_value'])}).",
        )
    return _Evidence(0, "")


def _held(models: Models, score: int) -> str:
    """Wear between repairs, which does not show in the long run."""
    chosen = models.chosen
    if score > 0 or isinstance(chosen.process._structure.repair, Minimal) or models.ageing(chosen) <= 0:
        return ""
    return "In the fitted model, risk does build up between repairs, and the repairs take it back."

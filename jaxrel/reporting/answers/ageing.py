"""Is it wearing out?

The question is about the failure rate as the systems age, with their repairs as they are. A baseline that
rises in virtual age does not settle it: repairs may hold the rate level. Two lines of evidence have to agree.
A power law with minimal repair gives the size. The trend within each system's own record cannot be faked by
differences between systems.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data.fleet import Fleet
from ...data.table import counted
from ...events import END, START
from ...inference.diagnostics.retirements import left_in_silence
from ...inference.fit import Fit, fitted_of
from ...nonparametric.trend import trend as trend_of
from ...process.model import variant
from ...ragged import offsets_of
from ..models import CLEAR_LEAD, Models, lead_in_words
from ..screening import FEWEST_FAILURES, open_records
from ..words import Answer, figure, p_value, span

QUESTION = "Is it wearing out?"
_SLIGHT = 1.1  # the factor for a doubled age, which is under 1.4 for a tenfold one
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
_HELD = "Between repairs, yes. In the long run, there is no clear sign of it."
_MOSTLY_HELD = "Between repairs, yes. In the long run, the evidence is mixed."


class _Evidence(NamedTuple):
    sign: int
    words: str


def answer(fleet: Fleet, trend: pd.DataFrame, models: Models | None) -> Answer:
    if models is None or fleet.n_failures < FEWEST_FAILURES:
        reason = f"With {counted(fleet.n_failures, 'failure')}, no trend can be told from chance."
        return Answer.of(QUESTION, "Too few failures to tell.", reason)
    chosen, leaving = models.chosen.model, ""
    plain = replace(models.base, frailty=chosen.frailty)
    if gone := round(left_in_silence(fitted_of(models.chosen))):
        # Their silence would pass for improvement in both lines of evidence.
        plain, trend = replace(plain, retirement=chosen.retirement), trend_of(_until_last_seen(fleet))
        leaving = (
            f"By the model, about {counted(gone, 'system')} left without a record. The power law allows for "
            "that, and the test stops at each system's last event."
        )
    overall = models.get(plain)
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
    if score and overall and (np.abs(np.log(_doubling(models, overall))) < np.log(_SLIGHT)).all():
        # A large log makes the smallest trend certain.
        score, verdict = 0, "Hardly: overall, the failure rate changes little with age."
    turning, held = _bathtub(fleet, trend, models), ""
    if turning.sign:
        verdict = f"{'Yes' if turning.sign > 1 else 'Possibly'}, after an early phase in which it improves."
        return Answer.of(QUESTION, verdict, turning.words, within.words, leaving)
    if score <= 1 and _wears_between_repairs(models):
        held = "Risk builds up while a system runs, and repairs take it back."
        verdict = {0: _HELD, 1: _MOSTLY_HELD}.get(score, verdict) if size.sign * within.sign >= 0 else verdict
    elif score == 1 and size.sign and within.words and models.chosen.model.frailty:
        doubt = "So the rise may come from comparing different systems, or be too slight to show in each."
    return Answer.of(QUESTION, verdict, held, size.words, within.words, doubt.strip(), turning.words, leaving)


def _until_last_seen(fleet: Fleet) -> Fleet:
    """The systems that failed, without the silences that end their records."""
    fleet = fleet.select(np.flatnonzero(fleet.failures))
    kept = np.ones(len(fleet.time), bool)
    kept[fleet.last] = (fleet.kind[fleet.last] != END) | (fleet.kind[fleet.last - 1] == START)
    return fleet.with_rows(np.flatnonzero(kept), offsets=offsets_of(fleet.by_system(kept).astype(int)))


def _doubling(models: Models, overall: Fit) -> np.ndarray:
    """The factor on the rate when the age doubles, and the ends of its interval."""
    return np.exp2(np.minimum(models.intervals(overall).loc["beta"].to_numpy(), 1000) - 1)


def _size(models: Models, overall: Fit | None) -> _Evidence:
    if overall is None:
        return _Evidence(0, "")
    factors = _doubling(models, overall)
    places = 3 if factors[2] - factors[1] < 0.03 else 2
    change, least, most = (f"{each:.{places}f}" if each < 10 else figure(each) for each in factors)
    allowing = ", allowing for differences between systems" * bool(overall.model.frailty)
    words = (
        f"Each time the age doubles, the failure rate is multiplied by {change} "
        f"(95% interval {least} to {most}; power-law β = {overall.params['beta']:.2f}{allowing})."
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
    """Laplace's test and the power law assume Poisson failures, and overstate a trend in clustered ones."""
    test = trend.loc["lewis-robinson"]
    if test["direction"] == "not tested" or _SIGNS.get(test["direction"]) == sign:
        return ""
    found = "points the other way" if test["direction"] in _SIGNS else "does not confirm it"
    return f"A test on the times between failures {found} (Lewis-Robinson, {p_value(test['p_value'])})."


def _bathtub(fleet: Fleet, trend: pd.DataFrame, models: Models) -> _Evidence:
    """The sign is 1 for a likely bathtub and 2 for a clear one. At 0 the words may warn of another shape."""
    chosen, test = models.chosen, trend.loc["vaurio"]
    structure = fitted_of(chosen).structure
    if structure.block("baseline").traits.components and not structure.changes and not structure.uses_usage:
        age = chosen.process.least_intensity_age
        if 0 < age < fleet.end_time.max():
            steady = models.best(variant(chosen.model, baseline=name) for name in ("constant", "power-law"))
            lead = steady.aic - chosen.aic if steady else 0.0
            words = (
                f"The fitted rate is lowest at an age of about {span(age, fleet.unit)}, and rises from "
                f"there. {lead_in_words('That bathtub', 'a constant rate or a power law', lead)}"
            )
            return _Evidence(int(lead > 0) + int(lead >= CLEAR_LEAD), words * bool(lead > 0))
    # A steep trend also moves this test, so it counts only where it is the stronger sign.
    if test["p_value"] < 0.01 and abs(test["statistic"]) > abs(trend.loc["laplace", "statistic"]):
        where = "at the two ends" if test["statistic"] > 0 else "in the middle"
        found = f"failures crowd {where} of the records (Vaurio, {p_value(test['p_value'])})"
        return _Evidence(0, f"The rate is not steady, though: {found}.")
    return _Evidence(0, "")


def _wears_between_repairs(models: Models) -> bool:
    chosen = models.chosen
    if not fitted_of(chosen).structure.acts("repair") or models.ageing(chosen) <= 0:
        return False
    idle = models.contenders("repair")[1]
    return idle is not None and idle.aic - chosen.aic >= CLEAR_LEAD

"""Do repairs help, and do PMs?

The best model with an effect is set against the best without one. Both allow for differences between
systems if the chosen model does, since those can mimic or hide an effect.
"""

import numpy as np

from ...data.checks.ties import advice_on_ties
from ...data.fleet import Fleet
from ...data.table import counted
from ...events import PM
from ...inference.fit import Fit, fitted_of
from ...models.blocks import Block
from ...models.probing import footprint
from ...models.protocol.kinds import Effect, Traits
from ...process.grain import is_mostly_counts
from ..models import CLEAR_LEAD, NEAR_TIE, Models, lead_in_words
from ..screening import FEWEST_FAILURES, MANY_TIES, tied_share
from ..words import Answer, between

REPAIRS, PMS = "Do repairs help?", "Does preventive maintenance (PM) help?"
_CANNOT = "This data cannot tell."


def repairs(fleet: Fleet, models: Models | None) -> Answer:
    if fleet.has_counts:
        return Answer.of(
            REPAIRS, _CANNOT, "It takes the time of each failure, and the log holds only counts."
        )
    if fleet.is_pooled:
        return Answer.of(REPAIRS, _CANNOT, "It takes each unit's own failures, and the log pools its units.")
    if is_mostly_counts(fleet):
        reason = "Times are too coarse: a system often fails twice within one step of them."
        return Answer.of(REPAIRS, _CANNOT, reason)
    if tied_share(fleet) > MANY_TIES:
        return Answer.of(
            REPAIRS, _CANNOT, f"Tied failures look like repairs that failed at once. {advice_on_ties(fleet)}."
        )
    return _answer(REPAIRS, "repair", fleet, models)


def pms(fleet: Fleet, models: Models | None) -> Answer:
    return _answer(PMS, "pm", fleet, models)


def _answer(question: str, role: str, fleet: Fleet, models: Models | None) -> Answer:
    if models is None or fleet.n_failures < FEWEST_FAILURES:
        return Answer.of(question, "Too few failures to tell.")
    if models.base.unobserved is None and fleet.unobserved.any():
        reason = "Part of the history was not observed. State what happened in it with --unobserved."
        return Answer.of(question, _CANNOT, reason)
    acting, idle = models.contenders(role)
    noun = {"repair": "repair", "pm": "PM"}[role]
    if acting is None or idle is None:
        reason = f"The effect of a {noun} cannot be estimated: it shows only where the risk changes with age."
        return Answer.of(question, _CANNOT, reason)
    lead = idle.aic - acting.aic
    evidence = lead_in_words("The best model with an effect", "the best without", lead)
    caution = ""
    if role == "pm":
        caution = (
            f"This rests on {counted((fleet.kind == PM).sum(), 'PM')}, whose timing was not an experiment."
        )
    effects = [each for each in fitted_of(acting).structure.blocks_of(role) if footprint(each.part).sets]
    harms = any(_harms(models, acting, each.traits) for each in effects)
    if lead < NEAR_TIE:
        plain = "The data fits one that leaves the system as it was just before."
        bound = (
            ""
            if harms or lead <= -CLEAR_LEAD
            else " ".join(dict.fromkeys(_at_most(models, acting, each) for each in effects))
        )
        return Answer.of(
            question, f"No clear sign that a {noun} lowers the risk.", plain, bound, evidence, caution
        )
    if harms:
        are = "are" if lead >= CLEAR_LEAD else "may be"
        verdict = f"Not visibly: failures {are} more likely just after a {noun}."
        first = "Faults that a PM finds" if role == "pm" else "One fault logged as several jobs"
        causes = (
            f"{first}, faults that the work brings or misses, and spells of hard use all look like this, so "
            "it does not show that the work does harm."
        )
        return Answer.of(question, verdict, causes, evidence, caution)
    verdict = f"Yes: the risk drops after a {noun}." if lead >= CLEAR_LEAD else "Possibly."
    sizes = [_size(models, acting, each, noun) for each in effects]
    return Answer.of(question, verdict, *sizes, evidence, caution)


def _harms(models: Models, fit: Fit, effect: Traits) -> bool:
    """Going back to an earlier age raises a risk that falls with age."""
    lowers_anyway = effect.reduces == "intensity" and np.isinf(effect.memory)
    return models.falls(fit) and not lowers_anyway


def _share(models: Models, fit: Fit, effect: Block[Effect]) -> tuple[float, float, float]:
    rho, lower, upper = models.intervals(fit).loc[effect.neutral_name]
    return rho, lower, upper


def _what(effect: Traits) -> str:
    what = "wear" if effect.reduces == "age" else "failure risk"
    if np.isinf(effect.memory):
        return f"all the {what} built up so far"
    since = (
        "since the last maintenance" if effect.memory == 1 else f"over the last {effect.memory:g} intervals"
    )
    return f"the {what} built up {since}"


def _size(models: Models, fit: Fit, effect: Block[Effect], noun: str) -> str:
    noun += "" if effect.level is None else f" of type “{effect.level}”"
    if effect.traits.reduces:
        rho, lower, upper = _share(models, fit, effect)
        interval = f" (95% interval {between(lower, upper, '.0%')})" * bool(lower < upper)
        reference = ", with the terms of its formula at 0" * (effect.neutral_name in (fit.model.vary or ()))
        return f"A {noun} removes about {rho:.0%}{interval} of {_what(effect.traits)}{reference}."
    if "age" in footprint(effect.part).as_new:
        return f"The data fits a {noun} that takes the system back to age 0."
    return f"The effect is that of the model {effect.part.name}."


def _at_most(models: Models, fit: Fit, effect: Block[Effect]) -> str:
    """No evidence of an effect is not evidence of none."""
    if not effect.traits.reduces or not (upper := _share(models, fit, effect)[2]) > 0:
        return "That does not rule out an effect."
    return f"It also allows one that removes up to {upper:.0%} of {_what(effect.traits)} (95% limit)."

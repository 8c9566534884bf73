"""Which units stand out?"""

import numpy as np
import pandas as pd

from ...data.fleet import Fleet
from ...data.table import counted
from ...inference.diagnostics.retirements import left_in_silence
from ...inference.fit import fitted_of
from ...nonparametric.heterogeneity.heterogeneity import Heterogeneity
from ..models import Models
from ..screening import MANY_TIES, tied_share
from ..words import Answer, between, figure, listed, p_value

QUESTION = "Which units stand out?"


def ranked(result: Heterogeneity) -> pd.DataFrame:
    """The strongest evidence of too many failures first; where p-values underflow, the largest excess."""
    table = result.table
    return table.iloc[np.lexsort((table["expected"] - table["failures"], table["p_value"]))]


def answer(fleet: Fleet, result: Heterogeneity, models: Models | None) -> Answer:
    if np.isnan(result.p_value):
        reason = "No failure came at an age at which two systems were observed."
        return Answer.of(QUESTION, "This data cannot tell.", reason)
    table = ranked(result)
    worse, n, test = table[table["worse"]], fleet.n_systems, p_value(result.p_value)
    top = (
        f"system {table.index[0]}, with {counted(table['failures'].iloc[0], 'failure')} where an average "
        f"one would have had {figure(table['expected'].iloc[0])} over the same ages"
    )
    spread = _spread(models)
    if not result.heterogeneous:
        alike = f"The {n:,} systems differ no more than chance allows ({test})"
        alike += f", though in the fitted model {spread}." if spread else "."
        rest = "That alone would be unlikely: take it as a hint." if len(worse) else "That is within chance."
        return Answer.of(QUESTION, "None clearly.", alike, f"The most suspect is {top}.", rest)
    differ = f"The {n:,} systems differ by more than chance ({test}){f': {spread}' * bool(spread)}."
    if not len(worse):
        verdict = "They differ, but no one unit can be singled out."
        suspect = f"The most suspect is {top}. Among {n:,}, that could still be chance."
        return Answer.of(QUESTION, verdict, differ, suspect, _doubts(fleet, models))
    who = f"Systems {listed(worse.index)} fail" if len(worse) <= 5 else f"{len(worse):,} of {n:,} fail"
    verdict = f"{f'System {worse.index[0]} fails' if len(worse) == 1 else who} more often than chance allows."
    strongest = f"The clearest is {top}."
    if len(worse) > 5:
        strongest += f" Next come {listed(worse.index[1:5])}."
    doubts = _doubts(fleet, models) or "On average, at most 5% of such a list is there by chance."
    return Answer.of(QUESTION, verdict, strongest, differ, doubts)


def _spread(models: Models | None) -> str:
    if models is None or not models.chosen.params.get("frailty_variance", 0) > 0:
        return ""
    spread, lower, upper = np.sqrt(models.intervals(models.chosen).loc["frailty_variance"])
    interval = f"; 95% interval {between(lower, upper, '.0%')}" * bool(lower < upper)
    return f"their rates vary by about {spread:.0%} (one standard deviation{interval})"


def _doubts(fleet: Fleet, models: Models | None) -> str:
    doubts = []
    chosen = models.chosen if models else None
    clustered = models and chosen and "age" in fitted_of(chosen).structure.changes and models.falls(chosen)
    if clustered or tied_share(fleet) > MANY_TIES:
        doubts.append(
            "Failures here come in clusters, which the test takes for differences, so it overstates."
        )
    if chosen and round(left_in_silence(fitted_of(chosen))):
        doubts.append("The test takes systems that left without a record for good ones, so it overstates.")
    if fleet.has_usage or (chosen and chosen.model.covariates):
        doubts.append(
            f"Units are compared by age alone, not by {'usage' if fleet.has_usage else 'covariates'}."
        )
    return " ".join(doubts)

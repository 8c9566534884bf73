"""What else moves the failure rate: usage and covariates."""

import numpy as np

from ...errors import DataError, ModelError
from ...inference.estimation import fit
from ...inference.fit import fitted_of
from ...process.model import structure_of, variant
from ..models import CLEAR_LEAD, NEAR_TIE, Models, lead_in_words
from ..words import Answer, between, figure, listed

USAGE, COVARIATES = "Does time or usage drive the failures?", "Do the covariates matter?"


def usage(models: Models) -> Answer:
    chosen = models.chosen.model
    tried = [*models.tried, variant(chosen, scale="time"), variant(chosen, scale="usage")]
    by_time, by_usage = (
        models.best(each for each in tried if structure_of(each).uses_usage == uses) for uses in (False, True)
    )
    if by_time is None or by_usage is None:
        try:
            reason = fit(variant(chosen, scale="usage" if by_time else "time"), models.fleet).message
        except (DataError, ModelError) as error:
            reason = str(error)
        return Answer.of(USAGE, "This data cannot tell.", reason)
    lead, scale = by_time.aic - by_usage.aic, fitted_of(by_usage).structure.scale.name
    evidence = lead_in_words(f"The best model with usage (the {scale} scale)", "the best without", lead)
    if lead < NEAR_TIE:
        verdict = (
            "Time, more than usage." if lead <= -CLEAR_LEAD else "No clear sign that usage adds to time."
        )
        return Answer.of(USAGE, verdict, evidence)
    verdict = (
        "Usage matters." if lead >= CLEAR_LEAD and not fitted_of(by_usage).doubts else "Usage may matter."
    )
    backwards = "Harder use goes with slower ageing here." * bool(by_usage.params.get("gamma", 0) < 0)
    return Answer.of(USAGE, verdict, evidence, backwards, *fitted_of(by_usage).doubts)


def covariates(models: Models) -> Answer:
    table = models.chosen.rate_ratios()
    clear = table[(table["lower"] > 1) | (table["upper"] < 1)]
    clear = clear.iloc[np.argsort(-np.abs(np.log(clear["rate_ratio"].to_numpy())), kind="stable")]
    shown = (clear if len(clear) else table).iloc[:4]
    sizes = "; ".join(
        f"{name}, {figure(ratio)} ({between(*ends)})" for name, ratio, *ends in shown.itertuples()
    )
    sizes = (
        "The factor on the failure rate for one more unit, or against the first level, with its 95% "
        f"interval: {sizes}."
    )
    if not len(clear):
        return Answer.of(COVARIATES, "No clear sign of it.", sizes)
    others = table.index.difference(clear.index, sort=False)
    return Answer.of(
        COVARIATES,
        f"Yes: {listed(clear.index, 4)}.",
        sizes,
        f"No clear effect of {listed(others)}." * bool(len(others)),
        "These are associations"
        + ", and of many terms one in 20 looks clear by chance" * (len(table) > 4)
        + ".",
    )

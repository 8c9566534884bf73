"""When to maintain?"""

import numpy as np

from ...decisions.plans.plan import Plan, life_of, plan_maintenance
from ...errors import ModelError
from ...events import PM
from ...inference.fit import fitted_of
from ..models import Models
from ..words import Answer, between, figure, span

QUESTION = "When to maintain?"


def plan(models: Models, pm_cost: float, repair_cost: float, seed: int) -> Plan:
    """Equal intervals for ever. PMs that never stop the ageing are planned up to the oldest age observed."""
    given = {"pm_cost": pm_cost, "repair_cost": repair_cost, "seed": seed}
    try:
        return plan_maintenance(models.chosen, **given)  # type: ignore[arg-type]
    except ModelError:
        return plan_maintenance(models.chosen, life=float(models.fleet.end_time.max()), **given)  # type: ignore[arg-type]


def answer(models: Models, result: Plan, pm_cost: float, repair_cost: float) -> Answer:
    fleet, unit = models.fleet, models.fleet.unit
    costs = f"A PM is costed at {figure(pm_cost, 6)} and a failure at {figure(repair_cost, 6)}."
    assumed = "A PM is taken to do what those in the log did."
    if not fitted_of(models.chosen).structure.acts("pm"):
        assumed = "A PM is assumed to make the system as good as new" + (
            ", as a replacement would: the PMs in the log show no such effect." if fleet.has_pm else "."
        )
    if not len(result.times):
        return Answer.of(QUESTION, "No scheduled PM pays.", result.message, costs, assumed)
    every, oldest = float(result.times[0]), float(fleet.end_time.max())
    if every > oldest:
        verdict = f"No PM within the ages observed, up to {span(oldest, unit)}."
        beyond = f"The model puts the best interval at {span(every, unit)}, which the data cannot check."
        return Answer.of(QUESTION, verdict, beyond, costs, assumed)
    verdict, spread, doubt = f"About every {span(every, unit)}", "", ""
    if result.uncertainty is not None:
        lower, upper = result.uncertainty.loc["first_pm", ["lower", "upper"]]
        verdict += (
            f" (95% interval {between(lower, upper) if np.isfinite(upper) else f'from {figure(lower)}'})"
        )
        spread = f" ({between(*result.uncertainty.loc['cost_rate', ['lower', 'upper']])})"
        doubt = "The data also allows that no PM pays." * bool(upper > oldest)
    # Doing nothing for ever lies beyond the data, so the log's own spending is the fairer yardstick.
    pms = (fleet.kind == PM).sum() if fleet.units is None else fleet.units[fleet.kind == PM].sum()
    logged = (repair_cost * fleet.n_failures + pm_cost * pms) / fleet.time_at_risk.sum()
    rate = (
        f"That would cost {figure(result.cost_rate)}{spread} a system a unit of time; at the same prices, "
        f"the history in the log cost {figure(logged)}."
    )
    if result.cost_rate > logged:
        doubt = f"The cheapest equal interval is a{verdict.removeprefix('A')}. {doubt}".strip()
        verdict = "No plan is clearly cheaper than what was done so far"
    life = life_of(result)
    scope = f"The plan covers a life of {span(life, unit)}, the longest observed." if life else ""
    return Answer.of(QUESTION, f"{verdict}.", doubt, rate, scope, costs, assumed)

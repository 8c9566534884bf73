"""`jaxrel.plan_maintenance`: when to maintain, and what it saves."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..data.read import FleetLike
from ..engine.curves import least_intensity_age
from ..engine.simulator import Paths, age_row
from ..errors import ModelError
from ..models import catalogue
from ..models.effects import Minimal, Perfect, Reduction
from ..process.process import Process
from ..results import Result, check_choice, check_level, check_positive, check_whole
from .costing import Costing, Schedule
from .intensity_limit import ShiftedReduction, intensity_limit
from .optimal import optimal
from .outlook import Source, outlook_of, source_of
from .periodic import MOST_PLANNED, periodic
from .replacement import repair_or_replace
from .uncertainty import Uncertainty

POLICIES = ("periodic", "intensity-limit", "optimal", "repair-or-replace")


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Result):
    """Attributes:
    times: The ages at which to do a PM; none if PM cannot pay. An endless periodic plan lists one cycle.
    cost_rate: The expected cost a unit of time.
    saving: The share of the cost of doing nothing that the plan saves, over the ages in `window`.
    curve: The cost rate against the policy's main choice.
    uncertainty: From a fit: intervals for the best time of the first PM and for the cost rate.
    table: For `repair-or-replace`, by system: action, replace_in, value (of keeping it), if_it_fails.
    message: The advice, in a sentence.
    """

    policy: str
    times: np.ndarray
    cost_rate: float
    saving: float
    window: tuple[float, float]
    curve: pd.Series
    uncertainty: pd.DataFrame | None
    table: pd.DataFrame | None
    message: str
    notes: tuple[str, ...]
    _costing: Costing
    _unit: str | None

    def plot(self, ax: Any = None) -> Any:
        """The cost curve."""
        from ..report.plots import cost_curve

        return cost_curve(self, ax=ax)

    def plot_schedule(self, ax: Any = None) -> Any:
        """The expected intensity, with the PMs and without."""
        from ..report.plots import schedule

        return schedule(self, ax=ax)

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        yield self.message
        if self.table is not None:
            yield self.table.sort_values("replace_in", kind="stable")
        if self.uncertainty is not None:
            yield self.uncertainty
        yield from self.notes


def plan_maintenance(
    source: Any,
    policy: str = "periodic",
    *,
    pm_cost: float | None = None,
    repair_cost: float | None = None,
    replacement_cost: float | None = None,
    rho: float | None = None,
    pm: str | None = None,
    shift: float | None = None,
    count: int | None = None,
    life: float | None = None,
    window: str = "wear-out",
    fleet: FleetLike | None = None,
    usage_rate: float | None = None,
    covariates: Any = None,
    level: float = 0.95,
    seed: int = 0,
) -> Plan:
    """The cheapest maintenance of a new system under a policy, from a Fit or a Process.

    Args:
        policy: `periodic`, `intensity-limit`, `optimal` (needs `life`), or `repair-or-replace`.
        pm_cost, repair_cost: Of one PM, and of one failure.
        replacement_cost: Of a new unit; `pm_cost` by default.
        rho, pm, shift: What a PM does. By default it is the model's own PM, or else as good as new. `rho`
            alone means that a PM at time x leaves the age shift + (1 - rho) x, where `shift` is by
            default the age of least intensity. `pm` names another effect, such as "ara-inf".
        count: The number of PMs. With `periodic` and no `life`, a replacement follows them.
        life: Minimise the cost up to this age, and not in the long run.
        window: For `intensity-limit` without `life`: cost the `wear-out` phase only, or the whole `life`.
        fleet: For `repair-or-replace`, the units to judge; a fit's own by default.
        usage_rate, covariates: Those of the system; a fit's typical ones by default.
    """
    policy, level = check_choice(policy, "policy", POLICIES), check_level(level)
    known, by_unit = source_of(source, fleet), policy == "repair-or-replace"
    if by_unit and known.fleet is None:
        raise ModelError("repair-or-replace judges units by their histories: give fleet=.")
    if by_unit and (rho, pm, shift, count) != (None,) * 4:
        raise ModelError("repair-or-replace plans no PMs: leave out rho, pm, shift and count.")
    if policy == "optimal" and life is None:
        raise ModelError("policy='optimal' plans a finite life: give life= (--life).")
    pm_cost = check_positive(
        replacement_cost if by_unit and replacement_cost is not None else pm_cost, "pm_cost"
    )
    planned, notes = _with_pm(known.process, "perfect" if by_unit else pm, rho, shift, policy)
    outlook = outlook_of(known._replace(process=planned), 1, usage_rate, covariates, ())
    costing = Costing(
        outlook,
        planned._z,
        pm_cost,
        check_positive(repair_cost, "repair_cost"),
        pm_cost if replacement_cost is None else check_positive(replacement_cost, "replacement_cost"),
        None if count is None else check_whole(count, "count", 1, MOST_PLANNED),
        None if life is None or by_unit else check_positive(life, "life"),
        check_whole(seed, "seed", 0),
    )
    solve = _solver(policy, check_choice(window, "window", ("wear-out", "life")))
    best, unit = solve(costing), known.fleet.unit if known.fleet else None
    saving, table = _saving(costing, best), None
    message = _advice(policy, best, saving, costing, f" {unit}" if unit else "")
    if by_unit:
        table, message, best = _by_unit(known, costing, best, life, usage_rate, covariates)
    notes = [*(() if by_unit else notes), *outlook.notes, *best.notes, *_reach(known, best)]
    if not costing.is_exact:
        notes.append("Costs come from simulation, and are good to about 1%.")
    spread = None
    if known.uncertainty is not None and known.uncertainty.axes.size:

        def replanned(solve: Callable[[Costing], Schedule], z: np.ndarray) -> Schedule:
            other = _with_pm(known.process._at(z), "perfect" if by_unit else pm, rho, shift, policy)[0]
            return solve(replace(costing, z=other._z))

        spread = _intervals(
            known.uncertainty, replanned, solve, periodic if policy == "optimal" else solve, best, level
        )
        if len(best.times) and np.isinf(spread.loc["first_pm", "upper"]):
            notes.append("The data also allows parameters under which no PM pays.")
    curve = best.curve[np.isfinite(best.curve)].rename("cost_rate")
    return Plan(
        policy,
        best.times,
        best.cost_rate,
        saving,
        best.window,
        curve,
        spread,
        table,
        message,
        tuple(notes),
        costing,
        unit,
    )


def _with_pm(
    process: Process, name: str | None, rho: Any, shift: Any, policy: str
) -> tuple[Process, list[str]]:
    """The process with the PM that is to be planned."""
    structure, values = process._structure, dict(process.params)
    if rho is not None and (isinstance(rho, bool) or not (isinstance(rho, Real) and 0 <= rho <= 1)):
        raise ModelError(f"rho is the share that a PM removes, from 0 to 1; got {rho!r}.")
    if policy == "intensity-limit":
        if not structure.is_poisson or name is not None:
            raise ModelError(
                "The intensity-limit policy assumes minimal repair and its own kind of PM. Use policy='periodic' or 'optimal'."
            )
        rho = values.get("rho_pm", 1.0) if rho is None else rho
    if shift is not None and (rho is None or name is not None or not structure.is_poisson):
        raise ModelError("shift belongs to the PM that rho= alone describes, under minimal repair.")
    if name is not None:
        effect = catalogue.effect(name, "pm")
    elif rho is None:
        effect = Perfect() if isinstance(structure.pm, Minimal) else structure.pm
    elif structure.is_poisson:
        effect = ShiftedReduction()
        lowest = least_intensity_age(structure, process._z)
        values["shift_pm"] = (
            (lowest if np.isfinite(lowest) else 0.0)
            if shift is None
            else shift and check_positive(shift, "shift")
        )
    else:
        effect = Reduction(getattr(structure.repair, "of", "age"), 1)
    if rho is not None:
        if "rho" not in [each.name for each in effect._declared]:
            raise ModelError(f"pm={effect.name!r} has no rho. Leave it out.")
        values["rho_pm"] = rho
    changed = replace(structure, pm=effect)
    if missing := [each for each in changed.names if each not in values]:
        raise ModelError(f"pm={effect.name!r} needs {missing[0]}: give rho=, or fit a model with that PM.")
    planned = replace(
        process, _structure=changed, _values=np.array([values[each] for each in changed.names], float)
    )
    if isinstance(effect, ShiftedReduction):
        return planned, [
            f"A PM at time x is taken to leave the virtual age {values['shift_pm']:.5g} + {1 - rho:.3g} x."
        ]
    given = effect is not structure.pm
    return planned, [
        f"A PM is taken to be {'as good as new' if isinstance(effect, Perfect) else effect.name}."
    ] * given


def _solver(policy: str, window: str) -> Callable[[Costing], Schedule]:
    def limited(costing: Costing) -> Schedule:
        structure, z, first = costing.outlook.process._structure, costing.z[:, None], np.array([0])
        rho, shift = costing.z[structure.entries_of(2)]
        if rho == 0:
            return periodic(replace(costing, count=None))
        paths = Paths(structure, z, costing.outlook.present(z, first).condition[:, 0])
        paths.advance(first, 1.0, rate=costing.outlook.rate, target=np.inf)
        pace = paths.condition[age_row(structure), 0]
        return intensity_limit(costing, rho, shift / pace, pace, window)

    def best(costing: Costing) -> Schedule:
        shifted = isinstance(costing.outlook.process._structure.pm, ShiftedReduction)
        return optimal(costing, [periodic(costing), *([limited(costing)] if shifted else [])])

    return {"intensity-limit": limited, "optimal": best}.get(policy, periodic)


def _saving(costing: Costing, best: Schedule) -> float:
    if not len(best.times):
        return 0.0
    opening, closing = costing.unmaintained(best.window, 2000)
    return float(
        1 - best.cost_rate * (best.window[1] - best.window[0]) / np.nan_to_num(closing - opening, nan=np.inf)
    )


def _advice(policy: str, best: Schedule, saving: float, costing: Costing, unit: str) -> str:
    if not len(best.times):
        ages = costing.typical_time() * np.array([1.0, 2.0, 3.0, 4.0])
        early, _, late = np.diff(costing.unmaintained(ages, 2000))
        reason = "failures do not come faster with age, so there is no wear-out to undo"
        if late > early * (1 + (1e-9 if costing.is_exact else 0.1)):
            reason = "at these costs, none saves as much in repairs as it costs"
        return f"Plan no PM: {reason}."
    times = ", ".join(f"{time:.5g}" for time in best.times[:8]) + ", ..." * (len(best.times) > 8)
    when = f"every {best.times[0]:.5g}{unit}" if policy == "periodic" else f"at the ages {times}{unit}"
    ages = f"ages {best.window[0]:.5g} to {best.window[1]:.5g}"
    against = (
        f"saves {saving:.0%} against no PM over {ages}"
        if saving >= 0
        else f"is {-saving:.0%} more than no PM would cost over {ages}"
    )
    number = f" ({len(best.times)} in all)" * (costing.life is not None)
    return f"Do a PM {when}{number}. That costs {best.cost_rate:.4g} a unit of time, which {against}."


def _by_unit(
    known: Source, costing: Costing, best: Schedule, life: float | None, usage_rate: Any, covariates: Any
) -> tuple[pd.DataFrame, str, Schedule]:
    units = outlook_of(known, None, usage_rate, covariates, ())
    if len(best.times) and life is None:
        horizon = 3 * best.times[0]
    else:
        horizon = (
            max(units.age.max(), costing.typical_time()) if life is None else check_positive(life, "life")
        )
        if not len(best.times) or best.times[0] > horizon:
            best = best._replace(
                cost_rate=float((costing.pm_cost + costing.unmaintained([horizon])[0]) / horizon)
            )
    table = repair_or_replace(units, best.cost_rate, costing.repair_cost, horizon, costing.seed)
    message = (
        f"Replace {(table['action'] == 'replace').sum():,} of {len(table):,} units now, and "
        f"{(table['if_it_fails'] == 'replace').sum():,} if they were to fail now. Running new units costs "
        f"{best.cost_rate:.4g} a unit of time; each old one is judged against that over the next {horizon:.4g}."
    )
    return table, message, best


def _reach(known: Source, best: Schedule) -> Iterator[str]:
    if (
        known.evidence is not None
        and len(best.times)
        and best.times[-1] > 1.5 * known.evidence.end_time.max()
    ):
        yield f"The plan reaches well past the oldest age in the data, {known.evidence.end_time.max():.4g}, and rests on the model's shape there."


def _intervals(
    uncertainty: Uncertainty,
    replanned: Callable[[Callable[[Costing], Schedule], np.ndarray], Schedule],
    solve: Callable[[Costing], Schedule],
    proxy: Callable[[Costing], Schedule],
    best: Schedule,
    level: float,
) -> pd.DataFrame:
    """Plan again at the two plausible parameter vectors that move each figure furthest."""

    def figures(plans: list[Schedule]) -> np.ndarray:
        return np.array([[plan.times[0] if len(plan.times) else np.inf, plan.cost_rate] for plan in plans])

    def at(solve: Callable[[Costing], Schedule], vectors: np.ndarray) -> np.ndarray:
        return figures([_or_no_pm(lambda z=z: replanned(solve, z), best) for z in vectors.T])

    centre = figures([best])[0]

    def squashed(vectors: np.ndarray) -> np.ndarray:
        values = at(proxy, vectors)
        scale = np.where(np.isfinite(centre), centre, np.max(best.curve.index.to_numpy(float), initial=1.0))
        return 1 - 1 / (1 + values / scale)

    slopes = uncertainty.slopes(squashed, 1.0)
    ends = [np.append(at(solve, uncertainty.extremes(slopes[:, n], level))[:, n], centre[n]) for n in (0, 1)]
    rows = [[middle, values.min(), values.max()] for middle, values in zip(centre, ends, strict=True)]
    return pd.DataFrame(rows, ["first_pm", "cost_rate"], ["estimate", "lower", "upper"])


def _or_no_pm(solve: Callable[..., Schedule], best: Schedule) -> Schedule:
    """Parameters under which no plan can be costed leave the interval open."""
    try:
        return solve()
    except ModelError:
        return best._replace(times=np.empty(0), cost_rate=np.inf)

"""A fit in an engineer's words."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..data.table import counted
from ..models.parts.baselines import Constant, PowerLaw
from ..models.parts.effects import Geometric, Perfect, Reduction
from ..models.parts.superposed import Sum
from ..process.process import Process
from .intervals.parameters import wald

if TYPE_CHECKING:
    from .fit import Fit


def blocks(
    fit: "Fit", intervals: pd.DataFrame | None = None, level: float = 0.95, caption: str = ""
) -> Iterator[str | pd.DataFrame]:
    structure, usable = fit.process._structure, fit._usable
    yield (
        f"{fit.model.name}, fitted to {counted(fit._n_failures, 'failure')} of "
        f"{counted(fit._n_systems, 'system')}."
    )
    table = pd.concat([fit.params, fit.stderr], axis=1)
    if usable:
        table = table.join(quick_intervals(fit) if intervals is None else intervals)
        yield " ".join(filter(None, findings(fit, table)))
    yield table.rename(columns={end: f"{end} {100 * level:g}%" for end in ("lower", "upper")})
    if caption:
        yield caption
    if structure.covariates and usable:
        yield fit.rate_ratios(level)
    yield f"Log-likelihood {fit.loglik:.3f}; AIC {fit.aic:.2f}; AICc {fit.aicc:.2f}; BIC {fit.bic:.2f}."
    if structure.uses_usage and fit._rows.count is None and not fit.fleet.sharded:
        yield f"On the scale itself, without the Jacobian, the log-likelihood is {fit.loglik_on_scale:.3f}."
    if spellings := [f"{name} = {value:.5g}" for name, value in equivalents(fit.process).items()]:
        yield f"Other spellings: {'; '.join(spellings)}."
    yield f"Status: {fit.status}. {fit.message}".strip() + " Standard errors are cluster-robust." * fit.robust
    yield from (*fit.fleet.notes, *fit.notes)


def quick_intervals(fit: "Fit") -> pd.DataFrame:
    """Printing must not start a long job, nor one that other processes have to join."""
    structure = fit.process._structure
    slow = fit.fleet.sharded or len(fit.fleet.time) > 200_000 or structure.n_core > 12
    slow |= isinstance(structure.baseline, Sum)  # each point of its profile needs dozens of starts
    if slow or not fit._usable:
        ends = wald(fit.process._values, fit.stderr.to_numpy(), fit._ranges, structure.positive, 0.95)
        return pd.DataFrame(ends.T, fit.params.index, ["lower", "upper"])
    return fit.confint()


def equivalents(process: Process) -> pd.Series:
    structure, p, spellings = process._structure, process.params, {}
    if isinstance(structure.baseline, PowerLaw):
        with np.errstate(over="ignore"):
            spellings["Crow's lambda"] = np.float64(p["eta"]) ** -p["beta"]
    if isinstance(structure.baseline, Constant):
        spellings["MTBF"] = 1 / p["rate"]
    for effect, name, suffix in (structure.repair, "rho", ""), (structure.pm, "rho_pm", " of a PM"):
        if isinstance(effect, Reduction):
            spellings |= {f"Kijima's q{suffix}": 1 - p[name]} if effect.of == "age" else {}
            spellings[f"Brito's theta{suffix}"] = 1 - p[name]
    return pd.Series(spellings, dtype=float, name="value")


def findings(fit: "Fit", table: pd.DataFrame) -> Iterator[str]:
    """`table` has each parameter's estimate, lower and upper."""
    structure = fit.process._structure
    yield _ageing(fit, table)
    for effect, name, actor in (structure.repair, "rho", "A repair"), (structure.pm, "rho_pm", "A PM"):
        if isinstance(effect, Reduction) and not (fit.status == "unidentified" and name in fit.message):
            rho, lower, upper = table.loc[name, ["estimate", "lower", "upper"]]
            since = {1: " gained since the last maintenance", np.inf: ""}.get(
                effect.memory, f" gained over the last {effect.memory:g} intervals"
            )
            span = f" ({lower:.0%} to {upper:.0%})" if lower < upper else ""
            verb = "is taken to remove" if name in fit._constraints.fixed else "removes about"
            yield f"{actor} {verb} {rho:.0%} of the {effect.of}{since}{span}."
        elif isinstance(effect, Geometric):
            speed = table.loc[name.replace("rho", "speed"), "estimate"]
            yield (
                f"{actor} renews the system, which then ages {abs(speed - 1):.1%} "
                f"{'faster' if speed > 1 else 'slower'}."
            )
        elif isinstance(effect, Perfect):
            yield f"{actor} is taken to make the system as good as new."
    flat = structure.baseline._flat
    if flat and "age" in structure.changes and table.loc[flat[0], "upper"] < flat[1]:
        yield "Since the risk falls with age, going back in age raises it: failures follow maintenance."
    if structure.frailty and (variance := table.loc["frailty_variance", "estimate"]) > 0:
        yield f"Systems' failure rates differ by about {variance**0.5:.0%} (one standard deviation)."


def _ageing(fit: "Fit", table: pd.DataFrame) -> str:
    baseline = fit.process._structure.baseline
    if isinstance(baseline, Constant):
        return "The failure rate is taken not to change with age."
    if baseline._flat is not None:
        name, flat = baseline._flat
        lower, upper = table.loc[name, ["lower", "upper"]]
        if name in fit._constraints.fixed:
            return f"The ageing is assumed, not estimated: {name} is held at {fit.params[name]:g}."
        if lower > flat:
            return "Wearing out: failures come faster with age."
        return (
            "Improving: failures come more slowly with age."
            if upper < flat
            else "No clear sign of wear-out or improvement with age."
        )
    if not isinstance(baseline, Sum):
        return ""
    age = fit.process.least_intensity_age
    if 0 < age < np.inf:
        beyond = ", which is past the data" * bool(
            age > fit.fleet.end_time.max() and not fit.process._structure.uses_usage
        )
        return f"A bathtub: the intensity is least at age {age:.5g}{beyond}."
    return "No bathtub: the fitted intensity " + ("is least when new." if age == 0 else "only falls.")

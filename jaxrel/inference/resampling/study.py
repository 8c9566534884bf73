"""`jaxrel.study`: how well do these fits recover a known process?"""

import inspect
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from ...engine.devices import sizes
from ...engine.exchange import in_step
from ...engine.resident.drawing import Drawing
from ...engine.simulating.trouble import refuse_trouble
from ...engine.solving.jumps import scanned
from ...engine.solving.verdict import STATUS, Cause
from ...errors import ModelError
from ...models.protocol.kinds import code_key
from ...models.retirement.choice import POWER
from ...models.structure import Structure
from ...process.binding import bind, check_likelihood
from ...process.inputs import Learnt
from ...process.model import Model, structure_of
from ...process.parameterised import Parameterised
from ...process.process import Process, parameterised_of
from ...process.simulation import Stage, replicated, simulated, staged
from ...process.templates import Template
from ...results import check_level, check_whole
from ..diagnostics.retirements import check_alike
from ..estimation import checked_constraints
from ..fitted import akaike
from ..selection.compare import named_models
from .batches import Arrays, batch_size, check_replicates, check_work, cut, joined, own_share, progress_bar
from .checkpoints import fingerprint, resuming
from .replicates import Replicates, Source
from .runs import Runner, on_host, runner
from .trials import trials

_KEYWORDS = [name for name in inspect.signature(Template.built).parameters if not name.startswith("_")]
_BATCH = 250  # replicates in one file of a checkpoint


@in_step
def study(
    process: Process,
    designs: Mapping[str, Any] | Sequence[Mapping[str, Any]],
    models: Iterable[Model] | Mapping[str, Model] | None = None,
    *,
    replicates: int = 1000,
    level: float = 0.95,
    seed: int = 0,
    checkpoint: str | PathLike[str] | None = None,
    progress: bool | None = None,
    distributed: bool = False,
) -> pd.DataFrame:
    """Simulate from `process`, fit each model, and tabulate by design, model and parameter.

    Args:
        designs: Keywords of `Process.simulate`. In one dict, each list holds alternatives and every
            combination is run; a list of dicts is run as it stands.
        models: Those to fit; the process's own by default.
        checkpoint: A folder that keeps finished work. Run the same call again to resume.
        distributed: Every process of a `jax.distributed` run makes the call and takes a share.

    Returns:
        `bias`, `rmse`, `coverage` (of `confint()`), `profile_coverage`, `failure_rate` (failed or
        unbounded), `boundary_rate` and `selected` (by AIC), each with its Monte Carlo error in `*_mc`.
    """
    if not isinstance(process, Process):
        raise ModelError("study needs the true process: Model.with_params(...) or fit.process.")
    named, grid = named_models([process.model] if models is None else models), _grid(designs)
    replicates, level, seed = check_replicates(replicates), check_level(level), check_whole(seed, "seed", 0)
    # Every design is checked before the first one is run.
    cells = [
        _Cell(parameterised_of(process), Template.built(**design), list(named.values()), seed, level)
        for design in grid
    ]
    own, rows = own_share(replicates, distributed), []
    check_work(len(own), sum(cell.rows_each for cell in cells))
    with progress_bar("Study", len(grid) * len(own), progress) as advance:
        for design, cell in zip(grid, cells, strict=True):
            (run, batch), parts = cell.runner(checkpoint, len(grid) * len(own)), []
            for numbers in cut(own, batch):
                parts.append(run(numbers))
                advance(len(numbers))
            shown = {name: value if np.isscalar(value) else str(value)[:60] for name, value in design.items()}
            rows += [shown | row for row in cell.summarised(list(named), joined(parts, distributed))]
    table = pd.DataFrame(rows)
    return table[sorted(table, key=lambda name: name not in _KEYWORDS)]


def _grid(designs: Any) -> list[dict[str, Any]]:
    if isinstance(designs, Mapping):
        options = [each if isinstance(each, list | tuple | range) else [each] for each in designs.values()]
        designs = [dict(zip(designs, values, strict=True)) for values in itertools.product(*options)]
    if not (isinstance(designs, Sequence) and designs and all(isinstance(each, Mapping) for each in designs)):
        raise ModelError(
            "designs must be a dict such as {'systems': [5, 20], 'end': 500}, or a list of dicts."
        )
    if unknown := {name for design in designs for name in design} - set(_KEYWORDS):
        raise ModelError(f"A design has no keyword {unknown.pop()!r}. Choose from: {', '.join(_KEYWORDS)}.")
    return [dict(design) for design in designs]


class _Cell:
    """One design, under all the models."""

    def __init__(
        self, process: Parameterised, template: Template, models: list[Model], seed: int, level: float
    ):
        self.process, self.template, self.models = process, template, models
        self.seed, self.level = seed, level
        if process.structure.awaits_data:
            process.check_needs_no_data()
        self.asked = [structure_of(each) for each in models]
        check_alike({each.name: structure_of(each) for each in models})
        stage, pilot = replicated(process, template, seed, np.arange(2), True, self.asked)
        if pilot.trouble.all():
            refuse_trouble(pilot.trouble, "simulate")
        self.rows_each = len(pilot.gap) / 2
        self.lengths = np.diff(pilot.offsets).reshape(2, -1).mean(axis=0)
        self.bound = [self._bound(model, stage) for model in models]
        self.structures = [structure for structure, _ in self.bound]
        for structure in self.structures:
            check_likelihood(structure, template.fleet)
            checked_constraints(structure, template.fleet, retires=process.structure.explains_retirements)
        self.truths = [_truth(process, structure) for structure in self.structures]

    def _bound(self, model: Model, stage: Stage) -> tuple[Structure, Learnt | None]:
        """Every replicate is fitted with the same knots and levels: the truth's, or those of the first."""
        process, structure = self.process, structure_of(model)
        if model == process.model and process.learnt is not None:
            return replace(process.structure, grain=0.0), process.learnt  # simulated times are exact
        if not (structure.awaits_data or structure.vary):
            return bind(structure, stage.fleet).structure, None
        binding = bind(structure, simulated(process, self.template, self.seed, 0, [], self.asked))
        return binding.structure, binding.learnt

    def runner(self, folder: str | PathLike[str] | None, replicates: int) -> Runner:
        """`replicates` counts those of all the designs, which share their kernels."""
        process, template = self.process, self.template
        found = on_host(self._fitted, self._simulated, self.rows_each)
        if template.longer is None:  # else the design grows with the histories, which takes the host
            stage = staged(process, template, self.asked)
            rows = stage.rows(process.structure, process.learnt)
            design = template.design(rows.changes_between_events)
            drawing = Drawing(process.structure, process.z, rows, design, self.seed, self.lengths)
            source = Source(
                drawing, [stage.rows(*each) for each in self.bound], scans=any(map(scanned, self.structures))
            )
            counts = [len(truth) for truth in self.truths]
            # Each parameter's profile takes another fit.
            found = runner(self._fitted, source, replicates * (len(counts) + sum(counts)), max(counts))
        if folder is None:
            return found
        label = fingerprint(process, template, self.models, self.seed, self.level)
        piece = min(_BATCH, batch_size(self.rows_each))
        # An accelerator needs full batches. A CPU would take long over one, with nothing saved meanwhile.
        pieces = max(1, found.batch // piece) if sizes().bucketed else 1
        return Runner(resuming(found.run, folder, label, piece), pieces * piece)

    def _simulated(self, numbers: np.ndarray) -> Replicates:
        stage, histories = replicated(self.process, self.template, self.seed, numbers, False, self.asked)
        return Replicates.of(histories, [stage.rows(*each) for each in self.bound])

    def _fitted(self, drawn: Replicates) -> Arrays:
        """Each model's results, under names that end in its position."""
        found = {}
        for index, (structure, truth) in enumerate(zip(self.structures, self.truths, strict=True)):
            estimates, covered, profiled = trials(structure, drawn, truth, self.level, index)
            found[f"params{index}"] = estimates.params
            found[f"aic{index}"] = akaike(estimates.loglik, estimates.n_params)
            found[f"cause{index}"] = estimates.verdict.cause
            found[f"covered{index}"], found[f"profiled{index}"] = covered, profiled
        return found

    def summarised(self, names: list[str], found: Arrays) -> Iterator[dict[str, Any]]:
        causes, aic = (np.array([found[f"{key}{n}"] for n in range(len(names))]) for key in ("cause", "aic"))
        usable = causes < Cause.RUNAWAY
        # Rounding gives a tie to the model that is listed first.
        winner = np.argmin(np.where(usable, aic, np.inf).round(6), axis=0)
        for index, (name, kept) in enumerate(zip(names, usable, strict=True)):
            rates = _mean("failure_rate", ~kept) | _mean("boundary_rate", STATUS[causes[index]] == "boundary")
            rates |= _mean("selected", kept & (winner == index))
            own = [found[f"{key}{index}"][:, kept] for key in ("params", "covered", "profiled")]
            for parameter, truth, *each in zip(
                self.structures[index].names, self.truths[index], *own, strict=True
            ):
                yield (
                    {"model": name, "parameter": parameter, "truth": truth} | _accuracy(truth, *each) | rates
                )


def _accuracy(truth: float, values: np.ndarray, covered: np.ndarray, profiled: np.ndarray) -> dict[str, Any]:
    known = 1.0 if np.isfinite(truth) else np.nan
    with np.errstate(all="ignore"):
        square, square_mc = _mean("square", (values - truth) ** 2).values()
        errors = _mean("mean", values) | _mean("bias", values - truth)
        errors |= {"rmse": square**0.5, "rmse_mc": square_mc / (2 * square**0.5)}
    return errors | _mean("coverage", covered * known) | _mean("profile_coverage", profiled * known)


def _mean(name: str, values: np.ndarray) -> dict[str, Any]:
    series = pd.Series(values, dtype=float)
    return {name: np.float64(series.mean()), f"{name}_mc": np.float64(series.sem())}


def _of_retirement(true: Structure, fitted: Structure, values: np.ndarray) -> dict[str, float]:
    if true.retirement is None or fitted.retirement is None:
        return {}
    alike = true.retirement.baseline == fitted.retirement.baseline
    power = {POWER.name: true.retirement_power(values) if true.frailty else np.nan}
    return power if alike else power | dict.fromkeys(fitted.names_of("retirement"), np.nan)


def _truth(process: Parameterised, structure: Structure) -> np.ndarray:
    """The true value of each of a model's parameters; NaN where the process gives it no meaning."""
    true, params = process.structure, process.params
    absent = [*structure.names[structure.coefficients], *structure.retirement_slopes, "frailty_variance"]
    known = dict.fromkeys(absent, 0.0) | dict(params.iloc[true.n_core :])
    known |= _of_retirement(true, structure, process.values)
    for ours in structure.core:
        theirs = true.blocks_of(ours.role)
        for each in theirs:
            if code_key(each.part) == code_key(ours.part) and each.level in (None, ours.level):
                known |= dict(zip(ours.names, params.iloc[each.entries], strict=True))
        idle = theirs and (
            theirs[0].traits.constant_rate
            if ours.role == "baseline"
            else ours in structure.effects and not true.acts(ours.role)
        )
        if idle and ours.traits.neutral:
            known[ours.outer(ours.traits.neutral[0])] = ours.traits.neutral[1]
    formulas = {each.parameter: each.terms for each in true.vary}
    for name, terms, slopes in structure.vary:
        if name in known and formulas.get(name, terms) == terms:
            known |= {f"{name}:{each}": params.get(f"{name}:{each}", 0.0) for each in slopes}
    # A parameter that follows another formula than in truth, or none, has no one true value.
    fitted = {each.parameter: each.terms for each in structure.vary}
    known |= {name: np.nan for name, terms in formulas.items() if fitted.get(name) != terms}
    return np.array([known.get(name, np.nan) for name in structure.names])

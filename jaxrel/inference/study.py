"""`jaxrel.study`: how well do these fits recover a known process?"""

import hashlib
import inspect
import itertools
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..engine.search import Search
from ..engine.simulator import refuse_trouble
from ..engine.starts import Constraints
from ..engine.verdict import Cause
from ..errors import ModelError
from ..files import replacing
from ..models.effects import Minimal
from ..models.structure import Structure
from ..process.binding import bind, check_likelihood
from ..process.model import Model
from ..process.parameters import ranges
from ..process.process import Process
from ..process.simulation import replicated
from ..process.templates import Template
from ..results import check_level, check_whole, normal_quantile
from .batches import Arrays, batch_size, check_replicates, joined, own_share, progress_bar
from .compare import named_models
from .fitting import checked_constraints
from .intervals import wald
from .profiles import Profiler

_KEYWORDS = [name for name in inspect.signature(Template.built).parameters if not name.startswith("_")]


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
    templates, rows = [Template.built(**design) for design in grid], []
    with progress_bar("Study", len(grid) * len(own_share(replicates, distributed)), progress) as advance:
        for design, template in zip(grid, templates, strict=True):
            cell = _Cell(process, template, list(named.values()), seed, level)
            own, parts = own_share(replicates, distributed), []
            for at in range(0, len(own), cell.batch):
                parts.append(cell.resumed(own[at : at + cell.batch], checkpoint))
                advance(len(own[at : at + cell.batch]))
            shown = {name: value if np.isscalar(value) else str(value)[:60] for name, value in design.items()}
            rows += [shown | row for row in cell.summarised(list(named), joined(parts, distributed))]
    table = pd.DataFrame(rows)
    return table[sorted(table, key=lambda name: name not in _KEYWORDS)]


def _grid(designs: Any) -> list[dict[str, Any]]:
    if isinstance(designs, Mapping):
        options = [
            value if isinstance(value, list | tuple | range) else [value] for value in designs.values()
        ]
        designs = [dict(zip(designs, values, strict=True)) for values in itertools.product(*options)]
    if not (
        isinstance(designs, Sequence) and designs and all(isinstance(design, Mapping) for design in designs)
    ):
        raise ModelError(
            "designs must be a dict such as {'systems': [5, 20], 'end': 500.0}, or a list of dicts."
        )
    if unknown := {name for design in designs for name in design} - set(_KEYWORDS):
        raise ModelError(f"A design has no keyword {unknown.pop()!r}. Choose from: {', '.join(_KEYWORDS)}.")
    return [dict(design) for design in designs]


class _Cell:
    """One design, under all the models."""

    def __init__(
        self, process: Process, template: Template, models: list[Model], seed: int, level: float
    ) -> None:
        self.process, self.template, self.models, self.seed, self.level = (
            process,
            template,
            models,
            seed,
            level,
        )
        trial = replicated(process, template, seed, np.arange(2), True)[1]
        refuse_trouble(trial.trouble * trial.trouble.all(), "simulate")
        self.batch = min(250, batch_size(len(trial.gap) / 2))
        self.structures = [
            bind(model._structure, model._covariates, template.fleet).structure for model in models
        ]
        for structure in self.structures:
            check_likelihood(structure, template.fleet)
            checked_constraints(structure, template.fleet)
        self.truths = [_truth(process, structure) for structure in self.structures]

    def resumed(self, numbers: np.ndarray, folder: str | PathLike[str] | None) -> Arrays:
        if folder is None:
            return self.run(numbers)
        path = Path(folder, f"{self._fingerprint()}-{numbers[0]}-{numbers[-1]}.npz")
        try:
            with np.load(path) as stored:
                return dict(stored)
        except Exception:  # absent, or damaged in any of the ways that a zip file can be
            found = self.run(numbers)
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft:
            np.savez(draft, allow_pickle=False, **found)
        return found

    def _fingerprint(self) -> str:
        """Of all that a batch depends on, a user's own code included as far as it can be seen."""
        models, fleet = [self.process.model, *self.models], self.template.fleet
        code = [_code_of(part) for model in models for part in model._structure.parts if not part._built_in]
        digest = hashlib.sha256(json.dumps([list(map(repr, models)), code, self.seed, self.level]).encode())
        for array in (
            self.process._values,
            self.template.stop_after,
            self.template.open_ended,
            pd.util.hash_pandas_object(fleet.to_frame()).to_numpy(),
        ):
            digest.update(np.ascontiguousarray(array).tobytes())
        return digest.hexdigest()[:20]

    def run(self, numbers: np.ndarray) -> Arrays:
        template, histories = replicated(self.process, self.template, self.seed, numbers, False)
        found, groups = {}, histories.groups
        for index, (model, structure, truth) in enumerate(
            zip(self.models, self.structures, self.truths, strict=True)
        ):
            rows = histories.rows(bind(structure, model._covariates, template.fleet).rows)
            estimates = Search(structure, rows, Constraints()).cold(groups)
            cause = np.where(
                (histories.trouble > 0) | (groups.reduce(rows.failures) == 0),
                Cause.NO_LIKELIHOOD,
                estimates.verdict.cause,
            )
            lower, upper = wald(
                estimates.params,
                estimates.stderr,
                ranges(structure, {})[..., None],
                structure.positive[:, None],
                self.level,
            )
            profiled = np.zeros(lower.shape, bool)
            for at in np.flatnonzero(~np.isnan(truth)):
                held = Profiler(structure, rows, Constraints(), structure.names[at])(
                    groups, np.full(len(groups), truth[at]), estimates.params
                )
                profiled[at] = 2 * (estimates.verdict.loglik - held) <= normal_quantile(self.level) ** 2
            covered = np.where(
                np.isnan(lower), profiled, (lower <= truth[:, None]) & (truth[:, None] <= upper)
            )
            own = {
                "params": estimates.params,
                "loglik": estimates.verdict.loglik,
                "cause": cause,
                "covered": covered,
                "profiled": profiled,
            }
            found |= {f"{name}{index}": values for name, values in own.items()}
        return found

    def summarised(self, names: list[str], found: Arrays) -> Iterator[dict[str, Any]]:
        usable = np.array([found[f"cause{index}"] < Cause.RUNAWAY for index in range(len(names))])
        aic = [
            2 * (len(structure.names) - found[f"loglik{index}"])
            for index, structure in enumerate(self.structures)
        ]
        winner = np.where(usable.any(axis=0), np.argmin(np.where(usable, aic, np.inf).round(6), axis=0), -1)
        for index, (name, structure, kept) in enumerate(zip(names, self.structures, usable, strict=True)):
            on_bound = np.isin(found[f"cause{index}"], (Cause.ON_BOUND, Cause.ZERO_INTENSITY))
            rates = (
                _mean("failure_rate", ~kept)
                | _mean("boundary_rate", on_bound)
                | _mean("selected", winner == index)
            )
            for at, (parameter, truth) in enumerate(zip(structure.names, self.truths[index], strict=True)):
                values, known = found[f"params{index}"][at, kept], 1.0 if np.isfinite(truth) else np.nan
                with np.errstate(all="ignore"):
                    square, square_mc = _mean("square", (values - truth) ** 2).values()
                    row = (
                        _mean("mean", values)
                        | _mean("bias", values - truth)
                        | {"rmse": square**0.5, "rmse_mc": square_mc / (2 * square**0.5)}
                    )
                row |= _mean("coverage", found[f"covered{index}"][at, kept] * known) | _mean(
                    "profile_coverage", found[f"profiled{index}"][at, kept] * known
                )
                yield {"model": name, "parameter": parameter, "truth": truth} | row | rates


def _mean(name: str, values: np.ndarray) -> dict[str, Any]:
    series = pd.Series(values, dtype=float)
    return {name: np.float64(series.mean()), f"{name}_mc": np.float64(series.sem())}


def _truth(process: Process, structure: Structure) -> np.ndarray:
    """The true value of each of a model's parameters; NaN where the process gives it no meaning."""
    true, known = process._structure, dict.fromkeys(structure.names[structure.n_core :], 0.0)
    known |= dict(process.params.iloc[true.n_core :])
    for part, (theirs, ours) in enumerate(zip(true.parts, structure.parts, strict=True)):
        if theirs._key == ours._key:
            known |= dict(process.params.iloc[true.entries_of(part)])
        elif isinstance(theirs, Minimal):
            known |= {
                name: 0.0 for name in structure.names[structure.entries_of(part)] if name in ("rho", "rho_pm")
            }
    return np.array([known.get(name, np.nan) for name in structure.names])


def _code_of(part: Any) -> list[str]:
    codes = [value.__code__ for value in vars(type(part)).values() if inspect.isfunction(value)]
    numbers = [[c for c in code.co_consts if isinstance(c, int | float | str)] for code in codes]
    settings = {name: value for name, value in vars(part).items() if isinstance(value, int | float | str)}
    return [
        repr([(code.co_code, code.co_names) for code in codes]),
        repr(numbers),
        repr(part._declared),
        repr(settings),
    ]

"""Simulated histories as a Fleet."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..data.fleet import Fleet
from ..data.origin import Origin
from ..engine.designs import Histories, simulate
from ..engine.rows import Rows
from ..engine.simulator import refuse_trouble
from ..errors import ModelError
from ..events import FAILURE
from ..models.passage import FOREVER
from .binding import bind, usage_rates
from .covariates import columns_of
from .templates import Template

if TYPE_CHECKING:
    from .process import Process


def template_rows(process: "Process", template: Template) -> Rows:
    fleet, structure, covariates = template.fleet, process._structure, process.model._covariates
    if fleet.origin.name == "the design":
        if structure.uses_usage and not fleet.has_usage:
            raise ModelError(
                f"The {structure.scale.name} scale needs usage: give usage_rate= (--usage-rate)."
            )
        if missing := [name for name in columns_of(covariates) if name not in fleet.columns]:
            raise ModelError(
                f"The model needs the covariate {missing[0]!r}: give covariates={{{missing[0]!r}: ...}} "
                "(--set)."
            )
    return bind(structure, covariates, fleet, process._encoding).rows


def replicated(
    process: "Process", template: Template, seed: int, replicates: np.ndarray, readings: bool
) -> tuple[Template, Histories]:
    """The histories, and the template that they came to need."""
    while True:
        rows = template_rows(process, template)
        design = template.design(readings or rows.varying or rows.rate is not None)
        histories = simulate(process._structure, process._z, rows, design, seed, replicates)
        if template.longer is None or not (design.gap[histories.stretch] == FOREVER).any():
            return template, histories
        template = template.longer()


def simulated(process: "Process", template: Template, seed: int, replicate: int) -> Fleet:
    columns = template.fleet.columns.drop(columns="cost", errors="ignore")
    first = columns.take(template.fleet.offsets[:-1][template.fleet.owner]).reset_index(drop=True)
    changing = not columns.drop(columns="usage", errors="ignore").equals(
        first.drop(columns="usage", errors="ignore")
    )
    template, histories = replicated(
        process, template, seed, np.array([replicate]), changing or template.fleet.has_usage
    )
    refuse_trouble(histories.trouble, "simulate")

    pattern, design = template.fleet, histories.design
    source, failed = design.source[histories.stretch], histories.kind == FAILURE
    time = np.where(failed, design.begin[histories.stretch] + histories.elapsed, pattern.time[source])
    columns = pattern.columns.drop(columns="cost", errors="ignore").take(source).reset_index(drop=True)
    if pattern.has_usage:
        # Each stretch starts from the template's own reading, so rounding cannot make usage fall.
        usage, rate = pattern.usage(), usage_rates(pattern)[0]
        opening = np.where(np.isin(source, pattern.offsets), 0.0, usage[source - 1])
        between = opening + rate[source] * histories.elapsed
        columns["usage"] = np.where(
            failed,
            np.where(time <= pattern.time[source], np.minimum(between, usage[source]), between),
            usage[source],
        )
    count = failed.view(np.int8) if histories.count is None else histories.count.astype(np.int64)
    origin = Origin("the simulated fleet", pd.RangeIndex(len(time)))
    note = f"Simulated data: {process.model.name}, seed {seed}."
    return Fleet(
        pattern.systems,
        histories.offsets,
        time,
        histories.kind,
        count,
        columns,
        origin,
        (note,),
        pattern.unit,
    )

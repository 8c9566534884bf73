"""Simulated histories as a Fleet."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..data.fleet import Fleet
from ..data.origin import Origin
from ..engine.simulating.fleets import Histories, simulate
from ..engine.simulating.trouble import refuse_trouble
from ..errors import ModelError
from ..events import FAILURE
from ..models.passage import FOREVER
from .binding import bind, has_usage_rates, usage_rates
from .parameterised import Parameterised
from .templates import Template


def replicated(
    process: Parameterised, template: Template, seed: int, replicates: np.ndarray, readings: bool
) -> tuple[Template, Histories]:
    """The histories, and the template that they came to need."""
    structure = process.structure
    if structure.uses_usage and not template.fleet.has_usage:
        raise ModelError(f"The {structure.scale.name} scale needs usage: give usage_rate= (--usage-rate).")
    while True:
        rows = bind(structure, template.fleet, process.encoding).rows
        design = template.design(readings or bool(rows.changing) or rows.rate is not None)
        histories = simulate(structure, process.z, rows, design, seed, replicates)
        if template.longer is None or not (design.gap[histories.stretch] == FOREVER).any():
            return template, histories
        template = template.longer()


def simulated(
    process: Parameterised, template: Template, seed: int, replicate: int, notes: list[str]
) -> Fleet:
    fleet = template.fleet
    if fleet.has_usage and not process.structure.uses_usage and not has_usage_rates(fleet):
        fleet = replace(fleet, columns=fleet.columns.drop(columns="usage"))
        template, notes = (
            replace(template, fleet=fleet),
            [*notes, "Usage has blanks or falls, and is left out."],
        )
    columns = fleet.columns.drop(columns=["cost", "usage"], errors="ignore")
    changing = not columns.equals(columns.take(fleet.offsets[:-1][fleet.owner]).reset_index(drop=True))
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
    told = f"Simulated data: {process.model.name}, seed {seed}.", *notes
    rows = histories.offsets, time, histories.kind, count
    return Fleet(pattern.systems, *rows, columns, origin, told, pattern.unit)

"""A fleet whose failure-free units are listed together, with a system for each unit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...errors import ModelError
from ...events import UNITS
from ...ragged import expand
from ..fleet import Fleet

MOST_UNFOLDED = 20_000_000  # rows


def each_unit(fleet: Fleet, purpose: str) -> Fleet:
    """The units of `rest` become `rest/1`, `rest/2`, ... A fleet that is not `lumped` passes through."""
    if not fleet.lumped:
        return fleet
    sizes = fleet.sizes.astype(np.int64)
    if np.diff(fleet.offsets) @ sizes > MOST_UNFOLDED:
        raise ModelError(
            f"{purpose} takes each unit on its own, and the {fleet.n_units:,} of {fleet.origin.name} make "
            f"more than {MOST_UNFOLDED:,} rows. Pool the units of each period of shipment into one system."
        )
    copies = np.repeat(np.arange(fleet.n_systems), sizes)
    whole, ids = fleet.select(copies), fleet.systems
    if len(copies) > len(sizes):
        numbers = pd.Index(expand(np.ones_like(sizes), sizes)).astype(str)
        ids = ids.astype(str).take(copies)
        ids = ids.where(sizes[copies] == 1, ids + "/" + numbers).rename("system")
    columns = whole.columns.drop(columns=[UNITS, *filter(None, [fleet.guessed_units])])
    return replace(whole, systems=ids, columns=columns, lumped=False)

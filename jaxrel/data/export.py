"""A Fleet as a table that `jaxrel.read` takes back."""

import json
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..events import NAMES, PM, START, UNITS
from ..ragged import shifted

if TYPE_CHECKING:
    from .fleet import Fleet

DOWNTIME_EXCLUDED = "downtime_excluded"  # a column of downtime that the ages already leave out
_RETIRED = "jaxrel.retired"


def to_frame(fleet: "Fleet", dates: bool, retirements: bool) -> pd.DataFrame:
    head = _counts(fleet) if fleet.has_counts else _events(fleet)
    if retirements and fleet.retired is not None:
        rows = np.arange(len(head))
        closing = np.maximum.reduceat(np.where(fleet.kind == PM, 0, rows), fleet.offsets[:-1])
        head["event"] = np.where(np.isin(rows, closing[fleet.retired]), "retired", head.get("event", "count"))
    if dates:
        head["calendar_date" if "date" in fleet.columns else "date"] = fleet.dates()
    if fleet.downtime is not None:
        head[DOWNTIME_EXCLUDED] = fleet.downtime
    frame = pd.concat([head, fleet.columns], axis=1)
    if fleet.has_counts:
        frame = frame[fleet.kind != START].reset_index(drop=True)
        frame = frame.drop(columns=UNITS) if fleet.guessed_units else frame  # so that a guess stays one
    if fleet.retired is not None and not retirements:
        # Programs look for the word `end`, so it stays. pandas copies attrs often, and text costs it nothing.
        ids, ages = fleet.systems[fleet.retired].astype(str), fleet.end_time[fleet.retired].tolist()
        frame.attrs[_RETIRED] = json.dumps(dict(zip(ids, ages, strict=True)))
    return frame


def retired_ids(source: object) -> list[str]:
    """The retired systems of a DataFrame that `to_frame` made, less those whose end was since changed."""
    if not isinstance(source, pd.DataFrame) or _RETIRED not in source.attrs:
        return []
    time = "stop" if "count" in source else "time"
    if "system" not in source or time not in source:
        return []
    ends = source[time].groupby(source["system"].astype(str).to_numpy()).max().to_dict()
    return [name for name, age in json.loads(source.attrs[_RETIRED]).items() if ends.get(name) == age]


def _events(fleet: "Fleet") -> pd.DataFrame:
    words = np.empty(max(NAMES.values()) + 1, object)
    words[list(NAMES.values())] = list(NAMES)
    system = fleet.systems.take(fleet.owner)
    return pd.DataFrame({"system": system, "time": fleet.time, "event": words[fleet.kind]})


def _counts(fleet: "Fleet") -> pd.DataFrame:
    is_pm = fleet.kind == PM
    edge = pd.Series(np.where(is_pm, 0.0, fleet.time))
    start = shifted(edge.groupby(fleet.owner).cummax().to_numpy(), fleet.offsets, 0.0)
    frame = pd.DataFrame(
        {
            "system": fleet.systems.take(fleet.owner),
            "start": np.where(is_pm, fleet.time, start),
            "stop": fleet.time,
            "count": fleet.count,
        }
    )
    return frame.assign(event=np.where(is_pm, "pm", "count")) if fleet.has_pm else frame

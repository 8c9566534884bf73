"""`jaxrel.read`: a file or a DataFrame to a Fleet."""

from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..events import WORDS
from .build import from_counts, from_events
from .fleet import Fleet
from .origin import Origin

FleetLike: TypeAlias = Fleet | pd.DataFrame | str | Path


def read(source: FleetLike, **options: Any) -> Fleet:
    """Read an event log or a table of counts."""
    if isinstance(source, Fleet):
        return source
    if isinstance(source, pd.DataFrame):
        frame, origin = source, Origin("the DataFrame", source.index)
    else:
        frame = pd.read_csv(source)
        origin = Origin(str(source), frame.index + 2, "line")
    if "count" in frame:
        is_pm = (frame["event"] == "pm").to_numpy() if "event" in frame else np.zeros(len(frame), bool)
        start, stop, count = (frame[name].to_numpy(float) for name in ("start", "stop", "count"))
        rest = frame.drop(columns=["system", "start", "stop", "count", "event"], errors="ignore")
        return from_counts(frame["system"], start, stop, count, is_pm, rest, origin)
    codes, words = pd.factorize(frame["event"])
    kind = np.int8([WORDS.get(word, -1) for word in words] + [-1])[codes]
    origin.refuse(kind < 0, f"unknown event. Use one of: {', '.join(WORDS)}.")
    rest = frame.drop(columns=["system", "time", "event"])
    return from_events(frame["system"], frame["time"].to_numpy(float), kind, rest, origin)

"""A fleet as plain JSON values, and back. This is part of the saved format: see `saving.VERSION`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...data.calendar import SECONDS_IN, Calendar
from ...data.fleet import Fleet
from ...data.origin import Origin
from ...events import NAMES
from ...ragged import offsets_of

_DTYPES = {"boolean": bool, "integer": None, "number": float}


def numbers_out(values: Any) -> list[float | str]:
    """JSON has no NaN or infinity, so those are text, which NumPy reads back."""
    array = np.asarray(values, float)
    if np.isfinite(array).all():
        return array.tolist()
    return [value if np.isfinite(value) else str(value) for value in array.tolist()]


def fleet_out(fleet: Fleet) -> dict[str, Any]:
    return {
        "source": fleet.origin.name,
        "unit": fleet.unit,
        "notes": fleet.notes,
        "systems": _column_out(fleet.systems.to_series()),
        "rows": np.diff(fleet.offsets).tolist(),
        "time": fleet.time.tolist(),
        "kinds": NAMES,  # so that the codes in memory are free to change
        "kind": fleet.kind.tolist(),
        "count": fleet.count.tolist(),
        "columns": [{"name": str(name)} | _column_out(column) for name, column in fleet.columns.items()],
        **_optional_out(fleet),
    }


def _optional_out(fleet: Fleet) -> dict[str, Any]:
    """The keys that only some fleets have, and that files of format 1 lack."""
    stored: dict[str, Any] = {"headings": fleet.headings} if fleet.headings else {}
    if (calendar := fleet.calendar) is not None:
        stored["calendar"] = {
            "zero": numbers_out(calendar.zero),
            "unit_seconds": calendar.unit_seconds,
            "resolution": calendar.resolution,
        }
    if fleet.lumped:
        stored["lumped"] = True
    if fleet.retired is not None:
        stored["retired"] = fleet.retired.tolist()
    if fleet.downtime is not None:
        stored["downtime"] = fleet.downtime.tolist()
    return stored


def fleet_in(stored: dict[str, Any]) -> Fleet:
    """Raises a built-in error of some kind unless the arrays fit together."""
    lengths, count = np.array(stored["rows"], np.int64), np.array(stored["count"], np.int64)
    time, systems = np.array(stored["time"], float), pd.Index(_column_in(stored["systems"]), name="system")
    codes = {code: NAMES[word] for word, code in stored["kinds"].items()}
    kind = pd.Series(stored["kind"]).map(codes).astype(np.int8).to_numpy(copy=True)
    if lengths.min() < 1 or len(systems) != len(lengths) or not time.shape == kind.shape == count.shape:
        raise ValueError("the arrays differ in length")
    index = pd.RangeIndex(len(time))
    columns = pd.DataFrame(
        {each["name"]: _column_in(each).set_axis(index) for each in stored["columns"]}, index
    )
    origin, notes = Origin(stored["source"], index), tuple(stored["notes"])
    fleet = Fleet(systems, offsets_of(lengths), time, kind, count, columns, origin, notes, stored["unit"])
    if lengths.sum() != len(time) or not (np.isfinite(time) & (fleet.gap >= 0) & (count >= 0)).all():
        raise ValueError("these are no histories")
    return _with_optional(fleet, stored)


def _with_optional(fleet: Fleet, stored: dict[str, Any]) -> Fleet:
    fields: dict[str, Any] = {
        "headings": {role: str(name) for role, name in stored.get("headings", {}).items()},
        "lumped": bool(stored.get("lumped")),
    }
    if dated := stored.get("calendar"):
        zero = np.array(dated["zero"], float).reshape(fleet.n_systems)
        fields["calendar"] = calendar = Calendar(zero, float(dated["unit_seconds"]), dated["resolution"])
        if calendar.resolution not in SECONDS_IN or not 0 < calendar.unit_seconds < np.inf:
            raise ValueError("this is no calendar")
    if "retired" in stored:
        fields["retired"] = np.array(stored["retired"], bool).reshape(fleet.n_systems)
    if "downtime" in stored:
        fields["downtime"] = downtime = np.array(stored["downtime"], float).reshape(len(fleet.time))
        if not (np.isfinite(downtime) & (downtime >= 0)).all():
            raise ValueError("this is no downtime")
    return replace(fleet, **fields)


def _column_out(column: pd.Series) -> dict[str, Any]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = _column_out(column.cat.categories.to_series())
        return {"type": "category", "levels": levels, "values": column.cat.codes.tolist()}
    if column.dtype == object:  # numbers must not come back as text, which a covariate takes for levels
        column = column.where(column.notna(), np.nan).infer_objects()
    kind, missing = column.dtype.kind, column.isna()
    if kind in "iub" and not missing.any():
        return {"type": "boolean" if kind == "b" else "integer", "values": column.tolist()}
    if kind in "iubf":
        return {"type": "number", "values": numbers_out(column.astype(float))}
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_convert("UTC")
    text = [None if absent else str(value) for value, absent in zip(column, missing, strict=True)]
    return {"type": "date" if kind == "M" else "text", "values": text}


def _column_in(stored: dict[str, Any]) -> pd.Series:
    kind, values = stored["type"], stored["values"]
    if kind == "category":
        return pd.Series(pd.Categorical.from_codes(values, pd.Index(_column_in(stored["levels"]))))
    if kind == "date":
        return pd.Series(pd.to_datetime(values, format="ISO8601"))
    return pd.Series(values if kind == "text" else np.array(values, _DTYPES[kind]))

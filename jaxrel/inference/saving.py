"""Saved fits: versioned JSON that holds the model, the estimates and the histories."""

import hashlib
import json
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._version import __version__
from ..data.fleet import Fleet
from ..data.origin import Origin
from ..engine.starts import Constraints
from ..errors import DataError, ModelError
from ..events import COUNT, WORDS
from ..files import SAVED_FIT, is_saved_fit, replacing
from ..models.parts import Part
from ..models.superposed import Sum
from ..process.model import Model
from ..process.process import Process
from .fit import Fit

VERSION = 1
_LARGEST = 4 * 2**30
_KINDS = WORDS | {"count": COUNT}
_ROLES = ("baseline", "repair", "pm", "scale")


def save(fit: Fit, path: str | PathLike[str]) -> None:
    if Path(path).is_file() and Path(path).stat().st_size and not is_saved_fit(path):
        raise DataError(f"{path} exists and is not a saved fit, so it was left alone. Choose another name.")
    fit._local_rows  # noqa: B018 (refuses a sharded fleet)
    model, structure = fit.model, fit.process._structure
    spelled = {
        role: _part_out(getattr(model, role), part)
        for role, part in zip(_ROLES, structure.parts, strict=True)
    }
    content = {
        "model": spelled
        | {name: getattr(model, name) for name in ("covariates", "frailty", "rate_from", "unobserved")},
        "params": dict(zip(structure.names, _numbers_out(fit.process._values), strict=True)),
        "cov": [_numbers_out(row) for row in fit._cov],
        "loglik": _numbers_out([fit.loglik])[0],
        **{name: getattr(fit, name) for name in ("status", "message", "notes", "robust")},
        "fixed": dict(fit._constraints.fixed),
        "bounds": {name: _numbers_out(ends) for name, ends in fit._constraints.bounds.items()},
        "fleet": _fleet_out(fit.fleet),
    }
    document = {
        "format": SAVED_FIT,
        "version": VERSION,
        "written_by": __version__,
        "checksum": _checksum(content),
        **content,
    }
    with replacing(path) as draft:
        draft.write(json.dumps(document, allow_nan=False).encode())


def load(path: str | PathLike[str], *, parts: Iterable[Part] = ()) -> Fit:
    """Read what `Fit.save` wrote. A file holds no code, so pass the model's own `parts`, if it has any."""
    try:
        if Path(path).stat().st_size > _LARGEST:
            raise DataError(f"{path} is larger than the limit of {_LARGEST >> 30} GB for a saved fit.")
        raw = Path(path).read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from None
    damaged = DataError(f"{path} is damaged or was edited. Fit again from the log and save it anew.")
    try:
        content = json.loads(raw)
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict) or content.pop("format", None) != SAVED_FIT:
        raise (
            damaged
            if is_saved_fit(path)
            else DataError(f"{path} is not a saved fit. Make one with fit.save or `jaxrel fit --save`.")
        )
    version, writer, checksum = (content.pop(name, None) for name in ("version", "written_by", "checksum"))
    if isinstance(version, int) and version > VERSION:
        raise DataError(
            f"{path} was written by jaxrel {writer} in format {version}; this is {__version__}, which reads up to {VERSION}. Upgrade jaxrel."
        )
    if version != VERSION or checksum != _checksum(content):
        raise damaged
    try:
        return _fit_in(content, str(path), {part.name: part for part in parts})
    except (DataError, ModelError):
        raise
    except (KeyError, TypeError, ValueError, IndexError, AttributeError):
        raise damaged from None


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _numbers_out(values: Any) -> list[float | str]:
    """JSON has no NaN or infinity, so those are text."""
    array = np.asarray(values, float)
    return (
        array.tolist()
        if np.isfinite(array).all()
        else [v if np.isfinite(v) else str(v) for v in array.tolist()]
    )


def _part_out(given: Any, part: Part) -> Any:
    if part._built_in:
        return given if isinstance(given, str) else part.name
    return (
        {"sum": [_part_out(each, each) for each in part.components]}
        if isinstance(part, Sum)
        else {"own": part.name}
    )


def _part_in(stored: Any, parts: dict[str, Part], source: str) -> Any:
    if isinstance(stored, str):
        return stored
    if "sum" in stored:
        first, second = (_part_in(each, parts, source) for each in stored["sum"])
        return first + second
    if stored["own"] not in parts:
        raise ModelError(
            f"{source} uses your own part {stored['own']}, whose code it does not hold. Load it with jaxrel.load(path, parts=[{stored['own']}()])."
        )
    return parts[stored["own"]]


def _column_out(values: pd.Series | pd.Index) -> dict[str, Any]:
    if isinstance(values.dtype, pd.CategoricalDtype):
        categorical = pd.Categorical(values)
        return {
            "type": "category",
            "levels": _column_out(categorical.categories),
            "values": categorical.codes.tolist(),
        }
    if values.dtype.kind in "iub" and not values.isna().any():
        return {"type": "boolean" if values.dtype.kind == "b" else "integer", "values": values.tolist()}
    if values.dtype.kind in "iubf":
        return {"type": "number", "values": _numbers_out(values.astype(float))}
    if values.dtype.kind == "O" and (inferred := pd.Series(values).infer_objects()).dtype.kind in "iubf":
        return _column_out(inferred)
    text = [None if missing else str(value) for value, missing in zip(values, values.isna(), strict=True)]
    return {"type": "date" if values.dtype.kind == "M" else "text", "values": text}


def _column_in(stored: dict[str, Any]) -> pd.Series:
    kind, values = stored["type"], stored["values"]
    if kind == "category":
        return pd.Series(pd.Categorical.from_codes(values, pd.Index(_column_in(stored["levels"]))))
    if kind in ("text", "date"):
        return pd.Series(values) if kind == "text" else pd.Series(pd.to_datetime(values, format="ISO8601"))
    return pd.Series(np.array(values, {"boolean": bool, "integer": None, "number": float}[kind]))


def _fleet_out(fleet: Fleet) -> dict[str, Any]:
    return {
        "source": fleet.origin.name,
        "unit": fleet.unit,
        "notes": fleet.notes,
        "systems": _column_out(fleet.systems),
        "rows": np.diff(fleet.offsets).tolist(),
        "time": fleet.time.tolist(),
        "kinds": _KINDS,
        "kind": fleet.kind.tolist(),
        "count": fleet.count.tolist(),
        "columns": {str(name): _column_out(column) for name, column in fleet.columns.items()},
    }


def _fleet_in(stored: dict[str, Any]) -> Fleet:
    lengths, time = np.array(stored["rows"], np.int64), np.array(stored["time"], float)
    codes = {code: _KINDS[word] for word, code in stored["kinds"].items()}
    kind, count = (
        pd.Series(stored["kind"]).map(codes).astype(np.int8).to_numpy(),
        np.array(stored["count"], np.int64),
    )
    systems, index = pd.Index(_column_in(stored["systems"]), name="system"), pd.RangeIndex(len(time))
    if (
        lengths.min() < 1
        or len(systems) != len(lengths)
        or not lengths.sum() == len(time) == len(kind) == len(count)
    ):
        raise ValueError
    columns = pd.DataFrame(
        {name: _column_in(column).set_axis(index) for name, column in stored["columns"].items()}, index
    )
    return Fleet(
        systems,
        np.append(0, np.cumsum(lengths)),
        time,
        kind,
        count,
        columns,
        Origin(stored["source"], index),
        tuple(stored["notes"]),
        stored["unit"],
    )


def _fit_in(content: dict[str, Any], source: str, parts: dict[str, Part]) -> Fit:
    model = Model(
        **content["model"] | {role: _part_in(content["model"][role], parts, source) for role in _ROLES}
    )
    fleet = _fleet_in(content["fleet"])
    binding = model._bind(fleet)
    names, cov = binding.structure.names, np.array(content["cov"], float)
    if set(content["params"]) != set(names):
        raise ModelError(
            f"{source} has the parameters {', '.join(content['params'])}, and its model now has {', '.join(names)}. Pass the parts that it was fitted with."
        )
    process = Process(
        model,
        binding.structure,
        np.array([content["params"][name] for name in names], float),
        binding.encoding,
    )
    constraints = Constraints(
        content["fixed"], {name: (float(a), float(b)) for name, (a, b) in content["bounds"].items()}
    )
    told = content["status"], content["message"], tuple(content["notes"]), content["robust"]
    return Fit(
        process,
        fleet,
        float(content["loglik"]),
        *told,
        cov.reshape(len(names), len(names)),
        constraints,
        fleet.n_systems,
        fleet.n_failures,
    )

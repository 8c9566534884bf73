"""From a fleet's columns to a matrix of covariates, the same way for later data."""

import json
import re
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..data.fleet import Fleet
from ..data.origin import Origin
from ..engine.devices import gathered_bytes, total
from ..engine.rows import Rows
from ..errors import DataError, ModelError
from ..events import START
from .formula import learns, parsed

MOST_COVARIATES = 300


@dataclass(frozen=True, eq=False)
class Encoding:
    """A categorical column becomes one indicator for each level but the first."""

    levels: Mapping[str, list | None]  # by column; None for a numeric one
    names: tuple[str, ...]
    spec: Any = None  # formulaic's, for a formula

    @staticmethod
    def learnt(
        covariates: str | tuple[str, ...],
        frame: pd.DataFrame,
        origin: Origin,
        sharded: bool,
        expected: tuple[str, ...] = (),
    ) -> "Encoding":
        """`expected` names a process's coefficients, which can have levels that the data lacks."""
        levels = {name: _with_named(_levels(frame[name], origin, sharded), name, expected) for name in frame}
        names = [
            name if own is None else f"{name}[T.{level}]"
            for name, own in levels.items()
            for level in ([0] if own is None else own[1:])
        ]
        encoding = Encoding(levels, tuple(names))
        if isinstance(covariates, str):
            spec = _evaluated(parsed(covariates)[0], encoding._typed(frame, origin)).model_spec
            encoding = Encoding(levels, tuple(spec.column_names[1:]), spec)
            if sharded and (
                len(set(gathered_bytes(repr(encoding.names).encode()))) > 1 or learns(covariates)
            ):
                raise ModelError(
                    "This formula would mean something else on each shard. Build its columns beforehand."
                )
        if len(encoding.names) > MOST_COVARIATES:
            raise DataError(
                f"The covariates make {len(encoding.names):,} columns; the limit is {MOST_COVARIATES}. Use "
                "fewer, or merge rare levels."
            )
        return encoding._ordered(expected) if expected else encoding

    def _typed(self, frame: pd.DataFrame, origin: Origin) -> pd.DataFrame:
        typed = {}
        for name, levels in self.levels.items():
            column = frame[name]
            origin.refuse(
                column.isna().to_numpy(), f"the covariate {name!r} is missing. Fill it in on every row."
            )
            if levels is None:
                typed[name] = pd.to_numeric(column, errors="coerce").astype(float)
                origin.refuse(
                    ~np.isfinite(typed[name].to_numpy()),
                    f"the covariate {name!r} is not a finite number. Correct it.",
                )
            else:
                codes = pd.Index(levels).get_indexer(column.astype(str))
                origin.refuse(
                    codes < 0,
                    f"{name!r} has a level that the model lacks. Use one of: {', '.join(levels[:20])}.",
                )
                typed[name] = pd.Series(pd.Categorical.from_codes(codes, levels), frame.index)
        return pd.DataFrame(typed, copy=False)

    def matrix(self, frame: pd.DataFrame, origin: Origin) -> np.ndarray:
        typed = self._typed(frame, origin)
        if self.spec is not None:
            x = _evaluated(self.spec, typed)[list(self.names)].to_numpy(float)
            for name, column in zip(self.names, x.T, strict=True):
                origin.refuse(
                    ~np.isfinite(column), f"{name} is not a finite number. Correct the value or the formula."
                )
            return x
        columns = {}
        for name, levels in self.levels.items():
            if levels is None:
                columns[name] = typed[name].to_numpy()
            else:
                columns |= {
                    f"{name}[T.{level}]": typed[name].cat.codes.to_numpy() == code
                    for code, level in enumerate(levels)
                }
        return np.array([columns[name] for name in self.names], float).reshape(len(self.names), len(frame)).T

    def _ordered(self, names: tuple[str, ...]) -> "Encoding":
        if set(names) != set(self.names):
            wanted, given = (", ".join(f"coef_{name}" for name in each) for each in (self.names, names))
            raise ModelError(
                f"These covariates need the parameters {wanted or 'none'}, and the process has {given}."
            )
        return replace(self, names=names)


def _evaluated(formula: Any, frame: pd.DataFrame) -> Any:
    import formulaic

    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", formulaic.errors.DataMismatchWarning)
            return formulaic.model_matrix(formula, frame, context={}, na_action="ignore")
    except Exception as error:  # formulaic raises many kinds for a formula that does not suit the data
        raise ModelError(f"Cannot evaluate the covariate formula: {str(error).splitlines()[0]}") from None


def _levels(column: pd.Series, origin: Origin, sharded: bool) -> list | None:
    if pd.api.types.is_numeric_dtype(column):
        return None
    if column.dtype.kind in "mM":
        raise DataError(f"The covariate {column.name!r} holds dates. Turn it into a number or a category.")
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = [str(level) for level in column.cat.remove_unused_categories().cat.categories]
    else:
        values = pd.Series(column.dropna().unique())
        numeric = pd.to_numeric(values, errors="coerce").notna()
        if numeric.all() and not any(isinstance(value, str) for value in values):
            return None
        if len(values) > 5 and 0.8 <= numeric.mean() < 1:
            origin.refuse(
                column.isin(values[~numeric]).to_numpy(),
                f"the covariate {column.name!r} is text here and a number elsewhere. Correct it, or make the "
                "column a pandas category.",
            )
        levels = sorted(set(map(str, values)))
    if sharded:
        levels = sorted(
            {level for own in gathered_bytes(json.dumps(levels).encode()) for level in json.loads(own)}
        )
    if len(levels) > MOST_COVARIATES:
        raise DataError(
            f"The covariate {column.name!r} has {len(levels):,} levels; the limit is {MOST_COVARIATES}. "
            "Merge the rare ones."
        )
    return levels


def _with_named(levels: list | None, column: str, expected: tuple[str, ...]) -> list | None:
    pattern = rf"(?:{re.escape(column)}|C\({re.escape(column)}\))\[T\.([^]]*)\]"
    named = [match[1] for name in expected if (match := re.fullmatch(pattern, name))]
    if levels is None or not named:
        return levels
    return ([level for level in levels if level not in named] or ["<reference>"]) + named


def at_zero(missing: list[str], coefficients: tuple[str, ...]) -> tuple[dict[str, float], str]:
    """For covariates that a process was not given: those of its baseline system, and a note that says so."""
    for name in missing:
        if name not in coefficients:
            raise ModelError(
                f"The model needs the covariate {name!r}: give covariates={{{name!r}: ...}} (--set)."
            )
    return dict.fromkeys(missing, 0.0), f"No value was given for {', '.join(missing)}, so 0 is assumed."


def columns_of(covariates: str | tuple[str, ...]) -> tuple[str, ...]:
    return parsed(covariates)[1] if isinstance(covariates, str) else covariates


def covariate_rows(fleet: Fleet, columns: tuple[str, ...]) -> tuple[pd.DataFrame, Origin, bool]:
    """These columns and whether they vary: a row a system if none changes within one, else a row a row."""
    frame = pd.DataFrame({name: fleet.column(name, "a covariate") for name in columns}, copy=False)
    if fleet.kind.min() == START:
        # Nothing was seen before a `start`, so its own values do not matter.
        rows = np.arange(len(frame))
        frame = frame.take(rows + ((fleet.kind == START) & (rows != fleet.last[fleet.owner])))
    heads = fleet.offsets[:-1]

    def varies(column: pd.Series) -> bool:
        values = (
            column.to_numpy()
            if isinstance(column.dtype, np.dtype) and column.dtype != object
            else pd.factorize(column)[0]
        )
        changed = values[1:] != values[:-1]
        changed[heads[1:] - 1] = False
        return bool(changed.any())

    if any(varies(frame[name]) for name in frame):
        return frame.reset_index(drop=True), fleet.origin, True
    return frame.take(heads).reset_index(drop=True), fleet.origin.take(heads), False


def check_estimable(encoding: Encoding, rows: Rows, fixed: Collection[str]) -> None:
    """Name a covariate that is constant, or a combination of others."""
    assert rows.x is not None
    constant = [name for name, levels in encoding.levels.items() if levels is not None and len(levels) < 2]
    sums = total(np.append(np.ones(len(rows.x)) @ rows.x, len(rows.x)), rows.sharded)
    mean = sums[:-1] / sums[-1]
    centred = rows.x - mean
    products = total(centred.T @ centred, rows.sharded) / sums[-1]
    free = [at for at, name in enumerate(encoding.names) if f"coef_{name}" not in fixed]
    spread = np.sqrt(np.diag(products))
    constant += [encoding.names[at] for at in free if spread[at] <= 1e-11 * abs(mean[at])]
    if constant:
        raise DataError(
            f"The covariate {constant[0]!r} is the same on every row, so its effect cannot be told from the "
            "baseline. Leave it out."
        )
    correlation, names = (
        products[np.ix_(free, free)] / np.outer(spread[free], spread[free]),
        np.array(encoding.names)[free],
    )
    for at in range(1, len(free)):
        weights = np.linalg.solve(correlation[:at, :at], correlation[:at, at])
        if 1 - weights @ correlation[:at, at] < 1e-10:
            others = ", ".join(repr(str(name)) for name in names[:at][np.abs(weights) > 1e-5])
            raise DataError(
                f"The covariate {str(names[at])!r} is collinear with {others}, so their effects cannot be "
                "told apart. Leave one out."
            )

"""From a fleet's columns to a matrix of covariates, the same way for later data."""

import json
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..data.fleet import Fleet
from ..data.origin import Origin
from ..engine.exchange import gathered_bytes, merged
from ..engine.packing.covariates import Covariates
from ..errors import DataError, ModelError
from ..events import START
from .formula import LearntFormula, is_category, learns, parsed

MOST_COVARIATES = 300


@dataclass(frozen=True, eq=False)
class Encoding:
    """A categorical column becomes one indicator for each level but the first."""

    levels: Mapping[str, list | None]  # by column; None for a numeric one
    names: tuple[str, ...]
    formula: LearntFormula | None = None
    coded: tuple[str, ...] = ()  # numeric columns that it takes as categories

    @staticmethod
    def learnt(
        covariates: str | tuple[str, ...],
        frame: pd.DataFrame,
        origin: Origin,
        sharded: bool,
        expected: tuple[str, ...] = (),
        prefix: str = "coef_",
    ) -> "Encoding":
        """`expected` names a process's coefficients, which can have levels that the data lacks."""
        levels = {name: _with_named(_levels(frame[name], origin, sharded), name, expected) for name in frame}
        names = [name for column, own in levels.items() for name in _indicators(column, own)]
        encoding = Encoding(levels, tuple(names))
        if isinstance(covariates, str):
            coded = [n for n, own in levels.items() if own is None and is_category(covariates, n)]
            encoding = replace(encoding, coded=tuple(coded))
            formula = LearntFormula(covariates, encoding._typed(frame, origin), origin)
            encoding = replace(encoding, names=tuple(formula.reads), formula=formula)
            if sharded and (len(merged([repr(encoding.names)], True)) > 1 or learns(covariates)):
                raise ModelError(
                    "This formula would mean something else on each shard. Build its columns beforehand."
                )
        if len(encoding.names) > MOST_COVARIATES:
            raise DataError(
                f"The covariates make {len(encoding.names):,} columns; the limit is {MOST_COVARIATES}. Use "
                "fewer, or merge rare levels."
            )
        return encoding._ordered(expected, prefix) if expected else encoding

    def _typed(self, frame: pd.DataFrame, origin: Origin) -> pd.DataFrame:
        typed = {name: _typed(frame[name], levels, origin) for name, levels in self.levels.items()}
        for name in self.coded:  # so that the level 2 is not named 2.0
            whole = pd.to_numeric(typed[name], downcast="integer")
            typed[name] = whole.astype(np.int64) if whole.dtype.kind == "i" else whole  # int8 would overflow
        return pd.DataFrame(typed, copy=False)

    def made_from(self, columns: list[str]) -> list[int]:
        """The places in `names` that depend on any of these columns."""
        if self.formula is None:
            own = {name for column in columns for name in _indicators(column, self.levels[column])}
        else:
            own = {name for name, read in self.formula.reads.items() if set(read) & set(columns)}
        return [at for at, name in enumerate(self.names) if name in own]

    def matrix(self, frame: pd.DataFrame, origin: Origin, places: list[int] | None = None) -> np.ndarray:
        """A column for each of `names`, or for those at `places`."""
        names = list(self.names) if places is None else [self.names[at] for at in places]
        if self.formula is not None:
            x = self.formula.matrix(self._typed(frame, origin), origin)[names].to_numpy(float, copy=True)
            for name, column in zip(names, x.T, strict=True):
                origin.refuse(
                    ~np.isfinite(column), f"{name} is not a finite number. Correct the value or the formula."
                )
            return x
        x = np.empty((len(names), len(frame)))
        for column, levels in self.levels.items():
            own = _indicators(column, levels)
            if places is None or any(name in names for name in own):
                values = _typed(frame[column], levels, origin)
                for code, name in enumerate(own, 1):
                    x[names.index(name)] = values if levels is None else values.cat.codes == code
        return x.T

    def _ordered(self, names: tuple[str, ...], prefix: str) -> "Encoding":
        if set(names) != set(self.names):
            wanted, given = (", ".join(prefix + name for name in each) for each in (self.names, names))
            raise ModelError(
                f"These covariates need the parameters {wanted or 'none'}, and the process has {given}."
            )
        return replace(self, names=names)


def _indicators(column: str, levels: list | None) -> list[str]:
    return [column] if levels is None else [f"{column}[T.{level}]" for level in levels[1:]]


def _check_filled(column: pd.Series, origin: Origin) -> None:
    problem = f"the covariate {column.name!r} is missing. Fill it in on every row."
    origin.refuse(column.isna().to_numpy(), problem)


def _typed(column: pd.Series, levels: list | None, origin: Origin) -> pd.Series:
    name = column.name
    _check_filled(column, origin)
    if levels is None:
        numbers = pd.to_numeric(column, errors="coerce").astype(float)
        origin.refuse(
            ~np.isfinite(numbers.to_numpy()), f"the covariate {name!r} is not a finite number. Correct it."
        )
        return numbers
    codes = pd.Index(levels).get_indexer(column.astype(str))
    origin.refuse(
        codes < 0, f"{name!r} has a level that the model lacks. Use one of: {', '.join(levels[:20])}."
    )
    return pd.Series(pd.Categorical.from_codes(codes, levels), column.index)


def _levels(column: pd.Series, origin: Origin, sharded: bool) -> list | None:
    levels = _own_levels(column, origin)
    if sharded:
        levels = _shared_levels(levels, column, origin)
    if levels is not None and len(levels) > MOST_COVARIATES:
        raise DataError(
            f"The covariate {column.name!r} has {len(levels):,} levels; the limit is {MOST_COVARIATES}. "
            "Merge the rare ones."
        )
    return levels


def _own_levels(column: pd.Series, origin: Origin) -> list | None:
    if pd.api.types.is_numeric_dtype(column):
        return None
    if column.dtype.kind in "mM":
        raise DataError(f"The covariate {column.name!r} holds dates. Turn it into a number or a category.")
    if isinstance(column.dtype, pd.CategoricalDtype):
        return [str(level) for level in column.cat.remove_unused_categories().cat.categories]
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
    return sorted(set(map(str, values)))


def _shared_levels(levels: list | None, column: pd.Series, origin: Origin) -> list | None:
    """Those of all shards. A shard whose column is numeric takes part too, since another's may not be."""
    _check_filled(column, origin)  # a blank column has no type of its own
    order = list(map(str, column.cat.categories)) if isinstance(column.dtype, pd.CategoricalDtype) else []
    every, orders = zip(*map(json.loads, gathered_bytes(json.dumps([levels, order]).encode())), strict=True)
    if all(own is None for own in every):
        return None
    if None in every:
        if levels is not None:  # the others get this message, which names a file that has the text
            raise DataError(
                f"{origin.name}: the covariate {column.name!r} is text here, such as {levels[-1]!r}, and a "
                "number in another shard. Correct it, or give it one type in all the files."
            )
        return None
    found = {level for own in every for level in own}
    if order and all(own == order for own in orders):
        return [level for level in order if level in found]
    return sorted(found)


def _with_named(levels: list | None, column: str, expected: tuple[str, ...]) -> list | None:
    pattern = rf"(?:{re.escape(column)}|C\({re.escape(column)}\))\[T\.([^]]*)\]"
    named = [match[1] for name in expected if (match := re.fullmatch(pattern, name))]
    if levels is None or not named:
        return levels
    others, spelled = [level for level in levels if level not in named], {n.casefold(): n for n in named}
    if slips := [level for level in others if level.strip().casefold() in spelled]:
        meant = spelled[slips[0].strip().casefold()]
        raise ModelError(f"The process has no level {slips[0]!r} of {column!r}. Write it as {meant!r}.")
    return (others or ["<reference>"]) + named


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


def encoded(
    fleet: Fleet, covariates: str | tuple[str, ...], encoding: Encoding | None, expected: tuple[str, ...]
) -> tuple[Encoding, Covariates]:
    """Without an `encoding`, one is learnt from this fleet."""
    names, heads = columns_of(covariates), fleet.offsets[:-1]
    frame = pd.DataFrame({name: fleet.column(name, "a covariate") for name in names}, copy=False)
    if fleet.kind.min() == START:
        # Nothing was seen before a `start`, so its own values do not matter.
        rows = np.arange(len(frame))
        frame = frame.take(rows + ((fleet.kind == START) & (rows != fleet.last[fleet.owner])))
    varying = [name for name in names if varies(frame[name], heads)]
    by_row = frame.reset_index(drop=True), fleet.origin
    by_system = frame.take(heads).reset_index(drop=True), fleet.origin.take(heads)
    if encoding is None:
        encoding = Encoding.learnt(covariates, *(by_row if varying else by_system), fleet.sharded, expected)
    changing = encoding.made_from(varying)
    path = encoding.matrix(*by_row, changing) if changing else np.empty((len(frame), 0))
    steady = encoding.matrix(*by_system)
    steady[:, changing] = 0.0
    return encoding, Covariates.of(steady, changing, path, fleet.offsets, fleet.sharded)


def varies(column: pd.Series, heads: np.ndarray) -> bool:
    plain = isinstance(column.dtype, np.dtype) and column.dtype != object
    values = column.to_numpy() if plain else pd.factorize(column)[0]
    changed = values[1:] != values[:-1]
    changed[heads[1:] - 1] = False
    return bool(changed.any())


def check_estimable(encoding: Encoding, x: Covariates, fixed: Collection[str]) -> None:
    """Name a covariate that is constant, or a combination of others."""
    constant = [name for name, levels in encoding.levels.items() if levels is not None and len(levels) < 2]
    free = [at for at, name in enumerate(encoding.names) if f"coef_{name}" not in fixed]
    spread = x.spread[free]
    constant += [encoding.names[at] for at, own in zip(free, spread, strict=True) if own == 0]
    if constant:
        raise DataError(
            f"The covariate {constant[0]!r} is the same on every row, so its effect cannot be told from the "
            "baseline. Leave it out."
        )
    correlation = x.covariance[np.ix_(free, free)] / np.outer(spread, spread)
    names = np.array(encoding.names)[free]
    for at in range(1, len(free)):
        weights = np.linalg.solve(correlation[:at, :at], correlation[:at, at])
        if 1 - weights @ correlation[:at, at] < 1e-10:
            others = ", ".join(repr(str(name)) for name in names[:at][np.abs(weights) > 1e-5])
            raise DataError(
                f"The covariate {str(names[at])!r} is collinear with {others}, so their effects cannot be "
                "told apart. Leave one out."
            )

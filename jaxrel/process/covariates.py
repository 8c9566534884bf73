"""A fleet's covariates as the engine takes them, encoded alike on every shard."""

import json
from collections.abc import Collection

import numpy as np
import pandas as pd

from ..data.fleet import Fleet
from ..data.origin import Origin
from ..data.terms.encoding import Encoding, check_filled, columns_of, levels_of, refuse_collinear
from ..data.terms.formula import learns
from ..engine.exchange import gathered_bytes, merged
from ..engine.packing.covariates import Covariates
from ..errors import DataError, ModelError
from ..events import START


def learnt_encoding(
    covariates: str | tuple[str, ...],
    frame: pd.DataFrame,
    origin: Origin,
    sharded: bool,
    expected: tuple[str, ...] = (),
    prefix: str = "coef_",
) -> Encoding:
    """`Encoding.learnt`, with the levels of all shards."""
    encoding = Encoding.learnt(
        covariates, frame, origin, expected, prefix, _shared_levels if sharded else None
    )
    if sharded and encoding.formula and (len(merged([repr(encoding.names)], True)) > 1 or learns(covariates)):
        raise ModelError(
            "This formula would mean something else on each shard. Build its columns beforehand."
        )
    return encoding


def _shared_levels(column: pd.Series, origin: Origin) -> list | None:
    """Those of all shards. A shard whose column is numeric takes part too, since another's may not be."""
    levels = levels_of(column, origin)
    check_filled(column, origin)  # a blank column has no type of its own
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


def at_zero(missing: list[str], coefficients: tuple[str, ...]) -> tuple[dict[str, float], str]:
    """For covariates that a process was not given: those of its baseline system, and a note that says so."""
    for name in missing:
        if name not in coefficients:
            raise ModelError(
                f"The model needs the covariate {name!r}: give covariates={{{name!r}: ...}} (--set)."
            )
    return dict.fromkeys(missing, 0.0), f"No value was given for {', '.join(missing)}, so 0 is assumed."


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
        encoding = learnt_encoding(covariates, *(by_row if varying else by_system), fleet.sharded, expected)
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
    refuse_collinear(x.covariance[np.ix_(free, free)], np.array(encoding.names)[free])

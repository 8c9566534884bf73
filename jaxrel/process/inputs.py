"""From the columns that a model's parts read to the numbers that the kernels take."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ..data.calendar import YEAR
from ..data.fleet import Fleet
from ..data.origin import Origin
from ..data.terms.encoding import Encoding, columns_of
from ..engine.packing.inputs import Inputs, Pools
from ..errors import DataError
from ..models.inputs import CALENDAR, EVENT_OF, RETIREMENT_TERMS, Input
from ..models.protocol.by import OTHERS, type_name
from ..models.structure import Formula, Structure
from .covariates import learnt_encoding, varies
from .row_columns import NOUNS, Events, columns_needed, logged_columns


@dataclass(frozen=True, eq=False)
class Learnt:
    """What a model took from the log that it first met, and keeps for any other data."""

    covariates: Encoding | None = None
    formulas: Mapping[str, Encoding] = field(default_factory=dict)  # by varied parameter
    events: Events = field(default_factory=dict)
    held: frozenset[str] = frozenset()  # the columns that events read, and that belonged to the system
    plain: frozenset[str] = frozenset()  # the log's columns, if each of its systems was one unit


def read_inputs(
    structure: Structure, fleet: Fleet, learnt: Learnt | None
) -> tuple[Structure, Inputs, Learnt]:
    """Without `learnt`, the formulas' terms are learnt from this fleet, and put into the structure."""
    frames, events = logged_columns(structure, fleet, learnt.events if learnt else {})
    if learnt is None:
        formulas = {
            each.parameter: _encoding(each, frames[needed], fleet.origin, fleet.sharded)
            for each, needed in structure.formulas()
        }
        vary = tuple(each._replace(names=formulas[each.parameter].names) for each in structure.vary)
        seen = [role for role, kind in EVENT_OF.items() if role in frames and (fleet.kind == kind).any()]
        kept = frozenset(name for role in seen for name in frames[role] if name not in events.get(role, ()))
        structure, learnt = replace(structure, vary=vary), Learnt(None, formulas, events, kept)
    for role in frames.keys() & EVENT_OF.keys():
        # Other rows only copy an event's values, so the events go first, for an error to point at one.
        if len(like := np.flatnonzero(fleet.kind == EVENT_OF[role])):
            own = {role: frames[role].take(like).reset_index(drop=True)}
            encoded_inputs(structure, learnt, own, fleet.origin.take(like), len(like))
    values = encoded_inputs(structure, learnt, frames, fleet.origin, len(fleet.time))
    if "history year" in structure.reads:
        values[:, : len(CALENDAR)] = years_of(fleet)
    held = [
        column
        for needed, frame in frames.items()
        for name, column in frame.items()
        if name not in events.get(needed, ())
    ]
    changing = fleet.downtime is not None or any(varies(column, fleet.offsets[:-1]) for column in held)
    return structure, replace(Inputs.of(values, fleet.sharded), changing=changing), learnt


def years_of(fleet: Fleet) -> np.ndarray:
    """By row, the two numbers of `CALENDAR`. Downtime moves a system's age 0 on."""
    if fleet.calendar is None or np.isnan(fleet.calendar.zero).any():
        raise DataError(
            f"The model reads the date, and {fleet.origin.name} does not give one for every system. Use a "
            "dated log, and to simulate give one as like=."
        )
    pace = fleet.calendar.unit_seconds / YEAR
    first = 1970 + fleet.calendar.zero[fleet.owner] / YEAR + (fleet.elapsed() - fleet.time) * pace
    return np.column_stack([first, np.full(len(first), pace)])


def _encoding(formula: Formula, frame: pd.DataFrame, origin: Origin, sharded: bool) -> Encoding:
    own = frame[list(columns_of(formula.terms))]
    encoding = learnt_encoding(formula.terms, own, origin, sharded, formula.names, formula.prefix)
    if not encoding.names and formula.parameter == RETIREMENT_TERMS:
        raise DataError(f"{', '.join(own)} is the same on every row. Leave it out of the Retirement.")
    if not encoding.names:
        raise DataError(
            f"{', '.join(own)} is the same on every row, so {formula.parameter} cannot vary with it. Leave "
            "it out of vary."
        )
    return encoding


def encoded_inputs(
    structure: Structure,
    learnt: Learnt | None,
    frames: Mapping[str, pd.DataFrame],
    origin: Origin,
    n_rows: int,
) -> np.ndarray:
    """A row for each row of `frames`. NaN for the calendar, and for inputs that are needed on other rows."""
    values = np.full((n_rows, len(structure.inputs)), np.nan)
    for at, each in enumerate(structure.inputs):
        if each.kind in ("column", "type") and each.needed in frames:
            encode = _numbers if each.kind == "column" else _types
            values[:, at] = encode(each, frames[each.needed][each.source], origin)
    for formula, needed in structure.formulas():
        if needed in frames:
            frame, places = frames[needed], list(map(structure.inputs.index, formula.inputs(needed)))
            encoding = (
                learnt.formulas[formula.parameter] if learnt else _encoding(formula, frame, origin, False)
            )
            values[:, places] = encoding.matrix(frame, origin)
    return values


def _numbers(wanted: Input, column: pd.Series, origin: Origin) -> np.ndarray:
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    origin.refuse(
        ~np.isfinite(numbers),
        f"{wanted.source!r} is missing or not a finite number, and a part of the model reads it. Correct it. "
        "For a column of words, use jaxrel.By or vary=.",
    )
    return numbers


def _types(wanted: Input, column: pd.Series, origin: Origin) -> np.ndarray:
    codes, found = pd.factorize(column)
    names, others = (
        list(map(type_name, found)),
        wanted.detail.index(OTHERS) if OTHERS in wanted.detail else -1,
    )
    places = np.array([*(wanted.detail.index(n) if n in wanted.detail else others for n in names), others])[
        codes
    ]
    if (places < 0).any():
        unknown = ", ".join([repr(name) for name in names if name not in wanted.detail][:10]) or "a blank"
        problem = (
            f"{wanted.source!r} holds a type of {NOUNS[wanted.needed]} that the model gives no effect: "
            f"{unknown}. It has {', '.join(wanted.detail)}. Add the type to By, or {OTHERS!r} for all others."
        )
        origin.refuse(places < 0, problem)
    return places


def pools_of(
    structure: Structure, learnt: Learnt | None, events: Events, held: Mapping[str, pd.Series]
) -> Pools:
    """`held` has the other columns, of which a formula needs some value before it will encode any."""
    pools: dict[str, np.ndarray] = {}
    for role, names in columns_needed(structure).items():
        if drawn := [name for name in names if role in events and name in events[role]]:
            others = {name: held[name].dropna().iloc[0] for name in names if name not in drawn}
            frame = events[role][drawn].assign(**others)
            origin = Origin(f"the {NOUNS[role]}s to draw from", frame.index)
            values = encoded_inputs(structure, learnt, {role: frame}, origin, len(frame))
            pools[role] = np.where(_made_from(structure, learnt, role, frame, drawn), values, np.nan)
    return Pools(*map(pools.get, EVENT_OF))


def _made_from(
    structure: Structure, learnt: Learnt | None, role: str, frame: pd.DataFrame, columns: list[str]
) -> np.ndarray:
    """Which inputs depend on these columns."""
    found = np.array([each.kind != "term" and each.source in columns for each in structure.inputs])
    origin = Origin("the events", frame.index)
    for (formula, needed), varied in zip(structure.formulas(), structure.varied, strict=False):
        if needed == role:
            encoding = learnt.formulas[varied.name] if learnt else _encoding(formula, frame, origin, False)
            own = [name for name in columns if name in encoding.levels]
            found[[varied.inputs[at] for at in encoding.made_from(own)]] = True
    return found

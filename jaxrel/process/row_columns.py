"""Which columns of the log a model's parts read, and on which rows.

A column that a repair or a PM reads either belongs to the event, like the crew that did the job, or is held
by the system, like its depot. A simulated event draws the first kind from like events, and keeps the second.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..data.fleet import Fleet
from ..data.terms.encoding import columns_of
from ..data.terms.formula import columns_by_term
from ..events import START
from ..models.inputs import EVENT_OF, calls_for
from ..models.protocol.by import OTHERS
from ..models.structure import Structure
from .covariates import varies

Events = Mapping[str, pd.DataFrame]  # by role, `repair` or `pm`: the events' own columns, a row an event

NOUNS = {"repair": "failure", "pm": "PM"}
_CONVINCING = 10  # repeats; with two values equally likely, chance gives as many once in a thousand logs
_MOST_EVENTS = 16_000  # kept to draw from; more would not change a simulation


def columns_needed(structure: Structure) -> dict[str, list[str]]:
    """By the rows that they are needed on: see `Input.needed`."""
    pairs = [(each.needed, each.source) for each in structure.inputs if each.kind in ("column", "type")]
    pairs += [(needed, name) for each, needed in structure.formulas() for name in columns_of(each.terms)]
    return {needed: list(dict.fromkeys(str(n) for own, n in pairs if own == needed)) for needed, _ in pairs}


def columns_read(structure: Structure) -> list[str]:
    """All that a model reads, as covariates or through its parts."""
    read = (name for own in columns_needed(structure).values() for name in own)
    return list(dict.fromkeys([*columns_of(structure.terms), *read]))


def drawable(structure: Structure, role: str, held: set[str]) -> list[str]:
    """The columns that events of this role can draw by themselves, beside those known to be `held`."""
    needed = columns_needed(structure)
    held = held | {*columns_of(structure.terms), *needed.get("interval", ()), *needed.get("system", ())}
    terms = [
        own for each, rows in structure.formulas() if rows == role for own in columns_by_term(each.terms)
    ]
    # A term such as skill:depot cannot be drawn apart from the system, so neither can its columns.
    while mixed := {name for own in terms if held.intersection(own) for name in own} - held:
        held |= mixed
    return [name for name in needed.get(role, ()) if name not in held]


def default_events(structure: Structure, role: str) -> pd.DataFrame:
    """With no log to go by, each type of a `By` is as likely."""
    types = {
        each.source: each.detail for each in structure.inputs if (each.kind, each.needed) == ("type", role)
    }
    return pd.DataFrame({name: list(own) for name, own in types.items()})


def logged_columns(
    structure: Structure, fleet: Fleet, known: Events
) -> tuple[dict[str, pd.DataFrame], Events]:
    """The needed columns with a value on every row, by where they are needed; and the log's events.

    `known` are another log's events, which stand in where this one has none.
    """
    frames, events = {}, {}
    for needed, names in columns_needed(structure).items():
        if needed in EVENT_OF:
            frames[needed], events[needed] = _of_events(structure, fleet, needed, known)
            continue
        frames[needed] = pd.DataFrame({name: _watched(fleet, name) for name in names})
        for name, column in frames[needed].items() if needed == "system" else ():
            codes = pd.factorize(column)[0]
            fleet.origin.refuse(
                (codes != codes[fleet.offsets[:-1]][fleet.owner]) & (codes >= 0),
                f"{name!r} changes within a system, and a parameter of the baseline, the scale or the "
                "frailty can only follow columns that do not, as can retirement. Make it a covariate of the "
                "failures, or use each system's mean.",
            )
    return frames, {role: own for role, own in events.items() if own.size}


def _watched(fleet: Fleet, name: str) -> pd.Series:
    """Nothing was seen before a `start`, so that row takes the next one's value."""
    rows = np.arange(len(fleet.time))
    rows += (fleet.kind == START) & (rows != fleet.last[fleet.owner])
    return fleet.column(name, "the model").take(rows).reset_index(drop=True)


def _of_events(
    structure: Structure, fleet: Fleet, role: str, known: Events
) -> tuple[pd.DataFrame, pd.DataFrame]:
    like, defaults = np.flatnonzero(calls_for(role, fleet.kind)), default_events(structure, role)
    stand_ins = {name: own[name].iloc[0] for own in (defaults, known.get(role, defaults)) for name in own}
    columns, held = {}, set()
    for name in columns_needed(structure)[role]:
        if not len(like) and name in stand_ins and name not in fleet.columns:
            columns[name] = pd.Series(stand_ins[name], pd.RangeIndex(len(fleet.time)))
            continue
        column = columns[name] = _watched(fleet, name)
        blank = column.isna().to_numpy()
        if not blank.any():
            held |= set() if varies(column, fleet.offsets[:-1]) else {name}
        elif name in defaults and OTHERS in defaults[name].tolist():
            columns[name] = column.astype(object).mask(blank, OTHERS)
        elif len(like):
            noun = NOUNS[role]
            problem = f"the {noun} has no {name!r}, which the model reads. Fill it in for every {noun}."
            fleet.origin.refuse(blank & calls_for(role, fleet.kind), problem)
            held |= {name} if _repeats(column[~blank], fleet.owner[~blank]) else set()
        else:
            columns[name] = pd.Series(stand_ins.get(name, 0.0), column.index)
    own = drawable(structure, role, held)
    if len(like):
        # Other rows may hold anything, or nothing. They take a like event's value, which no formula refuses.
        nearest = _nearest(like, fleet.owner)
        for name in [name for name, column in columns.items() if name in own or column.isna().any()]:
            columns[name] = columns[name].take(nearest).reset_index(drop=True)
    frame = pd.DataFrame(columns)
    some = like[np.unique(np.linspace(0, len(like) - 1, min(len(like), _MOST_EVENTS)).round().astype(int))]
    return frame, frame[own].take(some).reset_index(drop=True)


def _repeats(values: pd.Series, owner: np.ndarray) -> bool:
    """Whether each system's events all have one value, too often for that to be chance."""
    heads = np.flatnonzero(np.diff(owner, prepend=-1))
    return len(owner) - len(heads) >= _CONVINCING and not varies(values, heads)


def _nearest(like: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """For every row, the next of `like` in its system, or else the one before."""
    after = np.searchsorted(like, np.arange(len(owner)))
    following, previous = like.take(after, mode="clip"), like.take(after - 1, mode="clip")
    return np.where(owner[following] == owner, following, previous)

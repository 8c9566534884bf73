"""Columns whose names only suggest usage or cost. They are taken if their values agree, and never refused."""

from dataclasses import replace

import numpy as np

from ...events import END
from ..options import NONE, Options, option
from ..table import key, listed
from .faults import refuse_infinite_costs
from .log import Log
from .names import LIKELY


def with_likely_columns(log: Log, options: Options) -> Log:
    """For a log of ages, with its further columns typed, before any row is added."""
    for role, doubt in (("usage", _not_a_meter), ("cost", _not_a_cost)):
        table = log.table
        found = [name for name in table.names if key(name) in LIKELY[role]]
        if not found or getattr(log, role) is not None or getattr(options, role) is not None:
            continue
        name, cells = found[0], table.frame[found[0]]
        if len(found) > 1:
            table.note(f"Any of {listed(found)} could be the {role}, so none was. {option(role)} names one.")
            continue
        values = cells.to_numpy(float, na_value=np.nan) if cells.dtype.kind in "iuf" else np.array(np.nan)
        if role == "cost" and values.ndim:
            refuse_infinite_costs(log, name, values)
        numeric = np.isfinite(values).any() and not np.isinf(values).any()
        if reason := doubt(log, values) if numeric else "it is not a column of numbers":
            table.note(
                f"Column {name!r} was not taken as the {role}: {reason}. {option(role, name)} takes it."
            )
            continue
        table.note(f"Took column {name!r} as the {role}; if it is not, set {option(role, NONE)}.")
        log.headings[role] = name
        if role == "usage":  # the column also stays, as the covariate that it may be meant for
            log = replace(log, usage=values)
        else:
            log = replace(log, cost=values, table=table.without([name]))
    return log


def _steps(log: Log, values: np.ndarray) -> np.ndarray:
    """The changes from each of a system's values to its next."""
    owner = log.owner()
    order = np.lexsort((values, log.time, owner))
    order = order[~np.isnan(values[order]) & (log.kind[order] >= 0)]
    return np.diff(values[order])[np.diff(owner[order]) == 0]


def _not_a_meter(log: Log, values: np.ndarray) -> str:
    steps = _steps(log, values)
    if (steps < 0).any():
        return "it falls within a system, and usage is cumulative"
    if not steps.any():
        return "it never rises within a system"
    return "it is above 0 at age 0, and usage counts from there" * bool((values[log.time == 0] > 0).any())


def _not_a_cost(log: Log, values: np.ndarray) -> str:
    of_the_system = (values[log.kind == END] > 0).any() and not _steps(log, values).any()
    return "it is the same on all of a system's rows, its `end` too" * bool(of_the_system)

"""Steps that add or remove rows. Each says in the notes what it did."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...errors import DataError
from ...events import END, FAILURE, PM, READING
from .. import limits
from ..options import NONE, option
from ..table import counted
from .log import Log


def expand_quantities(log: Log, count: np.ndarray, column: str) -> Log:
    """A failure row with quantity n becomes n tied failures, which share its cost."""
    failed = log.kind == FAILURE
    other = f"or set {option('count_column', NONE)} if it does not count failures"
    log.origin.refuse(
        failed & ~((count >= 0) & (count == np.floor(count)) & np.isfinite(count)),
        f"{column!r} is missing, negative or not whole. Give the number of failures at that time, {other}.",
    )
    log.origin.refuse(
        (log.kind == END) & (count > 1),
        f"{column!r} is over 1 on an `end` row. Give each system its own `end`, with no failures on it, "
        f"{other}.",
    )
    copies = np.where(failed, np.maximum(count, 1), 1)
    limits.check(log.origin.name, "rows", copies.sum(), limits.ROWS, f"Correct {column!r}, {other}.")
    if not (failed & (count != 1)).any():
        return replace(log, count=None)
    log.table.note(
        f"Column {column!r} was read as the number of failures at each time: {counted(failed.sum(), 'row')} "
        f"gave {counted(int(count[failed].sum()), 'failure')}. Set {option('count_column', NONE)} to count "
        f"each row once, or name the time column in {option('stop')} if they are counts since the last row."
    )
    kind = np.where(failed & (count == 0), np.int8(READING), log.kind)
    log = replace(log, kind=kind, count=None, cost=None if log.cost is None else log.cost / copies)
    return log.take(np.repeat(np.arange(len(kind)), copies.astype(np.int64)))


def merge_ties(log: Log) -> Log:
    """A system's failures at one time, or on one date, become the first of them. So do its PMs."""
    owner, when = pd.factorize(log.system)[0], log.time if log.day is None else log.day
    order = np.lexsort((log.time, log.kind, owner))
    repeats = np.isin(log.kind[order], (FAILURE, PM))
    repeats[0] = False
    for values in (owner[order], log.kind[order], when[order]):
        repeats[1:] &= values[1:] == values[:-1]
    merged = log.kind[order[repeats]]
    log.table.note(
        f"Merged {_failures_and_pms(merged)} into an earlier one of the same system "
        f"{'at the same time' if log.day is None else 'on the same day'}"
        f"{', adding up their costs' * (log.cost is not None)}."
    )
    heads = np.flatnonzero(~repeats)
    back = np.argsort(order[heads])
    kept = log.take(order[heads][back])
    if log.cost is not None:
        cost = log.cost[order]
        known = np.logical_or.reduceat(~np.isnan(cost), heads)
        kept.cost = np.where(known, np.add.reduceat(np.where(np.isnan(cost), 0, cost), heads), np.nan)[back]
    if log.usage is not None and kept.usage is not None:
        kept.usage = np.where(
            np.isnan(kept.usage), np.fmin.reduceat(log.usage[order], heads)[back], kept.usage
        )
    return kept


def drop_age_zero(log: Log) -> Log:
    at_zero = (log.time == 0) & np.isin(log.kind, (FAILURE, PM))
    if at_zero.all():
        raise DataError(
            f"{log.origin.name}: every event is at age 0, so {option('drop_age_zero', True)} leaves nothing. "
            f"Check {option('system')} and {option('time')}."
        )
    kept = log.take(np.flatnonzero(~at_zero))
    lost = log.systems_lost(kept)
    systems = f", and with them {counted(lost, 'system')} that had no other row" if lost else ""
    log.table.note(f"Dropped {_failures_and_pms(log.kind[at_zero])} at age 0{systems}.")
    if log.usage is not None and (log.usage[at_zero] > 0).any():
        log.table.note(
            "Some of them had usage above 0, which a usage scale now takes as used after age 0. Subtract "
            "each system's reading at age 0 first."
        )
    return kept


def _failures_and_pms(kind: np.ndarray) -> str:
    pms = int((kind == PM).sum())
    return counted(len(kind) - pms, "failure") + (f" and {counted(pms, 'PM')}" if pms else "")

"""Steps that add or remove rows. Each says in the notes what it did."""

from dataclasses import replace

import numpy as np

from ...errors import DataError
from ...events import END, FAILURE, PM, READING
from .. import limits
from ..alerts import WARNING
from ..cells.durations import one_duration
from ..options import NONE, Options, option
from ..table import counted, listed
from .log import Log


def expand_quantities(log: Log, count: np.ndarray, column: str, options: Options) -> Log:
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
        del log.headings["count"]
        return replace(log, count=None)
    by_period = f"read them as such with {option('stop', log.headings['time'])}"
    periodic = _counts_periods(log, count, failed)
    merging = options.merge_ties or options.merge_within is not None
    if periodic and merging:
        raise DataError(
            f"{log.origin.name}: {column!r} looks like the number of failures in each period, and merging "
            f"would leave only one of each. Do not merge, and {by_period}."
        )
    doubtful = periodic or (merging and "event" not in log.headings)
    log.table.note(
        f"{WARNING * doubtful}Column {column!r} was read as the number of failures at each time: "
        f"{counted(failed.sum(), 'row')} gave {counted(int(count[failed].sum()), 'failure')}. If they are "
        f"counts since the row before, {by_period}."
        + f" To count each row once, set {option('count_column', NONE)}."
        * (not doubtful)
    )
    kind = np.where(failed & (count == 0), np.int8(READING), log.kind)
    log = replace(log, kind=kind, count=None, cost=None if log.cost is None else log.cost / copies)
    log.down = None if log.down is None else log.down / copies
    return log.take(np.repeat(np.arange(len(kind)), copies.astype(np.int64)))


def _counts_periods(log: Log, count: np.ndarray, failed: np.ndarray) -> bool:
    """Whether the rows come at regular steps, or record that nothing failed, as no log of events does."""
    if log.period in ("month", "year") or ((count[failed] == 0).any() and "event" not in log.headings):
        return True
    owner, time = log.owner()[failed], log.time[failed]
    order = np.lexsort((time, owner))
    steps = np.diff(time[order])[np.diff(owner[order]) == 0]
    # Calendar months differ in length by a tenth.
    return bool(len(steps) > 2 and steps.min() > 0 and np.mean(steps < 1.11 * steps.min()) > 0.75)


def merge_ties(log: Log, options: Options) -> Log:
    """A system's failures at one time, on one date or close together become the first. So do its PMs."""
    owner = log.owner()
    order = np.lexsort((log.time, log.kind, owner))
    repeats = np.isin(log.kind[order], (FAILURE, PM))
    repeats[0] = False
    for values in (owner[order], log.kind[order]):
        repeats[1:] &= values[1:] == values[:-1]
    by_day = log.day is not None and options.merge_ties
    close = np.diff((log.day if by_day and log.day is not None else log.time)[order]) == 0
    when = "on the same day" if by_day else "at the same time"
    if options.merge_within is not None:
        window = one_duration(options.merge_within, "merge_within", log.unit)
        if np.isnan(window):
            raise DataError(
                f"{option('merge_within')} is a length of time, such as 2 or '30 minutes'; got "
                f"{options.merge_within!r}."
            )
        close |= np.diff(log.time[order]) <= window * (1 + 1e-9)  # rounding must not split a burst
        when = f"that came at most {window:.4g} {log.unit or 'time units'} before"
    repeats[1:] &= close
    log.table.note(
        f"Merged {_failures_and_pms(log.kind[order[repeats]])} into an earlier one of the same system {when}"
        f"{', adding up their costs' * (log.cost is not None)}."
    )
    return merged(log, order, repeats)


def merged(log: Log, order: np.ndarray, repeats: np.ndarray) -> Log:
    """In this order of the rows, each of the `repeats` joins the one before. Costs and downtime add up."""
    heads = np.flatnonzero(~repeats)
    back = np.argsort(order[heads])
    kept = log.take(order[heads][back])
    if log.cost is not None:
        cost = log.cost[order]
        known = np.logical_or.reduceat(~np.isnan(cost), heads)
        kept.cost = np.where(known, np.add.reduceat(np.where(np.isnan(cost), 0, cost), heads), np.nan)[back]
    if log.down is not None:
        kept.down = np.add.reduceat(log.down[order], heads)[back]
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
    lost = log.system[log.alone(at_zero)].unique()
    systems = (
        f", and with them {counted(len(lost), 'system')} that had no other row ({listed(lost, 3)}). To keep "
        f"such systems, say how long they were observed with {option('observed_until')}"
    ) * bool(len(lost))
    log.table.note(
        f"{WARNING * bool(systems)}Dropped {_failures_and_pms(log.kind[at_zero])} at age 0{systems}."
    )
    if log.down is not None and log.down[at_zero].any():  # the downtime stays, so that later dates hold
        stays = at_zero & (log.down > 0) & ~log.alone(at_zero)
        cost = None if log.cost is None else np.where(stays, 0.0, log.cost)
        log, at_zero = (
            replace(log, kind=np.where(stays, np.int8(READING), log.kind), cost=cost),
            at_zero & ~stays,
        )
    kept = log.take(np.flatnonzero(~at_zero))
    if log.usage is not None and (log.usage[at_zero] > 0).any():
        log.table.note(
            "Some of them had usage above 0, which a usage scale now takes as used after age 0. Subtract "
            "each system's reading at age 0 first."
        )
    return kept


def _failures_and_pms(kind: np.ndarray) -> str:
    pms = int((kind == PM).sum())
    return counted(len(kind) - pms, "failure") + (f" and {counted(pms, 'PM')}" if pms else "")

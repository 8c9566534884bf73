"""A fleet as the arrays of a partial likelihood."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...data.fleet import Fleet
from ...data.terms.encoding import Encoding, columns_of
from ...data.views.arrays import run_heads
from ...data.views.risk_sets import Spans, count_risk_sets
from ...errors import DataError, ModelError
from .clocks import Intervals, failure_numbers, intervals_of, numbered, strata_of
from .risk import Risk

KINDS = {
    "andersen-gill": "Andersen-Gill",
    "pwp-total": "Prentice-Williams-Peterson, in total time",
    "pwp-gap": "Prentice-Williams-Peterson, in gap time",
}
NUMBER = "failure"  # what the strata of PWP are called


@dataclass(frozen=True, eq=False)
class Design:
    """A cell is one failure age in one stratum. Cells are sorted by stratum, then age."""

    fleet: Fleet
    kind: str
    encoding: Encoding
    centre: np.ndarray  # what was taken off the covariates: their mean over the failures
    risk: Risk
    age: np.ndarray  # by cell
    stratum: np.ndarray  # by cell
    span_stratum: np.ndarray
    labels: pd.Index | None  # of the strata
    last_age: np.ndarray  # the greatest observed, by stratum
    pool_from: int | None
    at_entry: int  # see `Intervals`

    @cached_property
    def copies(self) -> np.ndarray:
        """By system: the clusters that it stands for. A cohort is one: its units cannot be told apart."""
        return self.fleet.sizes if self.fleet.lumped else np.ones(self.fleet.n_systems)

    @property
    def n_clusters(self) -> int:
        return round(self.copies.sum())

    def products(self, by_system: np.ndarray) -> np.ndarray:
        """The sum over clusters of each one's outer product. Systems are the last axis."""
        return (by_system / self.copies) @ by_system.T


def design_of(
    fleet: Fleet,
    terms: str | tuple[str, ...],
    kind: str,
    strata: tuple[str, ...],
    pool_from: int | None,
    ties: str,
) -> Design:
    _check_failures(fleet, kind, ties)
    intervals = intervals_of(fleet, kind == "pwp-gap")
    rows = intervals.rows
    by = strata_of(fleet, rows, strata)
    if kind != "andersen-gill":
        numbers, pool_from = failure_numbers(fleet, rows, pool_from)
        by[NUMBER + " number" * (NUMBER in by)] = pd.Series(numbers)
    stratum, labels = numbered(by, len(rows))
    columns = {name: fleet.column(name, "a covariate") for name in columns_of(terms)}

    # Rows that follow each other with nothing changed are one span, which is most of the speed.
    opens = run_heads(fleet.owner[rows]) | run_heads(stratum)
    opens[1:] |= intervals.first[1:] != intervals.stop[:-1]
    for column in [*columns.values(), *([] if fleet.units is None else [pd.Series(fleet.units)])]:
        opens |= run_heads(_comparable(column, rows))
    heads = np.flatnonzero(opens)
    frame = pd.DataFrame({name: each.array.take(rows[heads]) for name, each in columns.items()}, copy=False)
    origin = fleet.origin.take(rows[heads])
    encoding = Encoding.learnt(terms, frame, origin)
    _check_levels(encoding)
    x = np.ascontiguousarray(encoding.matrix(frame, origin).T)

    failed = np.flatnonzero(intervals.failures > 0)
    span, amount = np.cumsum(opens)[failed] - 1, intervals.failures[failed]
    centre = x @ np.bincount(span, amount, len(heads)) / amount.sum()
    x -= centre[:, None]
    tails = np.append(heads[1:], len(rows)) - 1
    age, of_cell, cell, first, stop = _cells(intervals, stratum, failed, heads, tails)
    spans = Spans(fleet.owner[rows[heads]], first, stop, len(age))
    units = None if fleet.units is None else fleet.units[rows[heads]]
    risk = Risk(spans, x, span, cell, amount, fleet.n_systems, ties == "efron", units)
    last_age = np.zeros(1 if labels is None else len(labels))
    np.maximum.at(last_age, stratum[tails], intervals.end[tails])
    about = labels, last_age, pool_from, intervals.at_entry
    return Design(fleet, kind, encoding, centre, risk, age, of_cell, stratum[heads], *about)


def _cells(
    intervals: Intervals, stratum: np.ndarray, failed: np.ndarray, heads: np.ndarray, tails: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Each cell's age and stratum; each failure's cell; and the range of cells that each span covers."""
    ages, cell = intervals.ages, intervals.stop[failed] - 1
    first, stop = intervals.first[heads], intervals.stop[tails]
    if not stratum.any():
        return ages, np.zeros(len(ages), np.intp), cell, first, stop
    keys, cell = np.unique(stratum[failed] * len(ages) + cell, return_inverse=True)
    first, stop = (np.searchsorted(keys, stratum[heads] * len(ages) + each) for each in (first, stop))
    return ages[keys % len(ages)], keys // len(ages), cell, first, stop


def _comparable(column: pd.Series, rows: np.ndarray) -> np.ndarray:
    plain = isinstance(column.dtype, np.dtype) and column.dtype != object
    values = column.to_numpy() if plain else pd.factorize(column)[0]
    return values if len(rows) == len(values) else values[rows]


def _check_levels(encoding: Encoding) -> None:
    for name, levels in encoding.levels.items():
        if not encoding.made_from([name]) or (levels is not None and len(levels) < 2):
            raise DataError(
                f"The covariate {name!r} is the same on every row, so its effect cannot be told from the "
                "baseline. Leave it out."
            )


def _check_failures(fleet: Fleet, kind: str, ties: str) -> None:
    name = fleet.origin.name
    if not fleet.n_failures:
        raise DataError(
            f"{name} has no failures, so there is nothing to fit. Check its event column, or map your words "
            "with event_map= (--event-map)."
        )
    if fleet.is_pooled and kind != "andersen-gill":
        raise ModelError(
            f"{name} holds cohorts, and {kind} needs to know which unit had each failure. Use "
            "kind='andersen-gill'."
        )
    if not fleet.has_counts:
        return
    if kind != "andersen-gill" or ties != "breslow":
        raise ModelError(
            f"{name} holds only counts, and {f'ties={ties!r}' if kind == 'andersen-gill' else kind} needs "
            "the time of each failure. Use kind='andersen-gill' with ties='breslow'."
        )
    if not count_risk_sets(fleet, None).exact:
        raise DataError(
            f"{name} holds counts in intervals that do not line up between systems, so the order of the "
            "failures is unknown. Fit a free shape with Model('spline', covariates=...) (jaxrel fit "
            "--baseline spline) and robust errors."
        )

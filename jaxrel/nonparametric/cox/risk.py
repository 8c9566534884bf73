"""Sums over risk sets, and their transposes. Ties are dealt with here, and nowhere else."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...data.views.risk_sets import Spans
from ...ragged import expand


@dataclass(frozen=True, eq=False)
class Risk:
    """Spans with constant covariates, and the failures within them.

    The likelihood has a factor for each cell under Breslow's rule, and for each failure under Efron's. Of d
    failures in one cell, Efron's k-th factor leaves k / d of each failed system out of the risk set.
    """

    spans: Spans
    x: np.ndarray  # covariates by spans
    span: np.ndarray  # of each entry: the failures of one system at one age
    cell: np.ndarray
    amount: np.ndarray
    n_systems: int
    efron: bool
    units: np.ndarray | None  # by span, where a system stands for many

    @cached_property
    def in_cell(self) -> np.ndarray:
        return np.bincount(self.cell, self.amount, self.spans.n_cells)

    @cached_property
    def in_span(self) -> np.ndarray:
        return np.bincount(self.span, self.amount, self.x.shape[1])

    @cached_property
    def _splits(self) -> bool:
        return self.efron and bool(self.in_cell.max() > 1)

    @cached_property
    def factor_cell(self) -> np.ndarray:
        cells = np.arange(self.spans.n_cells)
        return np.repeat(cells, self.in_cell.astype(np.intp)) if self._splits else cells

    @cached_property
    def power(self) -> np.ndarray:
        """The failures that each factor stands for."""
        return np.ones(len(self.factor_cell)) if self._splits else self.in_cell

    @cached_property
    def _gone(self) -> np.ndarray:
        tied = self.in_cell.astype(np.intp)
        return expand(np.zeros_like(tied), tied) / tied[self.factor_cell]

    @cached_property
    def _failed(self) -> np.ndarray | float:
        """By entry: the share of its units that failed, if each failure is another unit's."""
        return 1.0 if self.units is None else np.minimum(self.amount / self.units[self.span], 1.0)

    @cached_property
    def at_risk(self) -> np.ndarray:
        """Units, by cell."""
        return self.spans.by_cell(self.units)

    def by_factor(self, values: np.ndarray) -> np.ndarray:
        """Given a value for each span, its sum over each factor's risk set."""
        sums = self.spans.by_cell(values)
        if not self._splits:
            return sums
        failed = np.bincount(self.cell, values[self.span] * self._failed, len(sums))
        return sums[self.factor_cell] - self._gone * failed[self.factor_cell]

    def by_span(self, values: np.ndarray) -> np.ndarray:
        """Given a value for each factor, its sum over the risk sets that each span is in."""
        if not self._splits:
            return self.spans.by_span(values)
        whole, gone = (np.bincount(self.factor_cell, each) for each in (values, values * self._gone))
        return self.spans.by_span(whole) - np.bincount(
            self.span, gone[self.cell] * self._failed, self.x.shape[1]
        )

    def at_failures(self, values: np.ndarray) -> np.ndarray:
        """Given a value for each factor, its sum over each span's own failures."""
        if self._splits:
            values = np.bincount(self.factor_cell, values) / self.in_cell
        return np.bincount(self.span, self.amount * values[self.cell], self.x.shape[1])

    def by_system(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.spans.owner, values, self.n_systems)

    def coarse(self) -> "Risk":
        """The same likelihood from fewer cells: neighbours with one risk set are joined."""
        spans = self.spans
        if self._splits or 2 * len(spans.first) > spans.n_cells:
            return self
        is_edge = np.zeros(spans.n_cells + 1, bool)
        is_edge[spans.first] = is_edge[spans.stop] = is_edge[0] = True
        joined = np.cumsum(is_edge) - 1
        spans = Spans(spans.owner, joined[spans.first], joined[spans.stop], int(joined[-1]))
        return replace(self, spans=spans, cell=joined[self.cell], efron=False)

    @cached_property
    def careful(self) -> "Risk":
        """The same, for weights so unequal that a running sum would lose the small ones."""
        spans = self.spans
        return replace(self, spans=_Tree(spans.owner, spans.first, spans.stop, spans.n_cells))


class _Tree(Spans):
    """Sums that subtract nothing: a span is made of blocks of 1, 2, 4, ... cells, at most two of a size."""

    @cached_property
    def _levels(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each size, the spans that have such a block, and its position."""
        levels, first, stop = [], self.first, self.stop
        while (live := first < stop).any():
            left, right = (np.flatnonzero(live & (edge & 1 == 1)) for edge in (first, stop))
            levels.append((np.append(left, right), np.append(first[left], stop[right] - 1)))
            first, stop = (first + 1) >> 1, stop >> 1
        return levels

    def by_cell(self, weights: np.ndarray | None = None) -> np.ndarray:
        sums = np.zeros(self.n_cells)
        for level, (spans, blocks) in enumerate(self._levels):
            held = np.bincount(blocks, None if weights is None else weights[spans], (len(sums) >> level) + 1)
            sums += np.repeat(held, 1 << level)[: len(sums)]
        return sums

    def by_span(self, values: np.ndarray) -> np.ndarray:
        sums = np.zeros(len(self.first))
        for spans, blocks in self._levels:
            sums += np.bincount(spans, values[blocks], len(sums))
            values = np.add.reduceat(values, np.arange(0, len(values), 2))
        return sums

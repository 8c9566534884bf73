"""Maximise over a parameter in which the likelihood jumps, by holding it at many values.

A few candidates are all tried. Of many, some are tried first, and then more wherever the profile could still
reach the best so far. Between two values it moves like a random walk with a step at each failure, so the
chance that it reaches a height is that of a Brownian bridge.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...ragged import offsets_of
from ..exchange import total
from ..packing.extent import extent_of
from ..packing.rows import Groups
from .jumps import Candidates, ages_to_try, evenly, movers, sought_ages
from .starts import Constraints, renewing_shares
from .verdict import Cause, Verdict

if TYPE_CHECKING:
    from .search import Search

_ALL_TRIED = 48  # candidates; of more, about half as many are tried first
_NEGLIGIBLE = np.log(1e-4)  # the chance that a stretch which is passed over holds a higher point
_STEPS = 20  # for a candidate. One that needs more lies in a far valley, and its height so far will do.
_MOST_ROWS, _MOST_FITS = 2**23, 2**14  # in one batch


class Scan:
    """The profile likelihood of one parameter, for each group. All groups' candidates lie end to end.

    Attributes:
        tried: The candidates tried so far, in rising order.
        loglik: At each of those, on each side; minus infinity where the fit is of no use.
    """

    def __init__(self, search: "Search", groups: Groups, name: str, params: np.ndarray | None) -> None:
        """`params` has a column for each group, or one for all, near which the other parameters lie."""
        self.search, self.groups, self.name = search, groups, name
        self._sizes = total(groups.reduce(search.packed.rows.lengths), search.packed.rows.sharded)
        self._spikes = _spikes(search, groups, name)
        each = self._candidates(params)
        self.possible = np.array([len(own.place) > 0 for own in each])
        # A group with nothing to try gets a stand-in, so that it has a verdict to overrule.
        each = [
            own if len(own.place) else Candidates(np.ones((1, own.values.shape[1])), np.zeros(1))
            for own in each
        ]
        self.offsets = offsets_of(np.array([len(own.place) for own in each]))
        self.values, self.place = (np.concatenate(column) for column in zip(*each, strict=True))
        self.tried = np.concatenate(
            [first + _first(own.place) for first, own in zip(self.offsets, each, strict=False)]
        )
        if params is None:
            middle = self.values[(self.offsets[:-1] + self.offsets[1:]) // 2, -1]
            params = self.holding(np.arange(len(groups)), middle).cold(groups).params
        near = np.broadcast_to(params, (len(params), len(groups)))[:, self.owner(self.tried)]
        self.loglik, self._jump, self._params = self._fitted(self.tried, near)

    def owner(self, candidates: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.offsets, candidates, "right") - 1

    def holding(self, owner: np.ndarray, values: np.ndarray, steps: int | None = None) -> "Search":
        """The search for copies of these groups, each with the parameter at its value."""
        given = self.search.constraints
        fixed = {name: each[owner] if np.ndim(each) else each for name, each in given.fixed.items()}  # type: ignore[index]
        return self.search.under(replace(given, fixed=fixed | {self.name: values}), steps)

    def refine(self, slack: float = 0.0) -> "Scan":
        """Until the peak is known, and then the outermost values that come within `slack` of it."""
        while len(cells := self._open(0.0)) or len(cells := self._open(slack)):
            first, width = self.tried[cells], np.diff(self.tried)[cells]
            new, which = np.unique(
                first[:, None] + np.maximum(width[:, None] * [1, 2] // 3, 1), return_index=True
            )
            loglik, jump, params = self._fitted(new, self._params[:, cells[which // 2], -1])
            order = np.argsort(np.append(self.tried, new))
            self.tried, self.loglik = (
                np.append(self.tried, new)[order],
                np.vstack([self.loglik, loglik])[order],
            )
            self._jump = np.append(self._jump, jump)[order]
            self._params = np.hstack([self._params, params])[:, order]
        return self

    def best(self) -> tuple[np.ndarray, np.ndarray]:
        """By group, the value at the peak; and the parameters there, as columns."""
        at, side = self._peaks()
        return self.values[self.tried[at], side], self._params[:, at, side]

    def judged(self, verdict: Verdict) -> Verdict:
        """The verdict with the parameter held at its peak, and what the scan adds to it."""
        at, row = self._peaks()[0], self.search.structure.names.index(self.name)
        last = self.tried[at] == self.offsets[1:] - 1
        verdict.on_bound[row] = last | (self.tried[at] == self.offsets[:-1])
        verdict.cause[verdict.on_bound[row] & (verdict.cause == Cause.NONE)] = Cause.ON_BOUND
        verdict.runaway[row] = last & self._spikes
        verdict.cause[verdict.runaway[row]] = Cause.RUNAWAY
        verdict.cause[~self.possible], verdict.loglik[~self.possible] = Cause.NO_LIKELIHOOD, -np.inf
        return verdict

    def _peaks(self) -> tuple[np.ndarray, np.ndarray]:
        owner = self.owner(self.tried)
        at = np.lexsort((-self.loglik.max(axis=1), owner))[np.searchsorted(self.tried, self.offsets[:-1])]
        return at, self.loglik[at].argmax(axis=1)

    def _open(self, slack: float) -> np.ndarray:
        """The positions in `tried` after which the candidates passed over deserve a look."""
        owner, height = self.owner(self.tried), self.loglik.max(axis=1)
        heads, position = np.searchsorted(self.tried, self.offsets[:-1]), np.arange(len(owner))
        with np.errstate(invalid="ignore"):
            short = np.maximum(np.maximum.reduceat(height, heads)[owner] - slack - height, 0)
            width = np.diff(self.tried)
            variance = (
                np.maximum(self._jump[1:], self._jump[:-1]) ** 2 * width
                + np.diff(self.place[self.tried]) ** 2
            )
            product = np.where((short[1:] == 0) | (short[:-1] == 0), 0.0, short[1:] * short[:-1])
            hopeful = -2 * product > _NEGLIGIBLE * variance
        first = np.minimum.reduceat(np.where(short == 0, position, len(owner)), heads)[owner]
        last = np.maximum.reduceat(np.where(short == 0, position, -1), heads)[owner]
        settled = ((first <= position) & (position < last))[:-1]
        return np.flatnonzero(hopeful & (width > 1) & ~settled)

    def _fitted(self, candidates: np.ndarray, near: np.ndarray) -> tuple[np.ndarray, ...]:
        """The log-likelihood, its jump between the sides, and the parameters. A side starts from the last."""
        owner, values = self.owner(candidates), self.values[candidates]
        loglik, params = np.empty(values.shape), np.empty((len(near), *values.shape))
        sound = np.ones(len(owner), bool)
        batch = np.cumsum(np.maximum(self._sizes[owner], _MOST_ROWS // _MOST_FITS)) // _MOST_ROWS
        for part in np.split(np.arange(len(owner)), np.flatnonzero(np.diff(batch)) + 1):
            members, start = self.groups.take(owner[part]), near[:, part]
            for side, held in enumerate(values[part].T):
                start[self.search.structure.names.index(self.name)] = held
                found = self.holding(owner[part], held, _STEPS).warm(members, start)
                usable = np.isfinite(found.verdict.loglik) & (found.verdict.cause != Cause.RUNAWAY)
                sound[part] &= usable & found.verdict.usable
                loglik[part, side] = np.where(usable, found.verdict.loglik, -np.inf)
                params[:, part, side] = start = np.where(usable, found.params, start)
        return loglik, np.ptp(np.where(sound[:, None], loglik, 0.0), axis=1), params

    def _candidates(self, params: np.ndarray | None) -> list[Candidates]:
        search, groups = self.search, self.groups
        structure, given = search.structure, search.constraints
        lower, upper = structure.ranges(given.bounds)[:, structure.names.index(self.name)]
        if self.name not in sought_ages(structure):
            whole = evenly(lower, upper)
            short_of_it = Candidates(whole.values[:-1], whole.place[:-1])
            return [short_of_it if spike else whole for spike in self._spikes]
        vectors = _vectors(structure.names, given, params, len(groups))
        moving = [structure.names.index(name) for name in movers(structure, ())]
        alike = (
            np.unique(vectors[moving].T, axis=0, return_inverse=True)[1] if moving else np.zeros(len(groups))
        )
        found = {}
        for members in (np.flatnonzero(alike == each) for each in np.unique(alike)):
            ages = search.packed.follow(search.space.internal(vectors[:, members[:1]])[:, 0])["age"]
            for group in members:
                systems = groups.systems[groups.offsets[group] : groups.offsets[group + 1]]
                found[int(group)] = ages_to_try(search.packed.rows, ages, systems, lower, upper)
        return [found[group] for group in range(len(groups))]


def _spikes(search: "Search", groups: Groups, name: str) -> np.ndarray:
    """By group: whether tied failures make the likelihood infinite at the parameter's upper end."""
    renews = name in renewing_shares(search.structure) and search.constraints.bounds.get(name, (0, 1))[1] == 1
    return extent_of(search.packed.rows, groups).ties > 0 if renews else np.zeros(len(groups), bool)


def _vectors(names: tuple[str, ...], given: Constraints, params: np.ndarray | None, n: int) -> np.ndarray:
    """Parameters at which to find the virtual ages. Only those that are held matter to these."""
    vectors = np.array(np.broadcast_to(0.5 if params is None else params, (len(names), n)))
    for name, value in given.fixed.items():
        vectors[names.index(name)] = value
    return vectors


def _first(place: np.ndarray) -> np.ndarray:
    if len(place) <= _ALL_TRIED:
        return np.arange(len(place))
    spread = np.searchsorted(place, np.linspace(place[0], place[-1], _ALL_TRIED // 2))
    return np.unique(np.minimum(spread, len(place) - 1))

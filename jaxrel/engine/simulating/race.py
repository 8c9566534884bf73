"""Simulate several failure modes of the same systems together, one failure at a time.

Each mode's next failure is found as if the others did not exist. The earliest happens, every mode is taken to
that time, and all draw afresh. That is exact, since the exposure left to a failure has no memory.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...events import FAILURE, READING, REPAIR, START
from ...models.passage import FOREVER
from ..packing.inputs import with_drawn
from .fleets import SMALLER
from .paths import Duty, Leg, Paths
from .trouble import Trouble
from .work import check_rows

_REVIEW = 16  # failures of each path, between checks on the size of the whole


class Repairs(NamedTuple):
    """The inputs that a mode's repairs draw: a row of `pool`, from among those `of` the mode that failed."""

    pool: np.ndarray
    of: Sequence[np.ndarray]


class Wins(NamedTuple):
    """Failures: the place in the leg of each one's path, its mode, its time into the leg, and its draw."""

    place: np.ndarray
    mode: np.ndarray
    elapsed: np.ndarray
    draw: np.ndarray  # uniform; see `picked`


class Lap(NamedTuple):
    """By mode and path."""

    failures: np.ndarray
    exposure: np.ndarray
    wins: list[Wins]


def picked(of: Sequence[np.ndarray], mode: np.ndarray, draw: np.ndarray) -> np.ndarray:
    """The row that each failure takes, from among those of its mode."""
    sizes = np.array([len(rows) for rows in of])
    return np.concatenate(of)[(np.cumsum(sizes) - sizes)[mode] + (draw * sizes[mode]).astype(int)]


@dataclass
class Race:
    """Each mode has its own `Paths`, all over the same systems and with no outages or pools of failures."""

    modes: Sequence[Paths]
    repairs: Sequence[Repairs | None]
    crossed: bool  # whether a repair acts on every mode
    rng: np.random.Generator
    most: float  # failures, after which a path is in trouble
    budget: np.ndarray  # by path: failures after which it stops
    down: np.ndarray  # by path: time down still to come
    outages: np.ndarray  # by mode: time down after a failure
    trouble: np.ndarray = field(init=False)
    _failures: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        self.trouble, self._failures = np.zeros(len(self.down), np.int8), np.zeros(len(self.down))

    def running(self, paths: np.ndarray) -> np.ndarray:
        return (self._failures[paths] < self.budget[paths]) & (self.trouble[paths] == 0)

    def advance(
        self, paths: np.ndarray, gap: np.ndarray, kinds: Sequence[np.ndarray], duties: Sequence[Duty]
    ) -> Lap:
        """Run `paths` for `gap`. Each mode then meets the event that it has in `kinds`."""
        shape = len(self.modes), len(paths)
        lap, left, spent = Lap(np.zeros(shape), np.zeros(shape), []), gap.astype(float), np.zeros(len(paths))
        live = np.flatnonzero(self.running(paths))
        while len(live):
            which = paths[live]
            idle = np.minimum(self.down[which], left[live])
            self.down[which] -= idle
            left[live] -= idle
            legs = [
                Leg(which, left[live], kind[live], _part(duty, live))
                for kind, duty in zip(kinds, duties, strict=True)
            ]
            waits = np.array([self._wait(mode, leg) for mode, leg in zip(self.modes, legs, strict=True)])
            winner, wait, draw = waits.argmin(axis=0), waits.min(axis=0), self.rng.random(len(live))
            fails = wait < np.inf
            step = np.minimum(wait, left[live])
            self.trouble[which[step >= FOREVER]] = Trouble.ENDLESS
            for at, (mode, leg, repairs) in enumerate(zip(self.modes, legs, self.repairs, strict=True)):
                kind = np.where(winner == at, FAILURE, REPAIR if self.crossed else READING)
                duty = leg.duty
                if repairs is not None:
                    drawn = np.where(fails[:, None], repairs.pool[picked(repairs.of, winner, draw)], np.nan)
                    duty = duty._replace(inputs=with_drawn(duty.inputs, drawn))
                mode.target[which], mode.budget[which] = np.inf, 0
                real = Leg(which, np.where(step < FOREVER, step, 0.0), np.where(fails, kind, leg.kind), duty)
                lap.exposure[at, live] += mode.advance(real).exposure
                self.trouble[which] = np.maximum(self.trouble[which], mode.trouble[which])
            left[live] -= step
            spent[live] += idle + step
            live, which, winner = live[fails], which[fails], winner[fails]
            lap.failures[winner, live] += 1
            lap.wins.append(Wins(live, winner, spent[live], draw[fails]))
            self._failures[which] += 1
            self.down[which] += self.outages[winner]
            self.trouble[which[self._failures[which] > self.most]] = Trouble.TOO_MANY
            live = live[self.running(which)]
            if len(lap.wins) % _REVIEW == 0:
                work = f"{len(self.modes)} modes, with over {self._failures.sum():,.0f} failures so far,"
                check_rows(self._failures.sum(), "simulate", work, SMALLER)
        return lap

    def _wait(self, mode: Paths, leg: Leg) -> np.ndarray:
        """The time to the mode's next failure, or infinity if that is past the leg. No path is moved."""
        which = leg.paths
        condition, trouble = mode.condition[:, which], mode.trouble[which]
        mode.target[which], mode.budget[which] = self.rng.standard_exponential(len(which)), 1
        stretch = mode.advance(leg._replace(kind=np.where(leg.kind == START, START, READING)))
        mode.condition[:, which], mode.trouble[which] = condition, trouble
        return np.where(stretch.failures > 0, stretch.elapsed, np.inf)


def _part(duty: Duty, places: np.ndarray) -> Duty:
    return Duty(*(each[places] if isinstance(each, np.ndarray) else each for each in duty))  # type: ignore[arg-type]

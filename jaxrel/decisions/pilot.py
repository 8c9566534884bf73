"""A small trial of a look ahead, which tells how much work the whole of it will be."""

from typing import NamedTuple

import numpy as np

from ..engine.simulating.trouble import Trouble
from ..engine.simulating.work import MOST_EVENTS, Allowance, check_events, events_in, failure_cost
from ..errors import ModelError
from ..models.structure import Structure
from .futures import check_pms, frailty_mean, simulated
from .outlook import Outlook

_SYSTEMS = 64  # in a first trial
_MORE_SYSTEMS = 1024  # in a second, which looks for systems that fail far more often than the rest
_CHEAP = 1000  # failures per path, below which that second trial costs little
_FEW = 10  # steps per path, below which a trial's error does not matter
_MISLED = 2  # a first trial that is this many times too low no longer sets the number of paths
_MOST_FAILURES = 10**6  # on one path: they come one after another, so more would take minutes
_AMPLE = 10**8  # events, past which a call that chooses its own number of paths takes fewer


class Pilot(NamedTuple):
    """What one path of one system meets."""

    structure: Structure
    steps: float  # its stops and failures, on average
    stops: float  # at PMs, changes of covariates and ends of periods, on average
    failures: np.ndarray  # on each path of the trial
    sound: np.ndarray  # whether each got to its end

    @property
    def cost(self) -> float:
        """`steps`, with each failure weighted by how hard it is to simulate."""
        return self.steps + (failure_cost(self.structure) - 1) * (self.steps - self.stops)

    @property
    def usual(self) -> np.ndarray:
        return self.failures[self.sound]

    def affordable(self, paths: int, least: int) -> int:
        """`paths`, or fewer if each is so long that fewer will do."""
        return min(paths, max(int(_AMPLE / self.cost), least))

    def check(self, systems: int, paths: int, work: str, fix: str) -> None:
        """Refuse `paths` for each of `systems`, if that is too much work."""
        failures = float(self.failures.mean())
        stops = f"{self.stops:,.0f} periods and PMs" if self.stops >= 1.5 else ""
        each = " and ".join(filter(None, [stops, f"{failures:,.0f} failures" * (failures >= 1.5)]))
        cause = f"{systems * paths:,} futures ({paths:,} per system)"
        cause += f", each with about {each}," if each else ""
        check_events(events_in(self.structure, systems * paths, self.stops, failures), work, cause, fix)


def stops_of(outlook: Outlook, ends: np.ndarray, systems: np.ndarray) -> float:
    """How often a path of one of these systems stops, on average."""
    check_pms(outlook, systems, ends[-1, systems])
    listed = np.diff(outlook.pm.offsets)[systems] * (outlook.pm.nth(systems, 0) < ends[-1, systems])
    if outlook.path is not None:
        listed = listed + outlook.path.changes_before(systems, ends[-1, systems])
    return float(len(ends) + np.mean(listed + ends[-1, systems] / outlook.pm.interval[systems]))


def pilot_of(
    outlook: Outlook, ends: np.ndarray, paths: int, work: str, only: int | None = None, fails: bool = True
) -> Pilot:
    """A trial at the estimates, for a job with at least `paths` for each system, or for `only` one.

    Without `fails`, the job follows paths on which nothing fails.
    """
    structure, n = outlook.process.structure, len(outlook.systems) if only is None else 1
    few = np.unique(np.linspace(0, n - 1, _SYSTEMS).astype(int)) + (only or 0)
    stops = stops_of(outlook, ends, few)
    if outlook.is_exact or not fails:
        return Pilot(structure, stops, stops, np.zeros(1), np.ones(1, bool))
    most = min(MOST_EVENTS / (n * paths), _MOST_FAILURES) / failure_cost(structure)
    z, allowance = outlook.estimate, Allowance(0.0, most, _MOST_FAILURES, all_or_none=True)
    now, frailty = outlook.present(z, few), np.ones((1, len(few)))
    trial = simulated(outlook, z, now, few, ends[-1:, few], frailty, 0, allowance)
    if (trial.trouble == Trouble.TOO_MANY).any():
        raise ModelError(
            f"Cannot {work}: a system would fail more than {most:,.0f} times, too often to simulate "
            f"{n * paths:,} futures. Check the units of the time, and whether the process explodes. Or ask "
            "for a shorter time, or for fewer systems or paths."
        )
    usual = float(trial.failures.mean())
    if (n > _SYSTEMS or structure.frailty) and usual < _CHEAP:
        more = np.unique(np.linspace(0, n - 1, _MORE_SYSTEMS).astype(int)) + (only or 0)
        now = outlook.present(z, more)
        frailty = np.nan_to_num(np.broadcast_to(frailty_mean(outlook, z, now), (1, len(more))))
        trial = simulated(outlook, z, now, more, ends[-1:, more], frailty, 0, None)
    steps = stops + float(trial.failures.mean())
    steps = steps if steps > _MISLED * (stops + usual) and steps > _FEW else stops + usual
    return Pilot(structure, steps, stops, trial.failures.ravel(), trial.trouble.ravel() == 0)

"""Systems as they are now, and what is assumed of their future."""

from dataclasses import dataclass, replace
from functools import cached_property, singledispatch
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.fleet import Fleet
from ..data.read import read
from ..engine.packing.packed import Packed
from ..engine.packing.rows import Groups, Rows
from ..engine.simulating.paths import new_conditions
from ..errors import ModelError
from ..process.binding import bind, check_likelihood
from ..process.parameterised import Parameterised
from ..process.process import Process, parameterised_of
from ..results import check_whole
from .assumptions import Assumptions
from .pm_dates import PmDates
from .uncertainty import Uncertainty

FAR = 1.5  # times the oldest age in the data: past it, an answer comes with a caution


class Present(NamedTuple):
    """By parameter vector and system."""

    condition: np.ndarray  # with its own values as a first axis
    failures: np.ndarray
    exposure: np.ndarray  # so far; only a frailty needs it
    factor: np.ndarray  # on the intensity, from the covariates that will hold


@dataclass(frozen=True, eq=False)
class Outlook:
    process: Parameterised
    systems: pd.Index
    history: Rows | None  # None for new systems
    age: np.ndarray
    rate: np.ndarray
    x: np.ndarray
    pm: PmDates
    notes: tuple[str, ...] = ()

    @property
    def estimate(self) -> np.ndarray:
        """The process's own parameters, as the only column of a table of vectors."""
        return self.process.z[:, None]

    @cached_property
    def _packed(self) -> Packed:
        assert self.history is not None
        return Packed(self.process.structure, self.history)

    def present(self, z: np.ndarray, systems: np.ndarray) -> Present:
        """Replay these systems' histories under each column of `z`."""
        structure, shape = self.process.structure, (z.shape[1], len(systems))
        factor = np.exp(self.x[systems] @ z[structure.coefficients]).T
        if self.history is None:
            new = new_conditions(structure, len(systems), self.rate[systems])
            condition = np.broadcast_to(new[:, None], (len(new), *shape))
            return Present(condition, np.zeros(shape), np.zeros(shape), factor)
        failures = np.broadcast_to(self.history.failures[systems], shape)
        if not (structure.changes or structure.uses_usage or structure.frailty or structure.unobserved):
            # The past has left nothing but the age.
            return Present(np.broadcast_to(self.age[systems], (1, *shape)), failures, np.zeros(shape), factor)
        groups = Groups(np.arange(shape[0] + 1) * shape[1], np.tile(systems, shape[0]))
        replay = self._packed.replay(groups, z)
        return Present(replay.condition.reshape(-1, *shape), failures, replay.exposure.reshape(shape), factor)

    def copies(self, pm: PmDates) -> "Outlook":
        """One new system, once for each schedule in `pm`."""
        age, rate, x = (np.repeat(each[:1], len(pm.interval), 0) for each in (self.age, self.rate, self.x))
        return replace(self, systems=pd.RangeIndex(len(age)), age=age, rate=rate, x=x, pm=pm)


class Source(NamedTuple):
    """A fit or a process, as decisions see it."""

    process: Parameterised
    fleet: Fleet | None  # the histories to continue
    evidence: Fleet | None  # those that the parameters came from
    uncertainty: Uncertainty | None

    @property
    def unit(self) -> str | None:
        return self.fleet.unit if self.fleet else None

    @property
    def oldest(self) -> float:
        """The greatest age that the parameters can speak for."""
        return float(self.evidence.end_time.max()) if self.evidence else np.inf


@singledispatch
def as_source(source: object) -> Source:
    """`Fit` registers itself here, since decisions cannot import it."""
    raise ModelError(
        f"Expected a Fit, or a Process from Model.with_params, and got a {type(source).__name__}."
    )


@as_source.register
def _(source: Process) -> Source:
    return Source(parameterised_of(source), None, None, None)


def source_of(source: object, fleet: Any = None) -> Source:
    given, known = None if fleet is None else read(fleet), as_source(source)
    return known._replace(fleet=given or known.fleet)


def outlook_of(
    source: Source, new: int | None = None, usage_rate: Any = None, covariates: Any = None, pm: Any = None
) -> Outlook:
    """The source's systems as their histories left them, or `new` new ones. What is not given carries on."""
    process, fleet = source.process, source.fleet
    if fleet is None or new is not None:
        n = check_whole(1 if new is None else new, "new", most=10**7)
        systems, age = pd.RangeIndex(1, n + 1, name="system"), np.zeros(n)
        history, encoding = None, process.encoding
    else:
        if fleet.sharded:
            raise ModelError(
                "This fleet is spread over several processes. Pass fleet= with the systems to look at."
            )
        check_likelihood(process.structure, fleet)
        binding = bind(process.structure, fleet, process.encoding)
        systems, age, history, encoding = fleet.systems, fleet.end_time, binding.rows, binding.encoding
    assumed = Assumptions(process, systems, fleet, history)
    future = assumed.usage_rate(usage_rate), assumed.covariates(covariates, encoding), assumed.pm(pm)
    return Outlook(process, systems, history, age, *future, tuple(assumed.notes))

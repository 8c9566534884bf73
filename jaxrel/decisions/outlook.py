"""Systems as they are now, and what is assumed of their future."""

from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.fleet import Fleet
from ..data.origin import Origin
from ..data.read import read
from ..engine.rows import Groups, Rows
from ..engine.simulator import new_conditions
from ..engine.tiles import Packed
from ..errors import ModelError
from ..events import PM
from ..models.effects import Minimal
from ..process.binding import bind, check_likelihood
from ..process.covariates import Encoding, columns_of
from ..process.process import Process
from ..process.templates import covariate_table, for_each, listed_times
from ..ragged import offsets_of
from ..results import check_positive, check_whole
from .uncertainty import Uncertainty


@dataclass(frozen=True, eq=False)
class PmDates:
    """By system, counted from now: those listed, and after them one each `interval`."""

    offsets: np.ndarray
    listed: np.ndarray
    interval: np.ndarray

    @staticmethod
    def every(interval: np.ndarray, first: np.ndarray | None = None) -> "PmDates":
        return PmDates(np.arange(len(interval) + 1), interval if first is None else first, interval)

    @staticmethod
    def at(owner: np.ndarray, times: np.ndarray, n: int) -> "PmDates":
        return PmDates(offsets_of(np.bincount(owner, minlength=n)), times, np.full(n, np.inf))

    def nth(self, systems: np.ndarray, done: np.ndarray) -> np.ndarray:
        """The next PM of systems that have had `done`."""
        count = self.offsets[systems + 1] - self.offsets[systems]
        listed = np.append(self.listed, np.inf)[
            np.where(count > 0, self.offsets[systems] + np.minimum(done, count - 1), -1)
        ]
        return np.where(
            done < count, listed, listed + np.maximum(done - count + 1, 1) * self.interval[systems]
        )


class Present(NamedTuple):
    """By parameter vector and system."""

    condition: np.ndarray  # with its own values as a first axis
    failures: np.ndarray
    exposure: np.ndarray
    factor: np.ndarray  # on the intensity, from the covariates that will hold


@dataclass(frozen=True, eq=False)
class Outlook:
    process: Process
    systems: pd.Index
    history: Rows | None  # None for new systems
    age: np.ndarray
    rate: np.ndarray
    x: np.ndarray
    pm: PmDates
    notes: tuple[str, ...] = ()

    @cached_property
    def _packed(self) -> Packed:
        assert self.history is not None
        return Packed(self.process._structure, self.history)

    def present(self, z: np.ndarray, systems: np.ndarray) -> Present:
        """Replay these systems' histories under each column of `z`."""
        structure, shape = self.process._structure, (z.shape[1], len(systems))
        factor = np.exp(self.x[systems] @ z[structure.coefficients]).T
        if self.history is None:
            new = new_conditions(structure, len(systems), self.rate[systems])
            return Present(
                np.broadcast_to(new[:, None], (len(new), *shape)), np.zeros(shape), np.zeros(shape), factor
            )
        replay = self._packed.replay(
            Groups(np.arange(shape[0] + 1) * shape[1], np.tile(systems, shape[0])), z
        )
        failures = np.broadcast_to(self.history.failures[systems], shape)
        return Present(replay.condition.reshape(-1, *shape), failures, replay.exposure.reshape(shape), factor)

    def copies(self, pm: PmDates) -> "Outlook":
        """One new system, once for each schedule in `pm`."""
        first = np.zeros(len(pm.interval), int)
        return replace(
            self,
            systems=pd.RangeIndex(len(first)),
            age=self.age[first],
            rate=self.rate[first],
            x=self.x[first],
            pm=pm,
        )


class Source(NamedTuple):
    """A fit or a process, as decisions see it."""

    process: Process
    fleet: Fleet | None  # the histories to continue
    evidence: Fleet | None  # those that the parameters came from
    uncertainty: Uncertainty | None


def source_of(source: Any, fleet: Any = None) -> Source:
    given = None if fleet is None else read(fleet)
    if isinstance(source, Process):
        return Source(source, given, None, None)
    if not hasattr(source, "_uncertainty"):
        raise ModelError(
            f"Expected a Fit, or a Process from Model.with_params, and got a {type(source).__name__}."
        )
    return Source(source.process, given or source.fleet, source.fleet, source._uncertainty)


def outlook_of(
    source: Source, new: int | None = None, usage_rate: Any = None, covariates: Any = None, pm: Any = None
) -> Outlook:
    """The source's systems as their histories left them, or `new` new ones. What is not given carries on."""
    process, known = source.process, source.fleet
    structure, fleet = process._structure, None if new is not None else known
    if fleet is None:
        systems: pd.Index = pd.RangeIndex(
            1, check_whole(1 if new is None else new, "new", most=10**7) + 1, name="system"
        )
        history, encoding = None, process._encoding
    else:
        if fleet.sharded:
            raise ModelError(
                "This fleet is spread over several processes. Pass fleet= with the systems to look at."
            )
        check_likelihood(structure, fleet)
        binding = bind(structure, process.model._covariates, fleet, process._encoding)
        systems, history, encoding = fleet.systems, binding.rows, binding.encoding
    notes: list[str] = []
    rate = _future_rate(process, systems, known, history, usage_rate, notes)
    x = _future_covariates(process, systems, known, fleet, encoding, covariates, notes)
    dates = _future_pm(process, systems, known, fleet, pm, notes)
    age = np.zeros(len(systems)) if fleet is None else fleet.end_time
    return Outlook(process, systems, history, age, rate, x, dates, tuple(notes))


def _future_rate(
    process: Process,
    systems: pd.Index,
    known: Fleet | None,
    history: Rows | None,
    given: Any,
    notes: list[str],
) -> np.ndarray:
    if not process._structure.uses_usage:
        if given is not None:
            raise ModelError(
                "usage_rate has no effect on the time scale. Leave it out, or fit a usage scale."
            )
        return np.ones(len(systems))
    if given is not None:
        return for_each(given, systems, "usage_rate", zero=True)
    if history is not None and history.rate is not None:
        notes.append("Each system is assumed to keep the usage rate of its last interval.")
        return history.rate[history.offsets[1:] - 1]
    if known is None:
        raise ModelError("The model's scale needs a usage rate: give usage_rate= (--usage-rate).")
    mean = known.usage()[known.last].sum() / known.end_time.sum()
    notes.append(f"The usage rate is taken as the fleet's mean, {mean:.4g}.")
    return np.full(len(systems), mean)


def _future_covariates(
    process: Process,
    systems: pd.Index,
    known: Fleet | None,
    fleet: Fleet | None,
    encoding: Encoding | None,
    given: Any,
    notes: list[str],
) -> np.ndarray:
    covariates, frame = process.model._covariates, covariate_table(given, systems)
    needed = columns_of(covariates)
    if unused := [name for name in frame if name not in needed]:
        raise ModelError(f"The model has no covariate {unused[0]!r}. It has: {', '.join(needed) or 'none'}.")
    if not needed:
        return np.zeros((len(systems), 0))
    if missing := [name for name in needed if name not in frame]:
        if known is None:
            raise ModelError(
                f"The model needs the covariate {missing[0]!r}: give covariates={{{missing[0]!r}: ...}}."
            )
        last = {
            name: known.column(name, "a covariate").take(known.last).reset_index(drop=True)
            for name in missing
        }
        if fleet is None:
            last = {
                name: values.sort_values().iloc[len(values) // 2]
                if values.dtype.kind in "iuf"
                else values.mode()[0]
                for name, values in last.items()
            }
            notes.append(
                "Covariates are those of a typical system: "
                + ", ".join(f"{k} = {v}" for k, v in last.items())
                + "."
            )
        else:
            notes.append(f"Each system is assumed to keep its last {', '.join(missing)}.")
        frame = frame.assign(**last)
    frame, origin = frame[list(needed)], Origin("the future covariates", systems, "system")
    encoding = encoding or Encoding.learnt(covariates, frame, origin, False, process._structure.covariates)
    return encoding.matrix(frame, origin)


def _future_pm(
    process: Process,
    systems: pd.Index,
    known: Fleet | None,
    fleet: Fleet | None,
    given: Any,
    notes: list[str],
) -> PmDates:
    n, idle = len(systems), isinstance(process._structure.pm, Minimal)
    if given is not None and idle and np.size(given if isinstance(given, Real) else len(given) or []):
        raise ModelError(
            "PMs have no effect in this model. Leave out pm, or fit a model with pm='ara1' or the like."
        )
    if isinstance(given, Real):
        return PmDates.every(np.full(n, check_positive(given, "pm")))
    if given is not None or idle:
        return PmDates.at(*listed_times(() if given is None else given, systems), n)
    if known is None or not known.has_pm:
        notes.append("No further PM is assumed.")
        return PmDates.every(np.full(n, np.inf))
    is_pm = (known.kind == PM) & (known.time > 0)
    count, latest = (
        known.by_system(is_pm),
        np.maximum.reduceat(np.where(is_pm, known.time, 0.0), known.offsets[:-1]),
    )
    unseen = known.end_time - known.exposure
    with np.errstate(all="ignore"):
        interval = np.where(count > 0, np.where(latest > unseen, latest - unseen, latest) / count, np.inf)
    if fleet is None:
        usual = float(np.median(interval[count > 0])) if count.any() else np.inf
        notes.append(f"A PM is assumed each {usual:.4g}, the fleet's median spacing.")
        return PmDates.every(np.full(n, usual))
    # A system long past its usual PM has left that rhythm, and its recent pace is the better guide.
    lapsed = known.end_time - latest > 2 * interval
    interval = np.where(lapsed, known.end_time - latest, interval)
    notes.append(
        "PMs are assumed to go on at each system's own mean spacing, and none where it has had none."
    )
    return PmDates.every(
        interval, np.where(lapsed, interval, np.maximum(latest + interval - known.end_time, 0.0))
    )

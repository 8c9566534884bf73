"""A fit or a process by mode, as decisions see it; and its systems as they are now."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...data.cells.event_map import plain
from ...data.fleet import Fleet
from ...data.read import read
from ...errors import ModelError
from ...models.protocol.by import OTHERS
from ...nonparametric.modes import merged_notes
from ...process.modes.modes import matched, naming
from ...process.modes.process import ByMode, ModesProcess, by_mode_of
from ...process.modes.splitting import views_of
from ..downtime import outages_of
from ..outlook import Outlook, Present, Source, outlook_of


class Sources(NamedTuple):
    process: ByMode
    each: Mapping[str, Source]
    fleet: Fleet | None  # the histories to continue, with all their modes
    cov: np.ndarray | None = None  # of all the parameters, where those of different modes are correlated

    @property
    def first(self) -> Source:
        """For what all the modes have alike."""
        return next(iter(self.each.values()))


@singledispatch
def as_sources(source: object) -> Sources | None:
    """None for what has no modes. `ModesFit` registers itself here, since decisions cannot import it."""
    return None


@as_sources.register
def _(source: ModesProcess) -> Sources:
    process = by_mode_of(source)
    return Sources(process, {mode: Source(own, None, None, None) for mode, own in process.each.items()}, None)


def sources_of(source: object, fleet: Any = None) -> Sources:
    known = as_sources(source)
    assert known is not None
    if fleet is None:
        return known
    views = views_of(known.process.modes, fleet := read(fleet))
    return known._replace(
        fleet=fleet, each={mode: own._replace(fleet=views[mode]) for mode, own in known.each.items()}
    )


def handed_on(
    plain_form: Callable[..., Any], by_mode: Callable[..., Any], arguments: Mapping[str, Any]
) -> Any:
    """Call the form for modes with those `arguments` of the plain form that the user gave."""
    wanted = inspect.signature(by_mode).parameters
    given = {
        name: arguments[name]
        for name, each in inspect.signature(plain_form).parameters.items()
        if not (isinstance(arguments[name], type(each.default)) and arguments[name] == each.default)
    }
    takes_any = any(each.kind == each.VAR_KEYWORD for each in wanted.values())
    if unknown := [name for name in given if name not in wanted and not takes_any]:
        raise ModelError(
            f"{unknown[0]}= does not go with failure modes. It does with one of them: fit.modes[mode]."
        )
    return by_mode(**given)


def per_mode(given: Any, known: Sources, what: str) -> dict[str, Any]:
    """From one value for all, or a dict by mode with "*" for the rest. None where there is none."""
    if not isinstance(given, Mapping | pd.Series):
        return dict.fromkeys(known.each, given)
    named = {
        name if name == OTHERS else matched(name, known.each, what): value for name, value in given.items()
    }
    return {mode: named.get(mode, named.get(OTHERS)) for mode in known.each}


def _where_read(given: Any, reads: Mapping[str, bool]) -> dict[str, Any]:
    """If no mode reads it, all get it, and the first says why it is of no use."""
    return {mode: given if own or not any(reads.values()) else None for mode, own in reads.items()}


def usage_rates(known: Sources, given: Any) -> dict[str, Any]:
    return _where_read(given, {mode: own.process.structure.uses_usage for mode, own in known.each.items()})


def covariate_values(known: Sources, given: Any) -> dict[str, Any]:
    """Each mode gets the columns that it reads, and those that no mode does: a path's, or a mistake."""
    if not isinstance(given, Mapping | pd.DataFrame):
        return dict.fromkeys(known.each, given)
    reads = {mode: {name.casefold() for name in own.process.columns} for mode, own in known.each.items()}
    unread = {name for name in given if not any(str(name).casefold() in own for own in reads.values())}
    values: dict[str, Any] = {}
    for mode, own in reads.items():
        names = [name for name in given if name in unread or str(name).casefold() in own]
        chosen = given[names] if isinstance(given, pd.DataFrame) else {name: given[name] for name in names}
        values[mode] = chosen if set(names) - ({"time", "system"} & unread) else None
    return values


def _pm_schedules(known: Sources, given: Any) -> dict[str, Any]:
    modes = {OTHERS, *map(plain, known.each)}
    if isinstance(given, Mapping | pd.Series) and len(given) and set(map(plain, given.keys())) <= modes:
        return per_mode(given, known, "pm")
    return _where_read(given, {mode: own.process.structure.acts("pm") for mode, own in known.each.items()})


@dataclass(frozen=True, eq=False)
class Outlooks:
    """Each mode's outlook on the same systems."""

    known: Sources
    each: Mapping[str, Outlook]

    @staticmethod
    def of(known: Sources, new: int | None, usage_rate: Any, covariates: Any, pm: Any) -> "Outlooks":
        given, each = (
            (usage_rates(known, usage_rate), covariate_values(known, covariates), _pm_schedules(known, pm)),
            {},
        )
        for mode, source in known.each.items():
            with naming(mode):
                each[mode] = outlook_of(source, new, *(values[mode] for values in given), calendar=True)
        if known.fleet is not None and known.fleet.downtime is not None and known.fleet.downtime.any():
            whole = outages_of(known.fleet, new)[0]  # an outage stops every mode
            each = {
                m: replace(own, outages=whole._replace(failure=own.outages.failure))
                for m, own in each.items()
            }
        return Outlooks(known, each)

    @property
    def first(self) -> Outlook:
        return next(iter(self.each.values()))

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(merged_notes({mode: own.notes for mode, own in self.each.items()}))

    @property
    def estimates(self) -> list[np.ndarray]:
        return [own.estimate for own in self.each.values()]

    def present(self, vectors: list[np.ndarray], systems: np.ndarray) -> list[Present]:
        """By mode. What a shared frailty has shown is in the failures and the exposure of all of them."""
        found = [own.present(z, systems) for own, z in zip(self.each.values(), vectors, strict=True)]
        if not self.known.process.shares_frailty:
            return found
        failures, exposure = np.sum([(now.failures, now.exposure) for now in found], axis=0)
        return [now._replace(failures=failures, exposure=exposure) for now in found]

    def plausible(self, n: int, rng: np.random.Generator) -> list[np.ndarray]:
        """By mode, `n` parameter vectors that go together; or the estimates, if they are known."""
        known, vectors = self.known, []
        if known.first.uncertainty is None:
            return self.estimates
        if known.cov is None:
            draws = [own.uncertainty.draws(n, rng) for own in known.each.values() if own.uncertainty]
            return [each[:, np.resize(rng.permutation(each.shape[1]), n)] for each in draws]
        stderr = np.sqrt(np.diag(known.cov))
        scale = np.where(stderr > 0, stderr, 1.0)
        half = rng.multivariate_normal(0 * scale, known.cov / np.outer(scale, scale), -(-n // 2), "ignore").T
        moves = np.hstack([half, -half])[:, :n] * stderr[:, None]
        for source, places in zip(known.each.values(), known.process.places.values(), strict=True):
            doubt = source.uncertainty
            assert doubt is not None
            inner = np.linalg.solve(doubt.space.jacobian(doubt.z[:, None])[..., 0], moves[places])
            vectors.append(doubt.moved(np.linalg.lstsq(doubt.axes, inner)[0]))
        return vectors

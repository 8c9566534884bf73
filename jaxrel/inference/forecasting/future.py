"""Ask each member about the same future, although not every one can see all of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...data.fleet import Fleet
from ...decisions.forecasts.choosing import check_choices
from ...decisions.forecasts.pace import Recent
from ...decisions.outlook import Outlook, outlook_of
from ...errors import ModelError
from ..fitted import Fitted
from .members import OWN_PACE, Guess, by_model, by_pace, following


@dataclass(frozen=True, eq=False)
class Future:
    """The arguments of a forecast."""

    fleet: Fleet
    new: int | None
    ends: np.ndarray
    recent: Recent | None  # None for new systems, which have no pace
    given: Mapping[str, Any]  # usage_rate, covariates and pm
    draws: pd.DataFrame | None
    paths: int | None
    seed: int

    def guesses(
        self, fits: Mapping[str, Fitted], done: Callable[[int], None]
    ) -> tuple[dict[str, Guess], list[str]]:
        """By member, the pace last; and notes. A model whose future breaks down is left out."""
        check_choices(self.paths, self.seed)
        asked, notes = self._asked(fits)
        guesses, errors = {}, []
        for at, (name, fit) in enumerate(fits.items()):
            # The arguments' faults are raised here, outside the net that catches the model's.
            outlook, draws = self._outlook(fit, asked[name]), None if at else self.draws
            try:
                guesses[name] = by_model(outlook, self.ends, fit.uncertainty, self.seed, draws, self.paths)
            except ModelError as error:
                if draws is not None:
                    raise
                errors.append(error)
                notes.append(f"“{name}” is left out, as its future breaks down. {error}")
            done(1)
        guide = max(guesses, key=lambda name: len(asked[name]), default=None)
        if guide is None and (self.recent is None or any(asked.values())):
            raise errors[0]
        if self.recent is not None:
            guesses[OWN_PACE], asked[OWN_PACE] = by_pace(self.recent, self.ends, self.seed), {}
        if guide is not None and (blind := [name for name in guesses if asked[guide] and not asked[name]]):
            fit = fits[guide]
            usual = by_model(self._outlook(fit, {}), self.ends, fit.uncertainty, self.seed, paths=self.paths)
            guesses |= {name: following(guesses[name], usual, guesses[guide]) for name in blind}
            notes.append(
                f"Members that cannot see the {' and '.join(asked[guide])} given change in the same "
                f"proportion as “{guide}” does."
            )
        return guesses, notes

    def _outlook(self, fit: Fitted, asked: Mapping[str, Any]) -> Outlook:
        return outlook_of(fit.source._replace(fleet=self.fleet), self.new, **asked, calendar=True)

    def _asked(self, fits: Mapping[str, Fitted]) -> tuple[dict[str, dict[str, Any]], list[str]]:
        """What each model can see of the future that was given, and a note on what none can."""
        given = {k: v for k, v in self.given.items() if v is not None and not (isinstance(v, dict) and not v)}
        asked = {name: {k: v for k, v in given.items() if _sees(fit)[k]} for name, fit in fits.items()}
        logged, notes = {"usage_rate": self.fleet.has_usage, "pm": self.fleet.has_pm}, []
        for keyword in (each for each in given if not any(each in own for own in asked.values())):
            if not logged.get(keyword):
                best = next(iter(fits.values()))
                self._outlook(best, {keyword: given[keyword]})  # refuses, with the reason
            notes.append(
                f"The {keyword} given changes nothing, since it has no effect in the leading models."
            )
        return asked, notes


def _sees(fit: Fitted) -> dict[str, bool]:
    structure = fit.structure
    return {
        "usage_rate": structure.uses_usage,
        "covariates": bool(fit.process.columns),
        "pm": structure.acts("pm"),
    }

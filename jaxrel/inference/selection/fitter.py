"""Fit the candidates of a comparison with little work: from their neighbours, and first on a sample."""

import re
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...data.fleet import Fleet
from ...engine.devices import scoped, workers
from ...engine.packing.rows import Groups
from ...errors import DataError, ModelError
from ...process.binding import bind_for_likelihood
from ...process.model import Model, structure_of
from ..estimation import quiet_fit
from ..fit import Fit, fitted_of
from ..fitted import Fitted
from .candidates import is_sound

_SAMPLE_ROWS, _SAMPLE_SYSTEMS = 25_000, 300
_LARGEST_SHARE = 1 / 12  # of the fleet; a larger sample saves too little
_SAFETY = 10  # times what a fit on the whole fleet can be expected to gain on the sample's estimates
_FEWEST_FOR_NEIGHBOURS = 2000  # failures; with fewer, a neighbour's peak is seldom clear


def side_by_side(function: Any, items: Sequence[Any], fleet: Fleet) -> list[Any]:
    """Small fits are mostly compilation, which runs in parallel. The shards of a fleet must keep in step."""
    if fleet.sharded or len(fleet.time) > 500_000 or len(items) < 2:
        return list(map(function, items))
    with ThreadPoolExecutor(workers()) as pool:
        return list(pool.map(scoped(function), items))


@dataclass
class Fitter:
    """Fits each candidate to the whole fleet."""

    fleet: Fleet
    weights: Any = None
    _fits: dict[Model, Fitted] = field(default_factory=dict)

    def __call__(self, models: Sequence[Model]) -> list[Fit | Exception]:
        outcomes = side_by_side(self._attempt, models, self.fleet)
        self._fits |= {each.model: fitted_of(each) for each in outcomes if is_sound(each)}
        return outcomes

    def _attempt(self, model: Model) -> Fit | Exception:
        try:
            return Fit(
                quiet_fit(model, self.fleet, shared=True, weights=self.weights, near=self._near(model))
            )
        except (DataError, ModelError) as error:
            return error

    def _near(self, model: Model) -> list[Any]:
        """A finite memory lies between 1 and infinity, so it starts from the estimates of both."""
        family = re.fullmatch(r"(ar[ai])\d+", model.repair) if isinstance(model.repair, str) else None
        ends = (
            [self._fits.get(replace(model, repair=family[1] + end)) for end in ("1", "-inf")]
            if family
            else []
        )
        known = [fit.params for fit in ends if fit and fit.n_failures >= _FEWEST_FOR_NEIGHBOURS]
        return known if len(known) == 2 else []


@dataclass
class Screen:
    """Fits each candidate to a sample, and to the whole fleet only if it could win.

    What counts is the whole fleet's log-likelihood at the sample's estimates, so systems that the sample
    missed still have their say. A candidate that is `dropped` has that for its log-likelihood.
    """

    whole: Fitter
    dropped: set[Model] = field(default_factory=set)
    _lead: float = -np.inf  # the highest log-likelihood of a fit on the whole fleet
    _gain: float = 0.0  # the most that a leading fit has gained on the sample's estimates

    @cached_property
    def _sample(self) -> Fitter | None:
        fleet = self.whole.fleet
        share = max(_SAMPLE_ROWS / len(fleet.time), _SAMPLE_SYSTEMS / fleet.n_systems)
        if (
            fleet.sharded
            or self.whole.weights is not None
            or fleet.units is not None
            or share > _LARGEST_SHARE
        ):
            return None
        return Fitter(fleet.select(Groups.equal(1, fleet.n_systems).sample(np.array([share])).systems))

    def __call__(self, models: Sequence[Model]) -> list[Fit | Exception]:
        if self._sample is None:
            return self.whole(models)
        screened = list(filter(_can_be_screened, models))
        rough = dict(zip(screened, map(self._on_whole_fleet, self._sample(screened)), strict=True))
        found: dict[Model, Fit | Exception] = {}
        for model in sorted(models, key=lambda model: -getattr(rough.get(model), "loglik", -np.inf)):
            estimate = rough.get(model)
            if estimate and self._is_hopeless(estimate):
                self.dropped.add(model)
                found[model] = Fit(estimate)
                continue
            found[model] = outcome = self.whole([model])[0]
            if isinstance(outcome, Fit) and is_sound(outcome) and estimate and outcome.loglik > self._lead:
                self._lead, self._gain = outcome.loglik, max(self._gain, outcome.loglik - estimate.loglik)
        return [found[model] for model in models]

    def _on_whole_fleet(self, outcome: Fit | Exception) -> Fitted | None:
        """None where the sample leaves any doubt."""
        if not (isinstance(outcome, Fit) and is_sound(outcome)):
            return None
        fit, fleet = fitted_of(outcome), self.whole.fleet
        try:
            binding = bind_for_likelihood(fit.structure, fleet, fit.process.learnt)
            loglik = float(fit.process.bound(binding).replay(binding.rows).loglik.sum())
        except (DataError, ModelError):
            return None
        counts = {"n_systems": fleet.n_systems, "n_failures": fleet.n_failures}
        return replace(fit, loglik=loglik, **counts) if np.isfinite(loglik) else None  # type: ignore[arg-type]

    def _is_hopeless(self, estimate: Fitted) -> bool:
        # Estimates from one part in n of the data lose about n / 2 for each parameter, if the model is right.
        by_chance = (estimate.n_params + 2) / 2 * estimate.n_failures / estimate.fleet.n_failures
        return estimate.loglik < self._lead - _SAFETY * max(by_chance, self._gain)

    def shown(self, model: Model, outcome: Fit | Exception) -> Fit | Exception:
        """As the table should show it."""
        if model not in self.dropped or not isinstance(outcome, Fit):
            return outcome
        message = (
            "Too far behind to be worth a full fit. The log-likelihood is the whole fleet's, at "
            f"the estimates from {outcome.fleet.n_systems:,} of its systems, and so a little too low."
        )
        return Fit(replace(fitted_of(outcome), status="dropped", message=message))


def _can_be_screened(model: Model) -> bool:
    """Not if a sample would choose other knots or dates, or if its likelihood holds other events."""
    structure = structure_of(model)
    return not (model.calendar or structure.awaits_data or structure.explains_retirements)


@dataclass(frozen=True, eq=False)
class LateFits(Mapping[str, Fit]):
    """Fits by name. That of a dropped candidate is made when it is asked for."""

    known: dict[str, Fit]
    fleet: Fleet

    def __getitem__(self, name: str) -> Fit:
        if self.known[name].status == "dropped":
            self.known[name] = Fit(quiet_fit(self.known[name].model, self.fleet, shared=True))
        return self.known[name]

    def __contains__(self, name: object) -> bool:
        return name in self.known

    def __iter__(self) -> Iterator[str]:
        return iter(self.known)

    def __len__(self) -> int:
        return len(self.known)

"""The fits that the answers rest on: the chosen one, and those it has to be set against."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..data.fleet import Fleet
from ..errors import DataError, ModelError
from ..events import PM, READING
from ..inference.estimation import quiet_fit
from ..inference.fit import Fit, fitted_of
from ..inference.fitted import Fitted
from ..inference.selection.compare import Comparison, compare
from ..inference.summary import quick_intervals
from ..process.model import Model, structure_of, variant
from .screening import FEWEST_FAILURES, tied_share

SHARED = ("covariates", "rate_from", "unobserved")  # by every model of one report
NEAR_TIE = 2.0  # of AIC
# The best of a dozen effects gains a few points of AIC by chance alone, so a firm answer needs more.
CLEAR_LEAD = 6.0
SEARCH_ROWS = 20_000  # of a log that is much larger, the search for a model sees about this many
_PM_ROWS, _FINALISTS = 2000, 3


class Models:
    """Attributes:
    base: The plain power law, with the user's covariates and assumptions.
    comparison: The default one, unless the user chose the model or failures are too few.
    chosen: The fit that plans come from, and that leads the forecast.
    """

    def __init__(self, fleet: Fleet, model: Model | None, base: Model, seed: int) -> None:
        self.fleet, self.base, self.given = fleet, base, model is not None
        self.comparison: Comparison | None = None
        self._fits: dict[Model, Fit | None] = {}
        self._intervals: dict[Model, pd.DataFrame] = {}
        if model is None and fleet.n_failures >= FEWEST_FAILURES:
            self.comparison = _search(fleet, base, seed)
            if self.searched is fleet:
                self._fits = {each.model: each for each in self.comparison.fits.values()}
            finalists = self.tried or _finalists(self.comparison)
            self.chosen = self.best(finalists) or self._fitted(self.comparison.best.model)
            # The comparison adds scales and a frailty last, and an effect may only show with them.
            for role in ("repair", "pm")[: 1 + fleet.has_pm]:
                self.contenders(role)
                self.chosen = self.best(self.tried) or self.chosen
        else:
            self.chosen = self._fitted(model or replace(base, baseline="constant"))
        fitted_of(self.chosen).check_usable()
        self._fits[self.chosen.model] = self.chosen
        self.rivals = [
            each
            for each in sorted(filter(None, map(self.get, self.tried)), key=lambda each: each.aic)
            # A fit on a bound is a simpler model over again.
            if each is not self.chosen
            and each.status == "converged"
            and each.aic < self.chosen.aic + NEAR_TIE
        ]

    @property
    def searched(self) -> Fleet:
        """What the comparison ran on. Of a large fleet, that is a sample, or leaves out the PMs."""
        return next(iter(self.comparison.fits.values())).fleet if self.comparison else self.fleet

    @property
    def tried(self) -> list[Model]:
        return list(self._fits)

    @property
    def ranked(self) -> tuple[dict[str, Fitted], dict[str, float]]:
        """The sound fits to the whole fleet by name, best first, and their AICs."""
        fits = {each.model.name: each for each in (self.chosen, *filter(None, map(self.get, self.tried)))}
        # The comparison's are on one footing, and in order, for models with and without retirement.
        listed = self.comparison.table["aic"] if self.comparison and self.searched is self.fleet else {}
        aic = {name: own for name, own in listed.items() if name in fits}
        aic |= {name: each.aic for name, each in fits.items() if name not in aic}
        return {
            name: fitted_of(fits[name]) for name in sorted(aic, key=lambda name: round(aic[name], 6))
        }, aic

    def _fitted(self, model: Model) -> Fit:
        return Fit(quiet_fit(model, self.fleet, shared=True))  # on the kernels that the comparison compiled

    def get(self, model: Model) -> Fit | None:
        """The model's fit, or None if the data cannot estimate it."""
        if model not in self._fits:
            try:
                self._fits[model] = self._fitted(model)
            except (DataError, ModelError):
                self._fits[model] = None
        found = self._fits[model]
        return found if found and found.status in ("converged", "boundary") else None

    def best(self, models: Iterable[Model]) -> Fit | None:
        """By AIC. Models that coincide differ only by rounding, and then the first wins."""
        return min(filter(None, map(self.get, models)), key=lambda each: round(each.aic, 6), default=None)

    def contenders(self, role: str) -> tuple[Fit | None, Fit | None]:
        """The best fits with and without an effect of this role, `repair` or `pm`."""
        chosen = self.chosen.model

        def changed(effect: str, **more: Any) -> Model:
            return variant(chosen, **{role: effect, **more})

        idle = [each for each in self.tried if not structure_of(each).acts(role)]
        if structure_of(chosen).acts(role):
            simple = [changed("minimal", baseline=name) for name in ("constant", "log-linear") if self.given]
            return self.chosen, self.best([changed("minimal"), *simple, *idle])
        # On another scale, or without the frailty, an effect would lose for that reason alone.
        alike = (each for each in self.tried if (each.frailty, each.scale) == (chosen.frailty, chosen.scale))
        acting = [each for each in alike if each not in idle]
        if not acting:
            # With tied failures, a repair that reduces age has no maximum likelihood.
            changes = structure_of(chosen).changes
            tied = role == "repair" and "age" not in changes and tied_share(self.fleet) > 0
            family = "ari" if tied or "offset" in changes else "ara"
            acting = [changed(family + memory, baseline="power-law") for memory in ("1", "-inf")]
        return self.best(acting), self.best(idle)

    def intervals(self, of: Fit) -> pd.DataFrame:
        """By parameter: `estimate`, and the `lower` and `upper` ends of its 95% interval."""
        if of.model not in self._intervals:
            self._intervals[of.model] = of.params.to_frame().join(quick_intervals(fitted_of(of)))
        return self._intervals[of.model]

    def ageing(self, of: Fit) -> int:
        """1 if the baseline clearly rises, -1 if it clearly falls, else 0."""
        flat = fitted_of(of).structure.block("baseline").traits.neutral
        if flat is None:
            return 0
        lower, upper = self.intervals(of).loc[flat[0], ["lower", "upper"]]
        return int(lower > flat[1]) - int(upper < flat[1])

    def falls(self, of: Fit) -> bool:
        """Whether the baseline is estimated to fall with age, however slightly."""
        flat = fitted_of(of).structure.block("baseline").traits.neutral
        return bool(of.params[flat[0]] < flat[1] if flat else np.isinf(of.process.least_intensity_age))

    def table(self) -> pd.DataFrame:
        """Every model fitted, by name, with how far its AIC is `behind` the chosen one's."""
        rows = {
            each.model.name: (each.n_params, each.loglik, each.aic, each.aic - self.chosen.aic, each.status)
            for each in self._fits.values()
            if each and fitted_of(each).usable
        }
        table = pd.DataFrame.from_dict(
            rows, "index", columns=["parameters", "loglik", "aic", "behind", "status"]
        )
        return table.sort_values("behind", key=lambda behind: behind.round(6), kind="stable")


def lead_in_words(first: str, second: str, lead: float) -> str:
    """How far one model's AIC is below another's."""
    return (
        f"{first} is {'ahead of' if lead > 0 else 'behind'} {second} by {abs(lead):,.1f} points of AIC "
        f"({CLEAR_LEAD:g} is a clear lead)."
    )


def _search(fleet: Fleet, base: Model, seed: int) -> Comparison:
    """The default comparison. On a large log its dozens of fits take minutes, so it gets a lighter one."""
    shared: Any = {name: getattr(base, name) for name in SHARED} | {"progress": False}
    n = max(fleet.n_systems * SEARCH_ROWS // len(fleet.time), 30)
    if fleet.has_pm and len(fleet.time) > _PM_ROWS:
        # Every pair of effects is most of the work. PMs are tried afterwards, on the winner alone.
        fleet = replace(fleet, kind=np.where(fleet.kind == PM, np.int8(READING), fleet.kind))
    if 2 * n < fleet.n_systems:
        sample = fleet.select(np.sort(np.random.default_rng(seed).choice(fleet.n_systems, n, replace=False)))
        if sample.n_failures >= SEARCH_ROWS / 20:
            with suppress(DataError, ModelError):  # a covariate may vary too rarely for the sample
                return compare(sample, **shared)
    return compare(fleet, **shared)


def _finalists(comparison: Comparison) -> list[Model]:
    """The leaders of a lighter search, and its best with and without a repair effect."""
    ranked = [comparison.fits[name] for name in comparison.table["weight"].dropna().index]
    leaders = [each.model for each in ranked if each.status == "converged"][:_FINALISTS]
    return [*leaders, *{each.model.repair == "minimal": each.model for each in reversed(ranked)}.values()]

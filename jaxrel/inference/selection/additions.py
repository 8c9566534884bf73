"""The later rounds of the default search: parts that are tried only where the data hints at them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ...data.fleet import COHORT, Fleet
from ...engine.exchange import total
from ...models.catalogue import names as catalogue
from ...models.dated import DateTable, found_steps
from ...models.protocol.kinds import has_clock, traits_of
from ...models.retirement.choice import Retirement
from ...process.adapting import fleet_dates
from ...process.model import Model, structure_of, with_covariate
from ..fit import Fit, fitted_of
from . import hints
from .hints import Residuals

if TYPE_CHECKING:
    from .candidates import Trials

FEWEST_FAILURES = 30  # with fewer, no hint can be told from chance
LATER_ROUNDS = 5
_FEWEST_RETIRED = 5
_AGEING = ("ara1", "ara-inf")  # one kernel serves both
_MARKED = 0.01  # a hint's gain per failure, if the part moves the rate by about 10%
_IDLE = 1.4  # standard errors; AIC drops a parameter that is nearer than this to 0
# The parameters at whose value 0 a part does nothing, and how to leave that part out.
_SWITCHES = {
    "rho": ("repair", "minimal"),
    "rho_pm": ("pm", "minimal"),
    "frailty_variance": ("frailty", None),
    "rate_retirement": ("retirement", None),
}


def has_effects(model: Model) -> bool:
    return (model.repair, model.pm) != ("minimal", "minimal")


@dataclass
class Additions:
    trials: "Trials"
    fleet: Fleet
    n_failures: int
    timed: bool  # whether the failures' times can show what follows one
    repairs: bool  # whether their effects can be estimated
    pms: bool
    large: bool  # so that a fit with dynamics or retirement takes minutes, and few can be tried
    _residuals: dict[Model, Residuals] = field(default_factory=dict)

    def run(self, done: Callable[[int], None]) -> None:
        """`done` is told of the `LATER_ROUNDS` as they pass."""
        many = self.n_failures >= FEWEST_FAILURES
        if many and self.timed:
            self._dynamics()
        done(1)
        if many and not (self.fleet.has_counts or self.fleet.is_pooled):
            self._silent_retirement()
        if many and self.timed and self._plain.retirement:  # long silences may have hidden them
            self._dynamics()
        done(1)
        if many:
            self._spline()
        self._effects()
        done(1)
        if many and self._is_dated:
            self._calendar()
            self._cohort()
        done(1)
        self._without_idle_parts()
        self._recorded_retirement()  # last, since its likelihood holds more events than the others'
        done(1)

    @property
    def _plain(self) -> Model:
        """The best model in which repairs and PMs do nothing."""
        return self.trials.best(model for model in self.trials.outcomes if not has_effects(model))

    def _roomy(self) -> Model:
        """The best model that can take a part for the date, fitted.

        Dynamics with a spline, or with effects and retirement, would then take gigabytes to compile.
        """
        leader = self.trials.best()
        leader = self._plain if has_effects(leader) and leader.dynamics and leader.retirement else leader
        leader = _simple(leader) if leader.dynamics and leader.baseline == "spline" else leader
        self.trials.add([leader])
        return leader

    def _is_hint(self, gain: float) -> bool:
        return hints.is_hint(gain, self.n_failures)

    def _gain(self, model: Model, hint: Callable[[Residuals], float]) -> float:
        fit = self.trials.outcomes[model]
        if not isinstance(fit, Fit) or np.isnan(self.trials.score(model)):
            return 0.0
        # Each holds numbers for every row, so only those of the two leading models are kept.
        wanted = self._plain, self.trials.best()
        self._residuals = {each: own for each, own in self._residuals.items() if each in wanted}
        gain = hint(self._residuals.setdefault(model, Residuals(fitted_of(fit))))
        return gain if fit.fleet is self.fleet else gain * self.n_failures / fit.fleet.n_failures  # a sample

    def _leaves(self, model: Model, hint: Callable[[Residuals], float]) -> bool:
        return self._is_worth(model, self._gain(model, hint))

    def _is_worth(self, model: Model, gain: float) -> bool:
        """One more part makes the slowest fits take minutes, so there it has to make a marked difference."""
        slowest = self.large and model.dynamics and model.retirement
        return self._is_hint(gain) and not (slowest and gain < _MARKED * self.n_failures)

    def _try(self, change: Callable[[Model], Model], wanted: Callable[[Model], bool]) -> None:
        """A repair effect can mimic what it lacks, so the plain model goes first."""
        if wanted(plain := self._plain):
            self.trials.add([change(plain)])
        if has_effects(leader := self.trials.best()) and wanted(leader):
            self.trials.add([change(leader)])

    def _dynamics(self) -> None:
        def adding(name: str) -> Callable[[Model], Model]:
            def change(model: Model) -> Model:
                names = sorted({name, *(each.name for each in catalogue.dynamics(model.dynamics))})
                # A drift holds a frailty as a special case.
                return replace(
                    _simple(model), dynamics=names, frailty=None if "drift" in names else model.frailty
                )

            return change

        # Either can pass for the other, so each is tried alone before they are tried together.
        plain, hinted = self._plain, {"drift": Residuals.drift, "rework": Residuals.rework}
        self.trials.add([adding(name)(plain) for name, hint in hinted.items() if self._leaves(plain, hint)])
        for name, hint in hinted.items():
            self._try(adding(name), lambda model, hint=hint: self._leaves(model, hint))  # type: ignore[misc]
        leader = self.trials.best()
        if leader.dynamics and not leader.frailty and self._leaves(leader, Residuals.frailty):
            self.trials.add([replace(leader, frailty="gamma")])

    def _silent_retirement(self) -> None:
        if total(self.fleet.n_systems, self.fleet.sharded) < 3:
            return

        def leaving(model: Model) -> Model:
            return replace(_simple(model), retirement="silent")

        shown, plain = False, self._plain
        if self._is_hint(hints.silence_at_own_pace(self.fleet)):
            # That is a weak hint, so a model that is quick to compile has to bear it out.
            bare = replace(_simple(plain), dynamics=(), frailty="gamma")
            self.trials.add([bare, leaving(bare)])
            shown = self.trials.score(leaving(bare)) < self.trials.score(bare)
            self.trials.add([leaving(plain)] * shown)
        self._try(leaving, lambda model: shown or self._leaves(model, Residuals.silence))
        leader = self.trials.best()
        if leader.retirement and leader.frailty:  # those that left may be all that made systems look unlike
            self.trials.add([replace(leader, frailty=None)])

    def _spline(self) -> None:
        if not self._is_hint(gain := hints.shape(self.fleet)):
            return

        def wanted(model: Model) -> bool:
            # Repairs and retirements bend the fleet's rate too, and may have explained it.
            return not (has_effects(model) or model.retirement) or self._leaves(model, Residuals.shape)

        plain, leader = self._plain, self.trials.best()
        lead = self.trials.score(plain) - self.trials.score(leader)
        if gain > lead / 2 or wanted(leader):
            self._try(lambda model: replace(model, baseline="spline"), wanted)

    def _effects(self) -> None:
        """The first round tried them on a bare power law. The best model may since have become another."""
        plain, leader = self._plain, self.trials.best()
        if plain.baseline == "constant":  # on which they do nothing
            plain = replace(plain, baseline="power-law")
        if plain.baseline == "spline" and plain.dynamics:  # with effects too, it takes a minute to compile
            plain = _simple(plain)
        costly = bool(plain.dynamics or plain.retirement or plain.baseline == "spline")
        if plain.baseline == "power-law" and not costly:
            return
        if costly and self.large:
            self._effects_at_once(plain)
            return
        models = [replace(plain, repair=leader.repair, pm=leader.pm)] if has_effects(leader) else []
        if self.repairs and (not costly or self._wants("repair", Residuals.repair)):
            both = not costly and plain.baseline == "log-linear"
            models += [replace(plain, repair=name) for name in _AGEING + ("ari1", "ari-inf") * both]
        wants_pm = self.pms and (not costly or self._wants("pm", Residuals.pm))
        self.trials.add(models)
        if wants_pm:
            best = self.trials.best([self._plain, *models])
            family = "ari" if str(best.repair).startswith("ari") else "ara"
            best = replace(best, baseline=plain.baseline)
            self.trials.add(replace(best, pm=family + memory) for memory in ("1", "-inf"))

    def _effects_at_once(self, plain: Model) -> None:
        """Those that are wanted, each with the memory that did best in the first round."""
        hinted = {"repair": self.repairs and Residuals.repair, "pm": self.pms and Residuals.pm}
        roles = [role for role, hint in hinted.items() if hint and self._wants(role, hint)]
        effects = {role: getattr(self._best_ageing(role), role) for role in roles}
        self.trials.add([replace(plain, **effects)] * bool(effects))

    def _best_ageing(self, role: str) -> Model:
        return self.trials.best(model for model in self.trials.outcomes if getattr(model, role) in _AGEING)

    def _wants(self, role: str, hint: Callable[[Residuals], float]) -> bool:
        """With no wear to take back, an effect only mimics dynamics, and is slow to fit beside them."""
        best = self._best_ageing(role)
        fit = self.trials.outcomes[best]
        falls = isinstance(fit, Fit) and best.baseline == "power-law" and fit.params.get("beta", 1.0) < 1
        return not (falls and self._plain.dynamics) and self._leaves(self._plain, hint)

    @cached_property
    def _is_dated(self) -> bool:
        calendar = self.fleet.calendar
        return not total(int(calendar is None or np.isnan(calendar.zero).any()), self.fleet.sharded)

    @cached_property
    def _dates(self) -> tuple[DateTable, list[float]]:
        """The failures by cohort and date, and the steps that they show."""
        dates = fleet_dates(self.fleet)
        return DateTable.of(dates), found_steps(dates)

    def _is_open(self, model: Model, hint: Callable[[Residuals], float]) -> bool:
        """A drift or retirements may have explained what the dates hint at. Only a slow fit is spared."""
        return not (self.large and (model.dynamics or model.retirement)) or self._leaves(model, hint)

    def _calendar(self) -> None:
        (table, steps), before = self._dates, self._roomy()
        seasons = hints.season(table, steps)
        waves = max((n for n, gain in seasons.items() if self._is_worth(before, gain)), default=0)
        parts = [f"season:{waves}"] * bool(waves)
        parts += ["steps"] * bool(steps and self._is_open(before, lambda left: left.steps(steps)))
        # What the date does to all systems can pass for ageing, a drift or the effect of repairs.
        bare = replace(_simple(before), dynamics=(), repair="minimal", pm="minimal")
        if parts:
            self.trials.add(replace(model, calendar=parts) for model in (before, bare)[: 2 - self.large])

    def _cohort(self) -> None:
        (table, steps), leader = self._dates, self._roomy()
        own = COHORT in self.fleet.columns  # then it need not mean the year of entering service
        if own or not self._is_hint(hints.cohort(table, [])) or not self._is_open(leader, Residuals.cohort):
            return
        # A change by date and a change by cohort can pass for each other.
        seasons = [part for part in catalogue.calendar(leader.calendar) if has_clock(part)]
        models = [replace(leader, calendar=seasons), *[leader] * self._is_hint(hints.cohort(table, steps))]
        term = f"I({COHORT} - {np.median(table.birth):.0f})"
        self.trials.add(with_covariate(model, term) for model in models)

    def _without_idle_parts(self) -> None:
        """A part that came early may only have stood in for one that came later."""
        leader = self.trials.best()
        fit = self.trials.outcomes[leader]
        first_round = not (
            leader.dynamics or leader.calendar or leader.retirement or leader.baseline == "spline"
        )
        if not isinstance(fit, Fit) or (first_round and COHORT not in str(leader.covariates)):
            return

        def idle(name: str) -> bool:
            return name in fit.params and fit.params[name] <= _IDLE * np.nan_to_num(fit.stderr[name])

        changes: dict[str, Any] = {role: none for name, (role, none) in _SWITCHES.items() if idle(name)}
        parts = catalogue.dynamics(leader.dynamics)
        changes["dynamics"] = [part for part in parts if not idle((traits_of(part).neutral or ("",))[0])]
        self.trials.add([replace(leader, **changes)])

    def _recorded_retirement(self) -> None:
        """The best model with the retirements too: apart from its failures, and sharing its frailty."""
        fleet, leader = self.fleet, self.trials.best()
        retired = total(0 if fleet.retired is None else int(fleet.retired.sum()), fleet.sharded)
        if retired < _FEWEST_RETIRED or leader.retirement or np.isnan(self.trials.score(leader)):
            return
        can_share = not leader.frailty or bool(structure_of(leader).frailty)
        choices = [Retirement(power=0)] * bool(leader.frailty) + ["power-law"] * can_share
        self.trials.add(replace(leader, retirement=choice) for choice in choices)


def _simple(model: Model) -> Model:
    """A bathtub or a spline may only have stood in for the part that is added now."""
    simple = model.baseline in ("constant", "power-law", "log-linear")
    return model if simple else replace(model, baseline="power-law")

"""`ModesFit`: fitted `Modes`, and the questions that can be put to it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd

from ...data.fleet import Fleet
from ...decisions.modes.sources import Sources, as_sources
from ...errors import ModelError
from ...nonparametric.modes import stacked
from ...process.model import Model
from ...process.modes.modes import OWN, Modes, naming
from ...process.modes.process import ModesProcess
from ...process.templates import Each
from ...results import Result, check_choice
from ..fit import Fit
from . import intervals, summary
from .fitted import FittedModes

if TYPE_CHECKING:
    from ...decisions.forecasts.reliability import Reliability
    from ...decisions.modes.first import NextMode
    from ...decisions.modes.forecasting import ModesForecast

_SHARED = (
    "These estimates come from a fit in which the modes share a frailty. The log-likelihood here, and any "
    "profile, bootstrap or forecast from this one mode, leave out what the other modes say of it."
)
_CROSSED = (
    "The repairs of other modes act on this one. A simulation or bootstrap of this one mode keeps them where "
    "they were, and a forecast or plan from it assumes no more of them."
)


@dataclass(frozen=True, eq=False, repr=False)
class ModesFit(Result):
    """What `jaxrel.fit` gives for `Modes`. Its names are those of a `Fit`, and its tables are by mode.

    Attributes:
        modes: Each mode's own `Fit`, for all else that a fit can be asked.
        table: By mode: its model, failures and status.
        status: That of the mode which is worst off. `message` names it.
    """

    _fit: FittedModes

    @cached_property
    def modes(self) -> dict[str, Fit]:
        caveats = (_SHARED,) * (self.model.frailty is not None) + (_CROSSED,) * (self.model.repairs != OWN)
        return {mode: Fit(replace(own, notes=(*own.notes, *caveats))) for mode, own in self._fit.each.items()}

    @property
    def table(self) -> pd.DataFrame:
        return summary.table(self._fit)

    @cached_property
    def process(self) -> ModesProcess:
        return ModesProcess(self._fit.process)

    @property
    def model(self) -> Modes:
        return self._fit.model

    @property
    def fleet(self) -> Fleet:
        return self._fit.fleet

    @property
    def params(self) -> pd.Series:
        return self._fit.process.params

    @property
    def stderr(self) -> pd.Series:
        return self._fit.stderr

    @property
    def cov(self) -> pd.DataFrame:
        return pd.DataFrame(self._fit.cov, self._fit.process.names, self._fit.process.names, copy=True)

    @property
    def loglik(self) -> float:
        """Of the failures' times and their modes, so it compares only with other fits of the same modes."""
        return self._fit.loglik

    @property
    def n_params(self) -> float:
        return self._fit.n_params

    @property
    def aic(self) -> float:
        return self._fit.aic

    @property
    def aicc(self) -> float:
        return self._fit.aicc

    @property
    def bic(self) -> float:
        return self._fit.bic

    @property
    def status(self) -> str:
        return self._fit.status

    @property
    def message(self) -> str:
        return self._fit.message

    @property
    def notes(self) -> tuple[str, ...]:
        return self._fit.notes

    @property
    def robust(self) -> bool:
        return self._fit.first.robust

    @property
    def equivalents(self) -> pd.Series:
        """The estimates as other books and tools spell them."""
        spellings = ((mode, own.equivalents) for mode, own in self.modes.items())
        return pd.concat([own.add_suffix(f"[{mode}]") for mode, own in spellings])

    def confint(self, level: float = 0.95, method: str = "wald") -> pd.DataFrame:
        """`lower` and `upper` by parameter. See `Fit.confint`."""
        return intervals.confint(self._fit, level, method)

    def _of_each(self, ask: Callable[[Fit], Any], only: Callable[[Model], Any] = bool) -> pd.DataFrame:
        """The answers of the modes whose model passes `only`. If none does, the first says why not."""
        answers = {}
        for mode, own in ({m: f for m, f in self.modes.items() if only(f.model)} or self.modes).items():
            with naming(mode):
                answers[mode] = pd.DataFrame(ask(own))
        return stacked(answers)

    def _of_each_alone(self, name: str, *args: Any, **options: Any) -> pd.DataFrame:
        if self.model.repairs != OWN:
            raise ModelError(
                f"{name} follows one mode at a time, and here a repair acts on every mode. Use "
                "forecast(horizon, new=1, periods=10)."
            )
        return self._of_each(lambda own: getattr(own, name)(*args, **options))

    def rate_ratios(self, level: float = 0.95) -> pd.DataFrame:
        """By mode and covariate, the factor on the intensity for one more unit of it."""
        return self._of_each(lambda own: own.rate_ratios(level), lambda model: model.covariates)

    def frailties(self) -> pd.DataFrame:
        """See `Fit.frailties`. By system if the modes share one, and else by mode and system."""
        if self.model.frailty is not None:
            return self._fit.shared_frailties()
        return self._of_each(Fit.frailties, lambda model: model.frailty)

    def intensity(self, ages: Each, **options: Any) -> pd.DataFrame:
        """By mode: see `Fit.intensity`."""
        return self._of_each_alone("intensity", ages, **options)

    def mtbf(self, ages: Each | None = None, **options: Any) -> pd.DataFrame:
        """By mode: see `Fit.mtbf`."""
        return self._of_each_alone("mtbf", ages, **options)

    def expected_failures(self, stop: Each, start: Each = 0.0, **options: Any) -> pd.DataFrame:
        """By mode: see `Fit.expected_failures`."""
        return self._of_each_alone("expected_failures", stop, start, **options)

    def residuals(self, kind: str = "rescaled") -> pd.DataFrame:
        """By mode: see `Fit.residuals`."""
        return self._of_each(lambda own: own.residuals(kind))

    def history(self) -> pd.DataFrame:
        """By mode: see `Fit.history`."""
        return self._of_each(Fit.history)

    def fitted_mcf(self, points: int = 40) -> pd.DataFrame:
        """By mode and age, the `observed` mean cumulative function and the `fitted` one."""
        return self._of_each(lambda own: own.fitted_mcf(points))

    def goodness_of_fit(self, replicates: int = 999, **options: Any) -> pd.DataFrame:
        """By mode: see `Fit.goodness_of_fit`."""
        if self.model.frailty is not None or self.model.repairs != OWN:
            raise ModelError(
                "That test refits one mode at a time, and these modes act on each other. Look at residuals() "
                "and plot(), or test a fit with neither frailty= nor repairs= in Modes."
            )
        return self._of_each(lambda own: own.goodness_of_fit(replicates, **options))

    def forecast(self, horizon: Each | str | None = None, **options: Any) -> "ModesForecast":
        """See `jaxrel.forecast`. The result also has `modes`, and `spares` for each."""
        from ...decisions.modes.forecasting import forecast

        return forecast(self, horizon, **options)

    def reliability(self, ahead: Each, **options: Any) -> "Reliability":
        """The chance of no failure of any mode. See `jaxrel.reliability`."""
        from ...decisions.modes.first import reliability

        return reliability(self, ahead, **options)

    def next_failure(self, quantiles: Sequence[float] = (0.1, 0.5, 0.9), **options: Any) -> "NextMode":
        """Each system's time to its next failure, and the chance that it is of each mode."""
        from ...decisions.modes.first import next_failure

        return next_failure(self, quantiles, **options)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit and its histories as JSON, for `jaxrel.load`. It replaces only a saved fit."""
        from ..storage.saving import save

        save(self._fit, path)

    def plot(self, kind: str = "mcf", ax: Any = None) -> Any:
        """Each mode's mean cumulative function, fitted against observed. For other kinds, plot one mode."""
        from ...plots.modes import fitted

        check_choice(kind, "kind", ["mcf"])
        return fitted(self.fitted_mcf(), self.fleet.unit, ax)

    def __getattr__(self, name: str) -> Any:
        hint = f" Ask one mode's fit, as in fit.modes[mode].{name}." * (name in vars(Fit) and name[0] != "_")
        raise AttributeError(f"A fit by mode has no {name!r}.{hint}")

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        return summary.blocks(self._fit)


def fitted_modes_of(fit: ModesFit) -> FittedModes:
    return fit._fit


@as_sources.register
def _(fit: ModesFit) -> Sources:
    return fitted_modes_of(fit).sources

"""`Fit`: a fitted model, and the questions that can be put to it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..data.fleet import Fleet
from ..decisions.outlook import Source, as_source
from ..process.model import Model
from ..process.process import Process
from ..process.templates import Each
from ..results import Result
from . import summary
from .diagnostics import residuals, retirements
from .diagnostics.history import history
from .fitted import Fitted
from .intervals import parameters, profiles, quantities

if TYPE_CHECKING:
    from ..decisions.forecasts.forecast import Forecast
    from ..decisions.forecasts.reliability import NextFailure, Reliability
    from .resampling.bootstrap import Bootstrap


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """Get one from `jaxrel.fit`, `jaxrel.compare` or `jaxrel.load`.

    Attributes:
        process: The model at the estimates.
        status: `converged`, `boundary`, `unidentified`, `unbounded` or `failed`.
        message: For any status but the first, the cause and the next step.
        notes: Further things to know before trusting the numbers.
        robust: Whether the standard errors are cluster-robust.
    """

    _fit: Fitted

    @cached_property
    def process(self) -> Process:
        return Process(self._fit.process.of_one_unit)

    @property
    def fleet(self) -> Fleet:
        return self._fit.fleet

    @property
    def loglik(self) -> float:
        return self._fit.loglik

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
        return self._fit.robust

    @property
    def model(self) -> Model:
        return self.process.model

    @property
    def params(self) -> pd.Series:
        return self.process.params

    @property
    def stderr(self) -> pd.Series:
        """0 for a fixed parameter. NaN for one on a bound or without information: see `message`."""
        return self._fit.stderr

    @property
    def cov(self) -> pd.DataFrame:
        names = self.params.index
        return pd.DataFrame(self._fit.cov, names, names, copy=True)

    @property
    def n_params(self) -> float:
        """How many were estimated: a whole number, or under a penalty the effective degrees of freedom."""
        return self._fit.n_params

    @property
    def aic(self) -> float:
        return self._fit.aic

    @property
    def aicc(self) -> float:
        """AIC corrected for few failures; infinite with too few."""
        return self._fit.aicc

    @property
    def bic(self) -> float:
        """With the number of failures as the sample size."""
        return self._fit.bic

    @property
    def loglik_on_scale(self) -> float:
        """The density on the model's own scale, without ln J. It does not compare between scales."""
        return self._fit.loglik_on_scale

    @property
    def equivalents(self) -> pd.Series:
        """The estimates as other books and tools spell them."""
        return summary.equivalents(self._fit.process)

    @property
    def squared_distances(self) -> float:
        """The sum over failures of (expected count - observed count) ** 2, each within its own system."""
        return residuals.squared_distances(self._fit.process, self._fit.all_rows)

    def confint(self, level: float = 0.95, method: str = "wald") -> pd.DataFrame:
        """`lower` and `upper` by parameter.

        `wald` works on a scale that respects each parameter's range, and turns to the profile for one with
        no usable standard error. `natural` is the estimate plus or minus z standard errors. `profile`
        inverts the likelihood ratio. `exact` is for the plain power law and the constant rate.
        """
        return parameters.confint(self._fit, level, method)

    def profile(self, parameter: str, values: Sequence[float] | None = None) -> profiles.Profile:
        """The highest log-likelihood with one parameter held at each of some values."""
        return profiles.profile(self._fit, parameter, values)

    def rate_ratios(self, level: float = 0.95) -> pd.DataFrame:
        """By covariate, the factor on the intensity for one more unit of it."""
        return parameters.rate_ratios(self._fit, level)

    def frailties(self) -> pd.DataFrame:
        """By system: failures, those expected of an average one, and its frailty with a standard error.

        Under silent retirement these are given that it still runs, and `running` is the chance of that.
        """
        return residuals.frailties(self._fit.process, self._fit.all_rows).set_index(self.fleet.systems)

    def running(self) -> pd.DataFrame:
        """Which systems are still in service.

        Returns:
            By system: `last_seen`, the age at its last row other than an `end`; `silent_for`, the time from
            then to its end; and `running`, the chance that it had not left by that end. That is 0 after a
            recorded retirement, and otherwise 1 unless the model has `retirement="silent"`.
        """
        return retirements.running(self._fit)

    def bootstrap(
        self,
        replicates: int = 2000,
        *,
        resample: str = "parametric",
        seed: int = 0,
        progress: bool | None = None,
        distributed: bool = False,
    ) -> "Bootstrap":
        """Refit on fleets simulated under the observed design, or made of resampled `systems`.

        With `distributed`, every process of a `jax.distributed` run makes the call and takes a share.
        """
        from .resampling.bootstrap import bootstrap

        return bootstrap(self._fit, replicates, resample, seed, progress, distributed)

    def estimate(
        self, function: Callable[[Any], Any], level: float = 0.95, method: str = "normal"
    ) -> pd.DataFrame:
        """A JAX function of the dict of parameters, with a `normal` or `log-normal` delta-method interval."""
        return quantities.estimate(self._fit, function, level, method)

    def intensity(
        self, ages: Each, level: float = 0.95, method: str = "log-normal", **system: Any
    ) -> pd.DataFrame:
        """The mean failure rate at these ages, for a system followed from new.

        `system` takes `usage_rate`, `covariates` and `pm`, as `jaxrel.forecast` does. A covariate that
        changes in the log follows its path there, unless it is given. The table prints what was assumed.
        """
        return quantities.intensity(self._fit, ages, level, method, system)

    def mtbf(
        self, ages: Each | None = None, level: float = 0.95, method: str = "log-normal", **system: Any
    ) -> pd.DataFrame:
        """1 / `intensity`, by default at the greatest age observed. There the power law has `exact` too."""
        return quantities.mtbf(self._fit, ages, level, method, system)

    def expected_failures(
        self, stop: Each, start: Each = 0.0, level: float = 0.95, method: str = "log-normal", **system: Any
    ) -> pd.DataFrame:
        """The mean number of failures of one system between two ages. See `intensity`."""
        return quantities.expected_failures(self._fit, start, stop, level, method, system)

    def residuals(self, kind: str = "rescaled") -> pd.DataFrame:
        """`rescaled` gaps, unit exponential under the model; or `martingale`: observed less expected."""
        fit = self._fit.unfolded() if self.fleet.lumped else self._fit
        return residuals.table(fit.process, fit.fleet, fit.all_rows, kind)

    def history(self) -> pd.DataFrame:
        """Each row of the log as the model sees it.

        Returns:
            By row: `system`, `time` and `event`; `virtual_age` just before the event and `virtual_age_after`
            it; `scale`, the age on the model's scale of time and usage; `intensity` just before the event,
            per unit of time and given the system's past; and `compensator`, the failures expected so far.
        """
        return history(self._fit)

    def fitted_mcf(self, points: int = 40) -> pd.DataFrame:
        """By age, the `observed` mean cumulative function and the `fitted` one, given the histories."""
        return residuals.fitted_mcf(self._fit.process, self.fleet, self._fit.all_rows, points)

    def goodness_of_fit(
        self, replicates: int = 999, *, seed: int = 0, progress: bool | None = None
    ) -> pd.DataFrame:
        """By test, `statistic` and bootstrap `p_value`: Cramér-von Mises, or for counts the deviance."""
        from .diagnostics.goodness import goodness_of_fit

        return goodness_of_fit(self._fit, replicates, seed, progress)

    def forecast(self, horizon: Each | str | None = None, **options: Any) -> "Forecast":
        """See `jaxrel.forecast`."""
        from ..decisions.forecasts.forecast import forecast

        return forecast(self, horizon, **options)

    def reliability(self, ahead: Each, **options: Any) -> "Reliability":
        """See `jaxrel.reliability`."""
        from ..decisions.forecasts.reliability import reliability

        return reliability(self, ahead, **options)

    def next_failure(self, quantiles: Sequence[float] = (0.1, 0.5, 0.9), **options: Any) -> "NextFailure":
        """See `jaxrel.next_failure`."""
        from ..decisions.forecasts.reliability import next_failure

        return next_failure(self, quantiles, **options)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit and its histories as JSON, for `jaxrel.load`. It replaces only a saved fit."""
        from .storage.saving import save

        save(self._fit, path)

    def plot(self, kind: str = "mcf", ax: Any = None) -> Any:
        """`mcf` or `rate` (fitted against observed), `intensity`, `residuals`, `scales` or `change-point`."""
        from .diagnostics.pictures import plot_fit

        return plot_fit(self, kind, ax)

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        return summary.blocks(self._fit)


def fitted_of(fit: Fit) -> Fitted:
    return fit._fit


@as_source.register
def _(fit: Fit) -> Source:
    return fitted_of(fit).source

"""`Fit`: a fitted model, and the questions that can be put to it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..data.fleet import Fleet
from ..decisions.uncertainty import Uncertainty
from ..engine.packing.rows import Rows
from ..engine.solving.starts import Constraints
from ..errors import ModelError
from ..process.model import Model
from ..process.process import Process
from ..process.templates import Each
from ..results import Result
from . import summary
from .diagnostics import residuals
from .intervals import parameters as intervals
from .intervals import profiles, quantities

if TYPE_CHECKING:
    from ..decisions.forecasts.forecast import Forecast
    from ..decisions.forecasts.reliability import NextFailure, Reliability
    from .resampling.bootstrap import Bootstrap


def akaike(loglik: Any, n_params: int) -> Any:
    return 2 * (n_params - loglik)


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

    process: Process
    fleet: Fleet
    loglik: float
    status: str
    message: str
    notes: tuple[str, ...]
    robust: bool
    _cov: np.ndarray
    _constraints: Constraints
    _n_systems: int  # over all shards
    _n_failures: int
    _doubts: tuple[str, ...] = ()  # the notes that are worth a warning

    @property
    def model(self) -> Model:
        return self.process.model

    @property
    def params(self) -> pd.Series:
        return self.process.params

    @property
    def stderr(self) -> pd.Series:
        """0 for a fixed parameter. NaN for one on a bound or without information: see `message`."""
        return pd.Series(np.sqrt(np.diag(self._cov)), self.params.index, name="stderr")

    @property
    def cov(self) -> pd.DataFrame:
        names = self.params.index
        return pd.DataFrame(self._cov, names, names, copy=True)

    @property
    def n_params(self) -> int:
        """How many were estimated."""
        return len(self._cov) - len(self._constraints.fixed)

    @property
    def aic(self) -> float:
        return akaike(self.loglik, self.n_params)

    @property
    def aicc(self) -> float:
        """AIC corrected for few failures; infinite with too few."""
        spare = self._n_failures - self.n_params - 1
        return self.aic + 2 * self.n_params * (self.n_params + 1) / spare if spare > 0 else np.inf

    @property
    def bic(self) -> float:
        """With the number of failures as the sample size."""
        return float(self.n_params * np.log(self._n_failures) - 2 * self.loglik)

    @property
    def loglik_on_scale(self) -> float:
        """The density on the model's own scale, without ln J. It does not compare between scales."""
        return self.loglik - float(self.process._replay(self._local_rows).log_ageing.sum())

    @property
    def equivalents(self) -> pd.Series:
        """The estimates as other books and tools spell them."""
        return summary.equivalents(self.process)

    @property
    def squared_distances(self) -> float:
        """The sum over failures of (expected count - observed count) ** 2, each within its own system."""
        return residuals.squared_distances(self.process, self._local_rows)

    def confint(self, level: float = 0.95, method: str = "wald") -> pd.DataFrame:
        """`lower` and `upper` by parameter.

        `wald` works on a scale that respects each parameter's range, and turns to the profile for one with
        no usable standard error. `natural` is the estimate plus or minus z standard errors. `profile`
        inverts the likelihood ratio. `exact` is for the plain power law and the constant rate.
        """
        return intervals.confint(self, level, method)

    def profile(self, parameter: str, values: Sequence[float] | None = None) -> profiles.Profile:
        """The highest log-likelihood with one parameter held at each of some values."""
        return profiles.profile(self, parameter, values)

    def rate_ratios(self, level: float = 0.95) -> pd.DataFrame:
        """By covariate, the factor on the intensity for one more unit of it."""
        return intervals.rate_ratios(self, level)

    def frailties(self) -> pd.DataFrame:
        """By system: failures, those expected of an average one, and its frailty with a standard error."""
        return residuals.frailties(self.process, self._local_rows).set_index(self.fleet.systems)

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

        return bootstrap(self, replicates, resample, seed, progress, distributed)

    def estimate(
        self, function: Callable[[Any], Any], level: float = 0.95, method: str = "normal"
    ) -> pd.DataFrame:
        """A JAX function of the dict of parameters, with a `normal` or `log-normal` delta-method interval."""
        return quantities.estimate(self, function, level, method)

    def intensity(
        self, ages: Each, level: float = 0.95, method: str = "log-normal", **system: Any
    ) -> pd.DataFrame:
        """The mean failure rate at these ages, for a system followed from new.

        `system` takes `usage_rate`, `covariates` and `pm`, as `jaxrel.forecast` does.
        """
        return quantities.intensity(self, ages, level, method, system)

    def mtbf(
        self, ages: Each | None = None, level: float = 0.95, method: str = "log-normal", **system: Any
    ) -> pd.DataFrame:
        """1 / `intensity`, by default at the greatest age observed. There the power law has `exact` too."""
        return quantities.mtbf(self, ages, level, method, system)

    def expected_failures(
        self, stop: Each, start: Each = 0.0, level: float = 0.95, method: str = "log-normal", **system: Any
    ) -> pd.DataFrame:
        """The mean number of failures of one system between two ages. See `intensity`."""
        return quantities.expected_failures(self, start, stop, level, method, system)

    def residuals(self, kind: str = "rescaled") -> pd.DataFrame:
        """`rescaled` gaps, unit exponential under the model; or `martingale`: observed less expected."""
        return residuals.table(self.process, self.fleet, self._local_rows, kind)

    def fitted_mcf(self, points: int = 40) -> pd.DataFrame:
        """By age, the `observed` mean cumulative function and the `fitted` one, given the histories."""
        return residuals.fitted_mcf(self.process, self.fleet, self._local_rows, points)

    def goodness_of_fit(
        self, replicates: int = 999, *, seed: int = 0, progress: bool | None = None
    ) -> pd.DataFrame:
        """By test, `statistic` and bootstrap `p_value`: Cramér-von Mises, or for counts the deviance."""
        from .diagnostics.goodness import goodness_of_fit

        return goodness_of_fit(self, replicates, seed, progress)

    def forecast(self, horizon: Each, **options: Any) -> "Forecast":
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

        save(self, path)

    def plot(self, kind: str = "mcf", ax: Any = None) -> Any:
        """`mcf` or `rate` (fitted against observed), `intensity`, `residuals` or `scales`."""
        from .diagnostics.pictures import plot_fit

        return plot_fit(self, kind, ax)

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        return summary.blocks(self)

    @cached_property
    def _rows(self) -> Rows:
        return self.model._bind(self.fleet, self.process._structure, self.process._encoding).rows

    @property
    def _local_rows(self) -> Rows:
        if self.fleet.sharded:
            raise ModelError("That needs the whole fleet in one process, and this one is sharded.")
        return self._rows

    @property
    def _ranges(self) -> np.ndarray:
        return self.process._structure.ranges(self._constraints.bounds)

    @property
    def _usable(self) -> bool:
        return self.status not in ("unbounded", "failed")

    def _check_usable(self) -> None:
        if not self._usable:
            raise ModelError(f"The fit's status is {self.status}, so nothing follows from it. {self.message}")

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        self._check_usable()
        return intervals.uncertainty(self)

"""Delta-method intervals for functions of the parameters."""

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from ..engine.simulator import refuse_trouble
from ..errors import FitWarning, ModelError
from ..models.parts import Array
from ..models.structure import Structure
from ..process.templates import for_each
from ..results import check_choice, normal_quantile

if TYPE_CHECKING:
    from .fit import Fit

METHODS = ("normal", "log-normal")


def evaluated(
    structure: Structure, function: Callable[[Any], Any], vectors: np.ndarray
) -> tuple[pd.Index, np.ndarray, np.ndarray]:
    """A user's function at each row of `vectors`: its outputs' labels, values and gradients."""
    labels: list[Any] = []

    def flat(vector: Array) -> tuple[Array, Array]:
        pieces = jnp.split(
            vector, np.cumsum([np.prod(each._shape, dtype=int) for each in structure.parameters])[:-1]
        )
        result = function(
            {
                each.name: piece.reshape(each._shape)
                for each, piece in zip(structure.parameters, pieces, strict=True)
            }
        )
        values = jnp.ravel(jnp.asarray(list(result.values()) if isinstance(result, dict) else result, float))
        labels[:] = result if isinstance(result, dict) else range(len(values))
        return values, values

    try:
        with jax.enable_x64(True):
            gradients, values = map(np.asarray, jax.jit(jax.vmap(jax.jacfwd(flat, has_aux=True)))(vectors))
    except KeyError as error:
        raise ModelError(
            f"The function asks for {error}. The parameters are: {', '.join(structure.names[:40])}."
        ) from None
    except jax.errors.JAXTypeError as error:
        raise ModelError(
            "The function cannot be differentiated: write it with jax.numpy, not NumPy or math."
        ) from error
    return pd.Index(labels), values, gradients


def _table(
    index: pd.Index, values: np.ndarray, stderr: np.ndarray, level: float, method: str
) -> pd.DataFrame:
    reach = normal_quantile(level) * np.outer([-1, 1], stderr)
    if check_choice(method, "method", METHODS) == "normal":
        lower, upper = values + reach
    elif (values < 0).any():
        raise ModelError("A log-normal interval needs a positive quantity. Use method='normal'.")
    else:
        with np.errstate(all="ignore"):
            lower, upper = np.where(values > 0, values * np.exp(reach / values), 0.0)
    return pd.DataFrame({"estimate": values, "stderr": stderr, "lower": lower, "upper": upper}, index)


def estimate(fit: "Fit", function: Callable[[Any], Any], level: float, method: str) -> pd.DataFrame:
    fit._check_usable()
    labels, (values,), (gradients,) = evaluated(fit.process._structure, function, fit.process._values[None])
    if gradients[:, np.isnan(np.diag(fit._cov))].any():
        warnings.warn(fit._uncertainty.notes[0], FitWarning, stacklevel=3)
    variance = np.einsum("ni,ij,nj->n", gradients, np.nan_to_num(fit._cov), gradients)
    return _table(labels, values, np.sqrt(np.maximum(variance, 0)), level, method)


def _curves(
    fit: "Fit", ages: np.ndarray, system: dict[str, Any], pick: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """`pick(mean count, mean intensity)` of a new system at `ages`, its standard error, and what was assumed."""
    from ..decisions.outlook import outlook_of, source_of
    from ..decisions.projection import expected

    if unknown := set(system) - {"usage_rate", "covariates", "pm"}:
        raise TypeError(f"unexpected keyword argument {unknown.pop()!r}")
    outlook, exact = outlook_of(source_of(fit), 1, **system), fit.process._structure.is_poisson
    ends, order = np.unique(ages, return_inverse=True)
    paths = int(np.clip(1e6 / (len(ends) + fit._n_failures / fit._n_systems), 500, 20_000))

    def at(vectors: np.ndarray, paths: int) -> np.ndarray:
        means = expected(outlook, vectors, ends[:, None], paths)
        if vectors.shape[1] == 1:
            refuse_trouble(means.trouble, "follow a system to that age")
        return pick(np.cumsum(means.failures[..., 0], axis=0)[order].T, means.intensity[order, :, 0].T)

    values = at(fit.process._z[:, None], paths)[0]
    # A simulated mean is rough, so its slope is taken over a wide step.
    slopes = fit._uncertainty.slopes(
        lambda z: np.log(np.maximum(at(z, paths // 4), 1e-300)), 1e-4 if exact else 1.0
    )
    return values, values * np.linalg.norm(slopes, axis=0), [*outlook.notes, *fit._uncertainty.notes]


def _ages(given: Any, name: str, zero: bool = False) -> np.ndarray:
    return for_each(np.ravel(given), pd.RangeIndex(np.size(given)), name, zero)


def _noted(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    table.attrs["notes"] = notes
    return table


def intensity(fit: "Fit", ages: Any, level: float, method: str, system: dict[str, Any]) -> pd.DataFrame:
    ages = _ages(ages, "ages")
    values, stderr, notes = _curves(fit, ages, system, lambda _, rate: rate)
    return _noted(_table(pd.Index(ages, name="age"), values, stderr, level, method), notes)


def mtbf(fit: "Fit", ages: Any, level: float, method: str, system: dict[str, Any]) -> pd.DataFrame:
    exact, oldest = check_choice(method, "method", (*METHODS, "exact")) == "exact", fit.fleet.end_time.max()
    ages = _ages(oldest if ages is None else ages, "ages")
    values, stderr, notes = _curves(fit, ages, system, lambda _, rate: 1 / rate)
    table = _table(pd.Index(ages, name="age"), values, stderr, level, "normal" if exact else method)
    if exact:
        from .exact import mtbf_interval

        if (ages != oldest).any():
            raise ModelError(
                f"The exact MTBF interval is for the end of observation, {oldest:g}. Leave out ages."
            )
        table["lower"], table["upper"] = mtbf_interval(fit, level)
    return _noted(table, notes)


def expected_failures(
    fit: "Fit", start: Any, stop: Any, level: float, method: str, system: dict[str, Any]
) -> pd.DataFrame:
    stop = _ages(stop, "stop")
    start = for_each(start, pd.RangeIndex(len(stop)), "start", zero=True)
    if (stop <= start).any():
        raise ModelError("Each stop must come after its start.")
    n = len(stop)
    values, stderr, notes = _curves(
        fit, np.append(start, stop), system, lambda count, _: count[:, n:] - count[:, :n]
    )
    return _noted(
        _table(
            pd.MultiIndex.from_arrays([start, stop], names=["start", "stop"]), values, stderr, level, method
        ),
        notes,
    )

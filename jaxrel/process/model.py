"""`Model`: a choice of parts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

from ..data.read import FleetLike, read
from ..engine.kernels.pure import pure_loglik
from ..errors import ModelError
from ..models import catalogue
from ..models.arrays import Array
from ..models.protocol import Baseline, Effect, Scale
from ..models.structure import Structure
from ..results import check_choice
from .binding import bind_for_likelihood
from .formula import is_formula, parsed
from .parameterised import Parameterised
from .parameters import Bounds, by_name, checked_bounds, checked_values
from .process import Process

RATE_FROM = ("current", "previous", "new")
UNOBSERVED = ("no-events", "renewed", "idle")


@dataclass(frozen=True, repr=False)
class Model:
    """intensity = frailty * exp(coef . x) * J * (speed * h(virtual age) - offset).

    Args:
        baseline: h: `constant`, `power-law`, `log-linear`, `bounded`, `lognormal`, `gamma`,
            `superposed-power-law`, `superposed-log-linear`, `bathtub-bounded`, `piecewise:100,250`, a sum
            such as `constant+power-law`, or a `Baseline`.
        repair, pm: What a repair, or a preventive maintenance, does: `minimal`, `perfect`, `geometric`,
            `ara1`, `ara2`, ..., `ara-inf`, `ari1`, ..., `ari-inf`, `kijima1`, `kijima2`, or an `Effect`.
        scale: J: `time`, `usage`, `additive`, `power`, `exponential`, or a `Scale`.
        covariates: x: column names, or a formula such as "log(load) + C(site)".
        frailty: `gamma` or `lognormal`.
        rate_from: Which usage rate J takes: that of the `current` interval, of the `previous` one, or
            the mean from `new` up to the interval's start.
        unobserved: What happened before a `start` row: the system ran with `no-events`, was `renewed`
            at the end, or stood `idle`.
    """

    baseline: str | Baseline = "power-law"
    repair: str | Effect = "minimal"
    _: KW_ONLY
    pm: str | Effect = "minimal"
    scale: str | Scale = "time"
    covariates: str | Sequence[str] | None = ()
    frailty: str | None = None
    rate_from: str = "current"
    unobserved: str | None = None
    _structure: Structure = field(init=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "covariates", terms := _covariates(self.covariates))
        structure = Structure(
            catalogue.baseline(self.baseline),
            catalogue.effect("minimal" if self.repair is None else self.repair, "repair"),
            catalogue.effect("minimal" if self.pm is None else self.pm, "pm"),
            catalogue.scale(self.scale),
            catalogue.frailty(self.frailty),
            check_choice(self.rate_from, "rate_from", RATE_FROM),
            None if self.unobserved is None else check_choice(self.unobserved, "unobserved", UNOBSERVED),
            terms,
        )
        object.__setattr__(self, "_structure", structure)

    def _choices(self) -> dict[str, Any]:
        """The keywords that differ from their defaults, with parts by name."""
        structure = self._structure
        named = {role: getattr(structure, role).name for role in ("baseline", "repair", "pm", "scale")}
        named |= {name: getattr(self, name) for name in ("covariates", "frailty", "rate_from", "unobserved")}
        return {
            k: v for k, v in named.items() if k == "baseline" or v != self.__dataclass_fields__[k].default
        }

    @property
    def name(self) -> str:
        """A short label, such as `power-law, ara1, pm=perfect`."""
        choices = {k: "+".join(v) if isinstance(v, tuple) else v for k, v in self._choices().items()}
        return ", ".join(v if k in ("baseline", "repair") else f"{k}={v}" for k, v in choices.items())

    def __repr__(self) -> str:
        return f"Model({', '.join(f'{name}={value!r}' for name, value in self._choices().items())})"

    def with_params(self, params: Mapping[str, Any] | pd.Series, *, bounds: Bounds | None = None) -> Process:
        """This model with numbers. `bounds` widens the range that a parameter is checked against."""
        given, structure = by_name(params, "params"), self._structure
        if self.covariates:
            names = [str(name).removeprefix("coef_") for name in given if str(name).startswith("coef_")]
            if isinstance(self.covariates, tuple):
                names = [
                    n
                    for column in self.covariates
                    for n in [n for n in names if n.split("[T.")[0] == column] or [column]
                ]
            structure = replace(structure, covariates=tuple(names) or ("<term>",))
        values = checked_values(structure, given, "params", checked_bounds(structure, bounds))
        if missing := [name for name in structure.names if name not in values]:
            raise ModelError(f"params lacks {', '.join(missing[:20])}. The model is {self.name}.")
        return Process(Parameterised(self, structure, np.array([values[name] for name in structure.names])))

    def loglik_function(self, fleet: FleetLike) -> Callable[[Mapping[str, Array]], Array]:
        """The log-likelihood of a dict of parameters, as a pure function to jit, grad and vmap.

        Call it, and whatever transforms it, with float64 on: inside `with jax.enable_x64(True):`.
        """
        binding = bind_for_likelihood(self._structure, read(fleet))
        function, wanted = (
            pure_loglik(binding.structure, binding.rows, logged=False),
            binding.structure.parameters,
        )

        def loglik(params: Mapping[str, Array]) -> Array:
            if jnp.result_type(float) != np.float64:
                raise ModelError(
                    "The log-likelihood needs float64. Call it inside `with jax.enable_x64(True):`."
                )
            if set(params.keys()) != {each.name for each in wanted}:
                raise ModelError(
                    f"The log-likelihood takes a dict of: {', '.join(each.name for each in wanted)}."
                )
            return function(
                jnp.concatenate([jnp.ravel(jnp.asarray(params[each.name], float)) for each in wanted])
            )

        return loglik


def _covariates(given: Any) -> str | tuple[str, ...]:
    if isinstance(given, str) and is_formula(given):
        return given if parsed(given)[1] else ()
    if isinstance(given, str):
        given = [name.strip() for name in given.split(",") if name.strip()]
    names = tuple(given) if np.iterable(given) else () if given is None else (given,)
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise ModelError(f"covariates must be column names, each given once, or a formula; got {given!r}.")
    return names


def check_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise ModelError(
            f"Expected a jaxrel.Model, such as Model('power-law', 'ara1'), and got a {type(model).__name__}."
        )
    return model


def structure_of(model: Model) -> Structure:
    return model._structure

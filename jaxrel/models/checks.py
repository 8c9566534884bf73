"""Try a user's part on a few values, and report all its faults in words before any fit."""

from collections.abc import Callable, Hashable, Iterator
from functools import lru_cache
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from ..errors import ModelError
from .arrays import Array, Values
from .parameters import Parameter, starts_of
from .probing import TRIAL_AGES, new_values, trial_values
from .protocol import Baseline, Effect, Part, Scale, is_built_in, parameters_of, traits_of
from .scope import own_settings
from .state import State, values_of

P = TypeVar("P", bound=Part)

_RESERVED = {"age", "offset", "speed", "intensity", "marks", "replace", "renewed"}


def checked(part: P) -> P:
    if components := traits_of(part).components:
        for component in components:
            checked(component)
    elif not isinstance(part, Hashable):
        raise ModelError(f"{part.name} cannot be hashed. If it is a dataclass, make it @dataclass(eq=False).")
    elif not is_built_in(part) and (faults := _faults(part)):
        raise ModelError(f"{part.name} is faulty: " + "; ".join(faults) + ".")
    return part


@lru_cache(64)
def _faults(part: Part) -> list[str]:
    faults = list(_declaration_faults(part))
    if faults:
        return faults
    method = "cumulative" if isinstance(part, Baseline) else "apply" if isinstance(part, Effect) else "ageing"
    with own_settings():
        try:
            p = trial_values(part)
            if isinstance(part, Baseline):
                faults.extend(_baseline_faults(part, p))
            elif isinstance(part, Effect):
                faults.extend(_effect_faults(part, p))
            elif isinstance(part, Scale):
                faults.extend(_curve_faults(part.ageing, p, "ageing"))
        except NotImplementedError:
            faults.append(f"it needs a method `{method}`")
        except KeyError as error:
            faults.append(f"`{method}` reads p[{error}], which is not among its `parameters`")
        except jax.errors.JAXTypeError:
            faults.append(
                f"`{method}` cannot be compiled: use jax.numpy in place of NumPy or math, and jnp.where in "
                "place of `if`"
            )
        except Exception as error:  # a user's code can raise anything
            raise ModelError(f"{part.name} is faulty: `{method}` raised {error!r}.") from error
    return faults


def _declaration_faults(part: Part) -> Iterator[str]:
    declared: Any = part.parameters
    if not isinstance(declared, tuple | list) or not all(isinstance(e, str | Parameter) for e in declared):
        yield "`parameters` must be a list of names or jaxrel.Parameter objects"
        return
    if isinstance(part, Baseline) and not declared:
        yield "it declares no `parameters`"
    if len({each.name for each in parameters_of(part)}) < len(declared):
        yield "two of its parameters have one name"
    for each in parameters_of(part):
        lower, upper = each.bounds or (np.finfo(float).tiny, np.inf)
        if not lower < upper:
            yield f"the bounds of {each.name} must be (lower, upper), with lower below upper"
        elif not all(np.all((lower <= start) & (start <= upper)) for start in starts_of(each)):
            yield f"the start of {each.name} is outside its bounds (it is positive unless it has `bounds`)"
    for name in _RESERVED.intersection(getattr(part, "carries", ())):
        yield f"`carries` cannot use the name {name!r}, which the state already has"


def _curve_faults(curve: Callable[[Array, Values], Any], p: Values, name: str) -> Iterator[str]:
    if (shape := getattr(jax.eval_shape(curve, jnp.ones(()), p), "shape", None)) != ():
        yield f"`{name}` must return one number for one argument, and gave the shape {shape}"
        return
    evaluate = jax.vmap(jax.value_and_grad(lambda p, t: jnp.asarray(curve(t, p), float)), (None, 0))
    values, gradients = jax.jit(evaluate)(p, jnp.array(TRIAL_AGES))
    if not np.isfinite(values).all():
        at = TRIAL_AGES[np.argmin(np.isfinite(values))]
        yield f"`{name}` is not finite at {at} with the starting values"
        return
    if np.min(values) < 0:
        yield f"`{name}` is negative at {TRIAL_AGES[np.argmin(values)]}"
    yield from _gradient_faults(gradients, name)


def _gradient_faults(gradients: Values, name: str) -> Iterator[str]:
    for parameter, gradient in gradients.items():
        if not np.isfinite(gradient).all():
            yield (
                f"the gradient of `{name}` in {parameter} is NaN or infinite: look for a root, log or power "
                "of 0, or a NaN in the unused branch of a jnp.where"
            )


def _baseline_faults(part: Baseline, p: Values) -> Iterator[str]:
    faults = list(_curve_faults(part.cumulative, p, "cumulative"))
    yield from faults
    if any("shape" in fault for fault in faults):
        return
    ages = jnp.array([1e-100, *TRIAL_AGES])
    total, slope = np.array(jax.jit(jax.vmap(jax.value_and_grad(lambda t: part.cumulative(t, p))))(ages))
    if (falls := (slope[1:] < 0) | (np.diff(total) < 0)).any():
        at = TRIAL_AGES[np.argmax(falls)]
        yield f"`cumulative` decreases near t = {at}, which makes the intensity negative"
    if abs(total[0]) > 1e-6 * abs(total[-1]):
        yield f"`cumulative` must be 0 at t = 0, and is {total[0]:.3g}"
    if faults:
        return
    if not np.allclose(jax.jit(jax.vmap(lambda t: part.intensity(t, p)))(ages[1:]), slope[1:], rtol=1e-6):
        yield "`intensity` is not the derivative of `cumulative`"
    back = jax.jit(jax.vmap(lambda h: part.inverse(h, p)))(total[1:])
    if back is not None and not np.allclose(back, TRIAL_AGES, rtol=1e-6):
        yield "`inverse` does not undo `cumulative`"


def _effect_faults(part: Effect, p: Values) -> Iterator[str]:
    new = new_values(part)
    before = {name: jnp.asarray(v, float) for name, v in (new | {"age": 1.3, "intensity": 0.8}).items()}

    def after(p: Values, before: Values) -> Values | None:
        state = part.apply(State(before, new), p)
        return {n: jnp.asarray(values_of(state)[n], float) for n in new} if isinstance(state, State) else None

    values = jax.jit(after)(p, before)
    if values is None:
        yield "`apply` must return a state, such as state.replace(age=...)"
        return
    for name, value in values.items():
        if value.shape != before[name].shape:
            yield f"`apply` gives {name} the shape {value.shape} in place of {before[name].shape}"
        elif not np.isfinite(value).all():
            yield f"`apply` makes {name} NaN or infinite"
        elif name in ("age", "speed") and value < 0:
            yield f"`apply` makes {name} negative"
    total = jax.grad(lambda p: sum(value.sum() for value in (after(p, before) or {}).values()))
    yield from _gradient_faults(jax.jit(total)(p), "apply")

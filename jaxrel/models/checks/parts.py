"""Each part by itself."""

from collections.abc import Callable, Hashable, Iterator
from functools import lru_cache
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from ...errors import ModelError
from ..probing import TRIAL_AGES, TRIAL_FLEET, footprint, new_values, trial_numbers, trial_run, trial_values
from ..protocol.arrays import Array, Values
from ..protocol.kinds import (
    Baseline,
    Dynamics,
    Effect,
    Frailty,
    Part,
    Scale,
    has_penalty,
    is_built_in,
    listed_in,
    parameters_of,
    traits_of,
)
from ..protocol.parameters import Parameter, starts_of
from ..protocol.state import AS_NEW, State, values_of
from ..scope import own_settings
from .chance import chance_faults

P = TypeVar("P", bound=Part)

_RESERVED = {"age", "offset", "speed", "intensity", "marks", "replace", "renewed"}
_SHORTCUTS = ("intensity", "log_of_intensity", "inverse")
_DRAWS = 20_000  # of a frailty: enough to see a mean that is off by about 2%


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
def _faults(given: Part) -> list[str]:
    part = given.for_data(TRIAL_FLEET)
    if not isinstance(part, Part):
        return ["`for_data` must return a part, such as a copy of this one with its knots set"]
    faults = list(_declaration_faults(part))
    if faults:
        return faults
    method, trial = next(each for kind, each in _TRIALS.items() if isinstance(part, kind))
    with own_settings():
        try:
            faults.extend(chance_faults(part, trial_values(part)))
            faults.extend(() if faults else trial(part, trial_values(part)))
            if has_penalty(part) and not faults:
                method = "`penalty`"
                faults.extend(_curve_faults(lambda _, p: part.penalty(p), trial_values(part), "penalty"))
        except NotImplementedError as error:
            faults.append(f"it needs a method {f'`{error}`' if error.args else method}")
        except KeyError as error:
            advice = f"For a parameter of another part, write other_parameters = [{error}]"
            if isinstance(part, Frailty):
                advice = "A frailty can read only its own"
            faults.append(f"{method} reads p[{error}], which is not among its `parameters`. {advice}")
        except jax.errors.JAXTypeError:
            faults.append(
                f"{method} cannot be compiled: use jax.numpy in place of NumPy or math, and jnp.where in "
                "place of `if`"
            )
        except AttributeError as error:  # the state's own messages say what to write
            raise ModelError(f"{part.name} is faulty: in {method}, {error}.") from error
        except Exception as error:  # a user's code can raise anything
            raise ModelError(f"{part.name} is faulty: {method} raised {error!r}.") from error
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
    if isinstance(part, Frailty) and listed_in(part, "other_parameters"):
        yield "a frailty cannot have `other_parameters`"


def _curve_faults(curve: Callable[[Any, Values], Any], p: Values, name: str) -> Iterator[str]:
    if (shape := getattr(jax.eval_shape(curve, jnp.ones(()), p), "shape", None)) != ():
        yield f"`{name}` must return one number for one argument, and gave the shape {shape}"
        return
    evaluate = jax.vmap(jax.value_and_grad(lambda p, t: jnp.asarray(curve(t, p), float)), (None, 0))
    values, gradients = jax.jit(evaluate)(p, jnp.array(TRIAL_AGES))
    if not np.isfinite(values).all():
        at = TRIAL_AGES[np.argmin(np.isfinite(values))]
        yield f"`{name}` is not finite at {at} with the starting values"
        return
    if np.min(values) < 0 and name in ("cumulative", "ageing"):
        yield f"`{name}` is negative at {TRIAL_AGES[np.argmin(values)]}"
    yield from gradient_faults(gradients, name)


def gradient_faults(gradients: Values, name: str) -> Iterator[str]:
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
    yield from _shortcut_faults(part, p)


def _shortcut_faults(part: Baseline, p: Values) -> Iterator[str]:
    """The optional methods must agree with `cumulative`."""

    def pairs(t: Array, p: Values) -> dict[str, tuple[Array, Array]]:
        total, slope = jax.value_and_grad(lambda t: part.cumulative(t, p))(t)
        found = {
            "`intensity` is not the derivative of `cumulative`": (part.intensity(t, p), slope),
            "`log_of_intensity` is not the log of `intensity`": (
                jnp.exp(part.log_of_intensity(t, p)),
                part.intensity(t, p),
            ),
        }
        if (back := part.inverse(total, p)) is not None:
            found["`inverse` does not undo `cumulative`"] = part.cumulative(back, p), total
        return found

    if all(getattr(type(part), name) is getattr(Baseline, name) for name in _SHORTCUTS):
        return
    evaluate = jax.jit(jax.vmap(pairs, (0, None)))
    first, moved = (evaluate(jnp.array(TRIAL_AGES), each) for each in (p, _moved(part, p)))
    for fault in first:
        given, wanted = np.array([first[fault], moved[fault]]).swapaxes(0, 1)
        counts = np.isfinite(given + wanted) | [[True], [False]]  # the moved values may be impossible
        if not np.allclose(given[counts], wanted[counts], rtol=1e-6):
            yield fault


def _moved(part: Part, p: Values) -> Values:
    """Other values than the starts. Those are often 1, where x, 1 / x and the root of x are the same."""
    moved = dict(p)
    for index, each in enumerate(parameters_of(part)):
        value, (lower, upper) = np.asarray(p[each.name]), each.bounds or (0, np.inf)
        share = 0.3 + 0.07 * (index % 4)
        if np.isfinite(upper):
            value = value - share * np.minimum(value - lower, 1.0)
        else:
            value = value + share * np.where(value == 0, 0.3, np.abs(value))
        moved[each.name] = jnp.asarray(value)
    return moved


def _state_faults(part: Effect | Dynamics, p: Values) -> Iterator[str]:
    method = "apply" if isinstance(part, Effect) else "advance"
    before = jax.tree.map(jnp.asarray, trial_numbers(part))

    def after(p: Values, before: Values) -> tuple[Values | None, Any]:
        state, total = trial_run(part, before, p)
        if not isinstance(state, State):
            return None, total
        return {name: jnp.asarray(values_of(state)[name], float) for name in new_values(part)}, total

    values, total = jax.jit(after)(p, before)
    if values is None:
        yield f"`{method}` must return a state, such as state.replace(...)"
        return
    for name, value in values.items():
        if value.shape != before[name].shape:
            yield f"`{method}` gives {name} the shape {value.shape} in place of {before[name].shape}"
        elif not np.isfinite(value).all():
            advice = "" if np.isfinite(before[name]).all() else ": in `carries`, write 1e9 for infinity"
            yield f"`{method}` makes {name} NaN or infinite{advice}"
        elif name in ("age", "speed") and value < 0:
            yield f"`{method}` makes {name} negative"
    if isinstance(part, Effect):
        summed = jax.grad(lambda p: sum(value.sum() for value in (after(p, before)[0] or {}).values()))
        yield from gradient_faults(jax.jit(summed)(p), method)
    elif np.shape(total) != () or total is None:
        yield "`cumulative` must return one number"
    elif moved := sorted(footprint(part).sets.intersection(AS_NEW)):
        yield f"`advance` may change only what the part `carries`, and changes {moved[0]}"


def _scale_faults(part: Scale, p: Values) -> Iterator[str]:
    return _curve_faults(part.ageing, p, "ageing")


def _frailty_faults(part: Frailty, p: Values) -> Iterator[str]:
    if faults := list(_curve_faults(lambda t, p: part.log_mean(2.0 + 0 * t, t, p), p, "log_mean")):
        yield from faults
        return
    keys = jax.random.split(jax.random.key(0), _DRAWS)
    failures, exposure = np.array([[0.0, 0, 1, 3], [0, 2, 1, 2]])
    sample, log_mean = (
        jax.jit(jax.vmap(part.sample, (0, None))),
        jax.jit(jax.vmap(part.log_mean, (0, 0, None))),
    )
    for values in (p, _moved(part, p)):
        draws, stated = np.asarray(sample(keys, values), float), np.exp(log_mean(failures, exposure, values))
        if values is not p and np.isnan([*draws, *stated]).any():
            return  # the moved values may be impossible
        if draws.shape != (_DRAWS,) or not (draws >= 0).all():
            yield "`sample` must return one number, of 0 or more"
            return
        terms = draws[:, None] ** failures * np.exp(-draws[:, None] * exposure)
        # Five standard errors, 1% for a rough quadrature, and a little for values too rare to be drawn.
        allowed = 5 * terms.std(axis=0) / _DRAWS**0.5 + 0.01 * stated + 10 / _DRAWS
        if (wrong := ~(np.abs(terms.mean(axis=0) - stated) <= allowed)).any():
            at = np.argmax(wrong)
            where = "".join(f"{name} = {value:.3g}, " for name, value in values.items() if not value.ndim)
            yield (
                f"`log_mean` and `sample` describe different distributions: with {where}{failures[at]:g} "
                f"failures and an exposure of {exposure[at]:g}, exp(log_mean) is {stated[at]:.3g}, and the "
                f"draws give {terms[:, at].mean():.3g}"
            )
            return


_TRIALS: dict[type, tuple[str, Callable[[Any, Values], Iterator[str]]]] = {
    Baseline: ("`cumulative`", _baseline_faults),
    Effect: ("`apply`", _state_faults),
    Scale: ("`ageing`", _scale_faults),
    Dynamics: ("`cumulative` or `advance`", _state_faults),
    Frailty: ("`log_mean` or `sample`", _frailty_faults),
}

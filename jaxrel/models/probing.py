"""What the library works out about a part by running it, so that the part need not declare it."""

from dataclasses import replace
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .arrays import Array, Values
from .parameters import Parameter, shape_of, starts_of
from .protocol import Baseline, Effect, Part, Scale, parameters_of, traits_of
from .scope import own_settings
from .state import AS_NEW, State, values_of

TRIAL_AGES = (0.01, 0.1, 0.3, 0.7, 1.0, 1.6, 2.5, 4.0)
_MOST_UNITS = 7  # parameters whose powers of time are searched for: each triples the work


class Footprint(NamedTuple):
    """What an effect does to the state. A model pays only for what its parts use."""

    sets: frozenset[str]  # every attribute that it assigns
    as_new: frozenset[str]  # those of them that it always gives a new system's value
    renews: bool  # it always gives the state of a new system

    @property
    def changes(self) -> frozenset[str]:
        """Putting the offset or the speed back matters only if another part moves it."""
        return self.sets - (self.as_new - {"age"}) - {"marks"}


def trial_values(part: Part) -> dict[str, Array]:
    starts = {each.name: starts_of(each) for each in parameters_of(part)}
    return {name: jnp.asarray(own[len(own) // 2], float) for name, own in starts.items()}


def new_values(part: Effect) -> dict[str, Array]:
    """The state of a new system, in a model that has only this part."""
    return {**AS_NEW, **({"marks": np.zeros(1)} if traits_of(part).reduces else {}), **part.carries}


def _placeholders(part: Part) -> dict[str, np.ndarray]:
    return {each.name: np.ones(shape_of(each)) for each in parameters_of(part)}


@lru_cache(256)
def footprint(effect: Effect) -> Footprint:
    # One more carried value stands for those of other parts, which only `renewed` can reach.
    new, found = new_values(effect) | {"of other parts": 0.0}, []

    def probe(values: Values, p: Values) -> None:
        after = values_of(effect.apply(State(values, new), p))
        sets = frozenset(name for name in new if after[name] is not values[name])
        constant = (name for name in sets if not isinstance(after[name], jax.core.Tracer))
        as_new = frozenset(name for name in constant if np.array_equal(after[name], new[name]))
        found.append(Footprint(sets, as_new, as_new == set(new)))

    before = {name: np.ones(np.shape(value)) for name, value in (new | {"intensity": 1.0}).items()}
    with own_settings():
        jax.eval_shape(probe, before, _placeholders(effect))
    return found[0]


@lru_cache(64)
def uses_rate(scale: Scale) -> bool:
    """False for plain time, whose J is 1 at any usage."""
    found = []
    with own_settings():
        jax.eval_shape(lambda rate, p: found.append(scale.ageing(rate, p)), np.ones(()), _placeholders(scale))
    return isinstance(found[0], jax.core.Tracer) or bool(found[0] != 1)


def stops_when_unused(scale: Scale) -> bool:
    """Whether J is 0 at a usage rate of 0. A scale that converts its units shows that without compiling."""
    p = {each.name: starts_of(each)[0] for each in parameters_of(scale)}
    with np.errstate(all="ignore"):
        converted = scale.in_other_units(np.float64(0), p)
    return (
        converted is not None
        and converted[1] == 0
        and all(map(np.array_equal, converted[0].values(), p.values()))
    )


@lru_cache(64)
def is_singular(baseline: Baseline) -> bool:
    """Whether the intensity at age 0 can be 0 or infinite, so that no failure can happen there."""
    if (declared := traits_of(baseline).singular) is not None:
        return declared
    with own_settings():
        p = {each.name: jnp.asarray(starts_of(each)[0] * 0.9) for each in parameters_of(baseline)}
        near, nearer = (float(baseline.intensity(jnp.asarray(t), p)) for t in (1e-30, 1e-60))
    return not (near > 0 and np.isclose(near, nearer, rtol=1e-3, atol=0))


@lru_cache(64)
def with_units(part: Baseline) -> tuple[Parameter, ...]:
    """A baseline's parameters, with the unset powers of time that keep H the same in any unit."""
    declared = parameters_of(part)
    unset = [each.name for each in declared if each.time_power is None and not shape_of(each)]
    if not unset or len(unset) > _MOST_UNITS:
        return declared
    powers = np.array(sorted(product((0, 1, -1), repeat=len(unset)), key=np.count_nonzero), float)
    with own_settings():
        # Uneven values, since at 1 a wrong power can pass.
        p = {name: v * (0.93 - 0.04 * n) for n, (name, v) in enumerate(trial_values(part).items())}

        def stretched(trial: Array, factor: float) -> Array:
            known = {each.name: each.time_power or 0 for each in declared}
            power = known | dict(zip(unset, trial, strict=True))
            q = {name: value * factor ** power[name] for name, value in p.items()}
            return jax.vmap(lambda t: part.cumulative(t * factor, q))(jnp.array(TRIAL_AGES))

        curves = jax.jit(jax.vmap(stretched, (0, None)))
        same = np.isclose(curves(powers, 1.7), curves(powers, 1.0), rtol=1e-9, atol=0).all(axis=1)
    found = dict(zip(unset, powers[np.argmax(same)], strict=True))
    return tuple(replace(each, time_power=found.get(each.name, each.time_power)) for each in declared)

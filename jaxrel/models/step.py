"""One row of one system's history. The likelihood, residuals, simulator and forecasts all run this."""

from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from ..events import FAILURE, PM, START
from .arrays import Array, Number, Values
from .blocks import Block, Valued
from .probing import footprint
from .protocol import Effect
from .state import AS_NEW, State, values_of
from .structure import Params, Structure

Condition: TypeAlias = dict[str, Array]  # the state's values; those that no part changes are left out

_KINDS = {"repair": FAILURE, "pm": PM}


class Row(NamedTuple):
    """An interval, and the event that closes it."""

    gap: Array
    kind: Array | int
    rate: Array | None = None  # usage per unit of time, if the scale needs it
    counted: Array | None = None  # failures, for interval counts only


class Terms(NamedTuple):
    """What a row gives the likelihood, before covariates and frailty."""

    exposure: Array  # the integrated intensity, if the interval was observed
    log_intensity: Array  # at its end, if that is a failure; else 0
    log_ageing: Number  # the share of that which is ln J
    slack: Number  # ln of the least share of the baseline that offsets left; NaN if that was negative


def new_values(structure: Structure, first_rate: Any = 1.0) -> dict[str, Any]:
    kept = {"age", *structure.changes}
    values = {
        name: value for name, value in _renewal(structure).items() if name not in AS_NEW or name in kept
    }
    if structure.uses_usage and structure.rate_from != "current":
        values |= {"known rate": first_rate, "known time": 0.0}
    return values


def new_condition(structure: Structure, first_rate: Number = 1.0) -> Condition:
    return {name: jnp.asarray(value, float) for name, value in new_values(structure, first_rate).items()}


def _renewal(structure: Structure) -> dict[str, Any]:
    marks = {"marks": np.zeros(structure.n_marks)} if structure.n_marks else {}
    return {
        **AS_NEW,
        **marks,
        **{name: value for block in structure.effects for name, value in block.part.carries.items()},
    }


def ageing(structure: Structure, p: Params, now: Condition, rate: Array | None) -> Number:
    """J over the coming interval."""
    if rate is None or not structure.uses_usage:
        return 1.0
    value = p.scale.part.ageing(now.get("known rate", rate), p.scale.p)
    return jnp.where(value < 0, jnp.nan, value)


def level(p: Params, now: Condition, age: Array) -> Array:
    """The intensity on the model's own scale, at a virtual age."""
    return now.get("speed", 1.0) * p.baseline.part.intensity(age, p.baseline.p) - now.get("offset", 0.0)


def cumulative(p: Params, age: Array, later: Number) -> Array:
    """H(age). At 0 its slope can be infinite, so there it takes that of a short chord."""
    short = jax.lax.stop_gradient(1e-10 * later + 1e-100)
    at_zero = age == 0
    total = p.baseline.part.cumulative(jnp.where(at_zero, short, age), p.baseline.p)
    return total * jnp.where(at_zero, age / short, 1.0)


def run_on(p: Params, now: Condition, span: Array) -> tuple[Array, Array, Array]:
    """After `span` on the model's scale with no event: the age, a stand-in for it off 0, and the exposure."""
    age = now["age"] + now.get("speed", 1.0) * span
    safe = jnp.where(age == 0, 1e-100, age)
    # An empty interval at age 0 must add nothing to the derivatives either, however steep H is there.
    gained = p.baseline.part.cumulative(safe, p.baseline.p) - cumulative(p, now["age"], age)
    exposure = jnp.where(age == 0, 0.0, gained)
    return age, safe, exposure - now["offset"] * span if "offset" in now else exposure


def share_left(structure: Structure, p: Params, now: Condition, age: Array) -> Array:
    """The intensity as a share of its baseline, where it is least between now and `age`."""
    if not structure.block("baseline").traits.no_dip:
        ages = jax.lax.stop_gradient(now["age"] + (age - now["age"]) * jnp.arange(1, 33) / 32)
        held = p._replace(baseline=p.baseline._replace(p=jax.lax.stop_gradient(p.baseline.p)))
        levels = jax.vmap(lambda at: level(held, now, at))(ages)
        age = now["age"] + (age - now["age"]) * (jnp.argmin(levels) + 1) / 32
    least = level(p, now, age)
    return least / jnp.where(now["offset"] == 0, 1.0, least + now["offset"])


def step(structure: Structure, p: Params, now: Condition, row: Row) -> tuple[Condition, Terms]:
    """Pass through the interval, then apply its event."""
    failed, hidden = row.kind == FAILURE, row.kind == START
    gap = jnp.where(hidden, 0.0, row.gap) if structure.unobserved == "idle" else row.gap
    pace = ageing(structure, p, now, row.rate)
    age, safe, exposure = run_on(p, now, pace * gap)
    intensity = level(p, now, safe)

    slack: Number = 0.0
    if "offset" in now:
        log_level = jnp.log(jnp.where(failed, intensity, 1.0))
        reduced = (pace * gap > 0) & (now["offset"] != 0)
        slack = jnp.log(jnp.where(reduced, share_left(structure, p, now, safe), 1.0))
    else:
        log_level = p.baseline.part.log_of_intensity(safe, p.baseline.p)
        log_level += jnp.log(now["speed"]) if "speed" in now else 0.0
    log_ageing = jnp.log(jnp.where(failed, pace, 1.0)) if structure.uses_usage else 0.0

    after = now | {"age": age} | _known_usage(structure, now, gap, row.rate)
    state = State({**AS_NEW, **after, "intensity": intensity}, _renewal(structure))
    for block, effect in zip(structure.effects, p.effects, strict=True):
        if footprint(block.part).sets:
            after = _chosen(
                row.kind == _KINDS[block.role], _applied(structure, p, block, effect, state), after
            )
    if structure.unobserved == "renewed":
        after = _chosen(hidden, values_of(state.renewed()), after)
    if "offset" in now:
        # An event can take off more than there is. The margin is for rounding at rho = 1.
        left = level(p, after, _off_zero(after["age"], safe, "age" in structure.changes))
        slack += jnp.where(left < -1e-9 * jnp.abs(after["offset"]), jnp.nan, 0.0)
    log_intensity = jnp.where(failed, log_level + log_ageing, 0.0)
    return after, Terms(jnp.where(hidden, 0.0, exposure), log_intensity, log_ageing, slack)


def _off_zero(age: Array, unmoved: Array, may_move: bool) -> Array:
    return jnp.where(age == 0, 1e-100, age) if may_move else unmoved


def _known_usage(structure: Structure, now: Condition, gap: Array, rate: Array | None) -> Condition:
    """The usage rate that will drive the next interval, where that comes from the past."""
    if rate is None or "known rate" not in now:
        return {}
    time = now["known time"] + gap
    weight = 1.0 if structure.rate_from == "previous" else gap / jnp.where(gap > 0, time, 1.0)
    known = jnp.where(gap > 0, (1 - weight) * now["known rate"] + weight * rate, now["known rate"])
    return {"known rate": known, "known time": time}


def _applied(
    structure: Structure, p: Params, block: Block[Effect], effect: Valued[Effect], state: State
) -> Values:
    values = values_of(effect.part.apply(state, effect.p))
    if structure.n_marks and not block.traits.reduces:
        # Any other effect leaves one piece, out of reach of a finite memory.
        piece = age = values["age"]
        if structure.reduces == "intensity":
            piece = jnp.where(age == 0, 0.0, level(p, values, jnp.where(age == 0, 1e-100, age)))
        values["marks"] = jnp.full(structure.n_marks, piece, float)
    return values


def _chosen(happens: Array | bool, changed: Values, unchanged: Condition) -> Condition:
    return {
        name: value if changed[name] is value else jnp.where(happens, changed[name], value)
        for name, value in unchanged.items()
    }

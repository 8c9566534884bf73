"""One row of one system's history. The likelihood, residuals, simulator and forecasts all run this."""

from typing import Any, NamedTuple

import jax.numpy as jnp

from ..events import FAILURE, PM, START
from .blocks import Block, Valued
from .inputs import calls_for
from .intensity import (
    Condition,
    Flow,
    Row,
    ageing,
    first_values,
    flow,
    input_of,
    level,
    off_zero,
    renewal,
    run_on,
    share_left,
    state_for,
    worked,
)
from .probing import footprint
from .protocol.arrays import Array, Number, Values
from .protocol.kinds import Effect
from .protocol.state import AS_NEW, values_of
from .rounding import first_step
from .structure import Structure
from .valuing import Params

_ROUNDING = 1e-9  # as a share of what was taken off, by which an intensity or its integral may be below 0


class Terms(NamedTuple):
    """What a row gives the likelihood, before frailty. Only under dynamics does it include the covariates."""

    exposure: Array  # the integrated intensity, if the interval was observed
    log_intensity: Array  # at its end, if that is a failure; else 0
    log_ageing: Number  # the share of that which is ln J
    slack: Number  # ln of the least share of the baseline that offsets left; NaN if that was negative
    # For those who follow a history:
    age: Array  # the virtual age just before the event
    span: Array  # the interval's length on the model's scale
    intensity: Array  # just before the event, whatever that is


def new_values(structure: Structure, first_rate: Any = 1.0) -> dict[str, Any]:
    kept = {"age", *structure.changes}
    values = {
        name: value for name, value in first_values(structure).items() if name not in AS_NEW or name in kept
    }
    if structure.uses_usage and structure.rate_from != "current":
        values |= {"known rate": first_rate, "known time": 0.0}
    counted = {name.replace("year", "time") for name in structure.reads if name.startswith("history ")}
    return values | dict.fromkeys(sorted(counted), 0.0)


def new_condition(structure: Structure, first_rate: Number = 1.0) -> Condition:
    return {name: jnp.asarray(value, float) for name, value in new_values(structure, first_rate).items()}


def step(
    structure: Structure, p: Params, now: Condition, row: Row, earlier: Condition | None = None
) -> tuple[Condition, Terms]:
    """Pass through the interval, then apply its event.

    In a log with rounded times, `earlier` is the system before the events of the interval's first date.
    """
    failed, hidden = row.kind == FAILURE, row.kind == START
    gap = jnp.where(hidden, 0.0, row.gap) if structure.unobserved == "idle" else row.gap
    pace = ageing(structure, p, now, row.rate)
    span = pace * worked(structure, p, now, row, gap)
    age, safe, exposure = run_on(p, now, span)
    before = level(p, now, safe)
    failing, at = now, safe
    if earlier is not None:
        exposure += first_step(p, earlier, now, span * p.grain / jnp.maximum(gap, p.grain))
        failing = _chosen(gap > 0, now | {"age": age}, earlier)
        at = off_zero(failing["age"])
    at_failure = before if earlier is None else level(p, failing, at)

    slack: Number = 0.0
    if "offset" in now:
        log_level = jnp.log(jnp.where(failed, at_failure, 1.0))
        reduced = (span > 0) & (now["offset"] != 0)
        slack = jnp.log(jnp.where(reduced, share_left(structure, p, now, safe), 1.0))
    else:
        log_level = p.baseline.part.log_of_intensity(at, p.baseline.p)
        log_level += jnp.log(failing["speed"]) if "speed" in now else 0.0
    log_ageing = jnp.log(jnp.where(failed, pace, 1.0)) if structure.uses_usage else 0.0
    log_intensity, intensity = log_level + log_ageing, pace * at_failure

    after = now | {"age": age} | _known_usage(structure, now, gap, row.rate) | _counted(now, time=row.gap)
    if p.dynamics:
        through = flow(structure, p, now, row._replace(gap=gap), exposure, intensity)
        negative = (through.exposure < -_ROUNDING * (1 + exposure)) | (
            through.intensity < -_ROUNDING * intensity
        )
        exposure, intensity = through.exposure, through.intensity
        log_intensity = jnp.log(jnp.where(failed, intensity, 1.0))
        slack += jnp.where(negative & (gap > 0), jnp.nan, 0.0)
        after |= _carried(structure, p, through, row)

    after = _after_event(structure, p, after, before, row)
    if "offset" in now:
        # An event can take off more than there is.
        left = level(p, after, off_zero(after["age"]) if "age" in structure.changes else safe)
        slack += jnp.where(left < -_ROUNDING * jnp.abs(after["offset"]), jnp.nan, 0.0)
    after |= _counted(after, failures=failed, pms=row.kind == PM)
    seen = jnp.where(hidden, 0.0, exposure), jnp.where(failed, log_intensity, 0.0)
    return after, Terms(*seen, log_ageing, slack, age, span, intensity)


def _carried(structure: Structure, p: Params, through: Flow, row: Row) -> Condition:
    """The dynamics' carries at the end of the interval."""
    failed, after = row.kind == FAILURE, Condition()
    happened = own = jnp.where(failed, 1.0, 0.0)
    for at, block in reversed(list(enumerate(structure.blocks_of("dynamics")))):
        (state, elapsed, base), (part, values) = through.turns[at], p.dynamics[at]
        follows = block.traits.follows_record
        base = jnp.where(row.kind == START, 0.0, base) if follows else base
        counted = own if follows and not block.traits.adds_failures else happened
        carried = values_of(part.advance(state, elapsed, base, counted, values))
        after = {name: jnp.asarray(carried[name], float) for name in footprint(block.part).sets} | after
        if block.traits.adds_failures:
            own *= through.slopes[at] / jnp.where(failed, through.slopes[at + 1], 1.0)
    return after


def _counted(now: Condition, **more: Any) -> Condition:
    """Those of the history's counts that the model keeps, with these added."""
    return {key: now[key] + value for name, value in more.items() if (key := f"history {name}") in now}


def _known_usage(structure: Structure, now: Condition, gap: Array, rate: Array | None) -> Condition:
    """The usage rate that will drive the next interval, where that comes from the past."""
    if rate is None or "known rate" not in now:
        return {}
    time = now["known time"] + gap
    weight = 1.0 if structure.rate_from == "previous" else gap / jnp.where(gap > 0, time, 1.0)
    known = jnp.where(gap > 0, (1 - weight) * now["known rate"] + weight * rate, now["known rate"])
    return {"known rate": known, "known time": time}


def _after_event(
    structure: Structure, p: Params, reached: Condition, intensity: Array, row: Row
) -> Condition:
    after, values = reached, reached | {"intensity": intensity}
    for block, effect in zip(structure.effects, p.effects, strict=True):
        if not footprint(block.part).sets:
            continue
        happens = calls_for(block.role, row.kind)
        if block.level is not None:
            types = structure.type_input(block)
            happens &= input_of(structure, row, types) == types.detail.index(block.level)
        after = _chosen(happens, _applied(structure, p, block, effect, values, row), after)
    if structure.unobserved == "renewed":
        after = _chosen(row.kind == START, reached | renewal(structure), after)
    return after


def _applied(
    structure: Structure, p: Params, block: Block[Effect], effect: Valued[Effect], before: Values, row: Row
) -> Values:
    values = values_of(effect.part.apply(state_for(structure, p, block, before, row), effect.p))
    if structure.n_marks and not block.traits.reduces:
        # Any other effect leaves one piece, out of reach of a finite memory.
        piece = age = values["age"]
        if structure.reduces == "intensity":
            piece = jnp.where(age == 0, 0.0, level(p, values, off_zero(age)))
        values["marks"] = jnp.full(structure.n_marks, piece, float)
    return values


def _chosen(happens: Array | bool, changed: Values, unchanged: Condition) -> Condition:
    return {
        name: value if changed[name] is value else jnp.where(happens, changed[name], value)
        for name, value in unchanged.items()
    }

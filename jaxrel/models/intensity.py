"""The intensity between two events, and its integral."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from .blocks import Block
from .inputs import CALENDAR, Input, needed_by
from .probing import footprint
from .protocol.arrays import Array, Number, Values
from .protocol.kinds import has_clock, listed_in
from .protocol.state import AS_NEW, TINY, BaselineCurve, History, State, surroundings
from .structure import Structure
from .valuing import Params

Condition: TypeAlias = dict[
    str, Array
]  # the state's values; those that no part changes or reads are left out

_DIP_POINTS = 32  # at which an interval is searched for its least intensity


class Row(NamedTuple):
    """An interval, and the event that closes it."""

    gap: Array
    kind: Array | int
    rate: Array | None = None  # usage per unit of time, if the scale needs it
    counted: Array | None = None  # failures, for interval counts only
    inputs: Array | None = None  # in the order of `Structure.inputs`
    predictor: Array | None = None  # coef . x; only dynamics need it, since otherwise it is a mere factor


def first_values(structure: Structure) -> dict[str, Any]:
    """The state of a new system."""
    marks = {"marks": np.zeros(structure.n_marks)} if structure.n_marks else {}
    carries = {name: value for block in structure.stateful for name, value in block.part.carries.items()}
    return {**AS_NEW, **marks, **carries}


def renewal(structure: Structure) -> dict[str, Any]:
    """The values that a renewal gives the state."""
    return {name: value for name, value in first_values(structure).items() if name not in structure.lasting}


def input_of(structure: Structure, row: Row, wanted: Input) -> Array:
    assert row.inputs is not None
    return row.inputs[structure.inputs.index(wanted)]


def state_for(
    structure: Structure, p: Params, block: Block[Any], values: Values, row: Row, **more: Any
) -> State:
    """What this part sees of a system with these values."""
    time, failures, pms = (values.get(f"history {name}", np.nan) for name in ("time", "failures", "pms"))
    dated: tuple[Number, Number] = np.nan, np.nan
    if "history year" in structure.reads:
        first, pace = (input_of(structure, row, Input("calendar", (), each, "interval")) for each in CALENDAR)
        dated = first + pace * time, 1 / pace
    needed = needed_by(block.role)
    columns = {
        n: input_of(structure, row, Input("column", n, (), needed)) for n in footprint(block.part).columns
    }
    # A column that is listed, but whose value is never used, need not be in the log.
    columns = dict.fromkeys(listed_in(block.part, "columns"), jnp.zeros(())) | columns
    seen = surroundings(
        block.part.carries, History(time, failures, pms, *dated), columns, BaselineCurve(*p.baseline), **more
    )
    return State({**AS_NEW, **values}, renewal(structure), seen)


def ageing(structure: Structure, p: Params, now: Condition, rate: Array | None) -> Number:
    """J over the coming interval."""
    if rate is None or not structure.uses_usage:
        return 1.0
    value = p.scale.part.ageing(now.get("known rate", rate), p.scale.p)
    return jnp.where(value < 0, jnp.nan, value)


def worked(structure: Structure, p: Params, now: Condition, row: Row, elapsed: Array) -> Array:
    """The time by which the system ages in `elapsed`: the same, unless dynamics keep a clock."""
    for block, each in zip(structure.blocks_of("dynamics"), p.dynamics, strict=True):
        if has_clock(block.part):
            elapsed = each.part.clock(state_for(structure, p, block, now, row), elapsed, each.p)
    return elapsed


def off_zero(age: Array) -> Array:
    return jnp.where(age == 0, TINY, age)


def level(p: Params, now: Values, age: Array) -> Array:
    """The intensity on the model's own scale, at a virtual age."""
    return now.get("speed", 1.0) * p.baseline.part.intensity(age, p.baseline.p) - now.get("offset", 0.0)


def cumulative(p: Params, age: Array, later: Number) -> Array:
    """H(age). At age 0 its slope can be infinite, so it takes the mean slope over a tiny age."""
    short = jax.lax.stop_gradient(1e-10 * later + TINY)
    at_zero = age == 0
    total = p.baseline.part.cumulative(jnp.where(at_zero, short, age), p.baseline.p)
    return total * jnp.where(at_zero, age / short, 1.0)


def run_on(p: Params, now: Condition, span: Array) -> tuple[Array, Array, Array]:
    """After `span` on the model's scale with no event: the age, the same kept off 0, and the exposure."""
    age = now["age"] + now.get("speed", 1.0) * span
    safe = off_zero(age)
    # An empty interval at age 0 must add nothing to the derivatives either, however steep H is there.
    gained = p.baseline.part.cumulative(safe, p.baseline.p) - cumulative(p, now["age"], age)
    exposure = jnp.where(age == 0, 0.0, gained)
    return age, safe, exposure - now["offset"] * span if "offset" in now else exposure


class Flow(NamedTuple):
    """An interval, through the dynamics."""

    exposure: Array
    intensity: Array  # at its end
    turns: list[tuple[State, Array, Array]]  # what each dynamics was given: state, elapsed and base
    slopes: list[Array]  # the intensity at its end: before the dynamics, and after each


def flow(structure: Structure, p: Params, now: Condition, row: Row, base: Array, slope: Array) -> Flow:
    """`base` is the exposure over `row.gap` before covariates and dynamics.

    `slope` is its last intensity, per unit of the time that `worked` counts.
    """
    factor = 1.0 if row.predictor is None else jnp.exp(row.predictor)
    values = now | {"intensity": level(p, now, off_zero(now["age"]))}
    clock, states = partial(worked, structure, p, now, row), list[State]()

    def in_turn(n: int, elapsed: Array, base: Array) -> list[Array]:
        totals = [base]
        for each, state in zip(p.dynamics[:n], states, strict=False):
            totals.append(jnp.asarray(each.part.cumulative(state, elapsed, totals[-1], each.p), float))
        return totals

    def before(n: int) -> Callable[[Array], Array]:
        pace = ageing(structure, p, now, row.rate)
        return lambda elapsed: in_turn(n, elapsed, factor * run_on(p, now, pace * clock(elapsed))[2])[-1]

    for n, block in enumerate(structure.blocks_of("dynamics")):
        states.append(state_for(structure, p, block, values, row, base=before(n)))
    # Powers and logs of an empty interval would have no derivatives.
    elapsed, base = (jnp.where(row.gap > 0, each, TINY) for each in (row.gap, factor * base))
    totals = in_turn(len(states), elapsed, base)
    turns = [(state, elapsed, total) for state, total in zip(states, totals, strict=False)]
    slopes = [factor * slope * jax.jvp(clock, (elapsed,), (jnp.ones_like(elapsed),))[1]]
    for each, turn in zip(p.dynamics, turns, strict=True):
        slopes.append(each.part.intensity(*turn, slopes[-1], each.p))
    return Flow(jnp.where(row.gap > 0, totals[-1], 0.0), slopes[-1], turns, slopes)


def share_left(structure: Structure, p: Params, now: Condition, age: Array) -> Array:
    """The intensity as a share of its baseline, where it is least between now and `age`."""
    if not structure.block("baseline").traits.no_dip:
        shares = jnp.arange(1, _DIP_POINTS + 1)
        ages = jax.lax.stop_gradient(now["age"] + (age - now["age"]) * shares / _DIP_POINTS)
        held = p._replace(baseline=p.baseline._replace(p=jax.lax.stop_gradient(p.baseline.p)))
        levels = jax.vmap(lambda at: level(held, now, at))(ages)
        age = now["age"] + (age - now["age"]) * (jnp.argmin(levels) + 1) / _DIP_POINTS
    least = level(p, now, age)
    return least / jnp.where(now["offset"] == 0, 1.0, least + now["offset"])

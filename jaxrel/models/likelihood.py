"""One system's log-likelihood, as sums over its rows."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from ..events import COUNT, END, FAILURE
from .blocks import Valued
from .intensity import Condition, Row
from .protocol.arrays import Array, Number
from .protocol.kinds import Frailty
from .retirement.joint import Life, log_mean, recorded
from .retirement.silence import after_silence
from .rounding import kept_of, moved_on
from .step import Terms, new_condition, step
from .structure import Structure
from .valuing import Params, split, valued_frailty, valued_life


class Sums(NamedTuple):
    """All that the log-likelihood takes from a history, beside its number of failures.

    The kernels differentiate every field and then `finish`, so a new field needs no change there.
    """

    events: Array  # log intensities at failures, or the counts' terms, without frailty
    exposure: Array  # the failures expected at a frailty of 1


class Silence(NamedTuple):
    """The interval that a system's `end` row closes, and the system as it was at the start of it."""

    gap: Array
    rate: Array | None
    inputs: Array | None
    predictor: Array
    condition: Condition
    exposure: Array
    earlier: Condition | None  # as in `Tally`


class Tally(NamedTuple):
    """The sums so far, and what else is kept on the way through a history."""

    sums: Sums
    failures: Array
    pending: Array  # exposure since the last count
    log_ageing: Array  # the share of `events` that is the scale's Jacobian
    silence: Silence | None = None  # only under silent retirement
    earlier: Condition | None = None  # only with rounded times: the system before its latest date's events

    @staticmethod
    def empty(structure: Structure | None = None) -> "Tally":
        zero, silence = jnp.zeros(()), None
        earlier = kept_of(new_condition(structure)) if structure and structure.grain else None
        if structure and structure.is_silent:
            rate, inputs = zero if structure.uses_usage else None, jnp.zeros(len(structure.inputs))
            silence = Silence(zero, rate, inputs, zero, new_condition(structure), zero, earlier)
        return Tally(Sums(*[zero] * len(Sums._fields)), zero, zero, zero, silence, earlier)


def failures_at(row: Row) -> Array:
    return jnp.where(row.kind == FAILURE, 1.0, 0.0) if row.counted is None else row.counted


def add_row(
    structure: Structure, p: Params, now: Condition, tally: Tally, row: Row, predictor: Array | None = None
) -> tuple[Condition, Tally, Terms]:
    """The condition and the sums after a row, and that row's terms with its covariates applied."""
    silence = tally.silence and _silence(tally.silence, now, tally, row, predictor)
    if structure.dynamics:  # they take in the covariates, and their answer is no mere multiple of them
        row, predictor = row._replace(predictor=predictor), None
    after, terms = step(structure, p, now, row, tally.earlier)
    failures, pending = failures_at(row), tally.pending
    if row.counted is None:
        events = terms.log_intensity
    else:
        pending += terms.exposure
        events = failures * jnp.log(jnp.where(failures > 0, pending, 1.0)) - jax.lax.lgamma(failures + 1)
        pending = jnp.where(row.kind == COUNT, 0.0, pending)
    if "offset" in now or structure.dynamics:
        events += jnp.where(terms.slack == -jnp.inf, 0.0, p.barrier * terms.slack)
    own = Sums(events, terms.exposure)
    own = own if predictor is None else with_predictor(own, failures, predictor)
    sums = jax.tree.map(jnp.add, tally.sums, own)
    earlier = tally.earlier and moved_on(tally.earlier, now | {"age": terms.age}, after, row)
    log_ageing = tally.log_ageing + terms.log_ageing
    tally = Tally(sums, tally.failures + failures, pending, log_ageing, silence, earlier)
    intensity = terms.intensity if predictor is None else terms.intensity * jnp.exp(predictor)
    return after, tally, terms._replace(exposure=own.exposure, intensity=intensity)


def _silence(kept: Silence, now: Condition, tally: Tally, row: Row, predictor: Array | None) -> Silence:
    """That of this row, unless it is one of the empty rows with which a finished history goes on."""
    gap, predictor = (
        jnp.where(row.kind == END, row.gap, 0.0),
        kept.predictor if predictor is None else predictor,
    )
    latest = Silence(gap, row.rate, row.inputs, predictor, now, tally.sums.exposure, tally.earlier)
    empty = (row.kind == END) & (row.gap == 0)
    return jax.tree.map(lambda old, new: jnp.where(empty, old, new), kept, latest)


def with_predictor(sums: Sums, failures: Array, predictor: Number) -> Sums:
    """The sums under an intensity that is exp(predictor) times as high throughout."""
    return sums._replace(
        events=sums.events + failures * predictor, exposure=sums.exposure * jnp.exp(predictor)
    )


def finish(sums: Sums, failures: Array, frailty: Valued[Frailty] | None, life: Life | None = None) -> Array:
    """The log-likelihood: the failures seen, and the chance of no others averaged over the frailty.

    With a `life`, also that of the recorded retirement, or of its absence.
    """
    if life is None:
        return sums.events + log_mean(frailty, failures, sums.exposure)
    return sums.events + recorded(frailty, life, failures, sums.exposure)


def concluded(
    structure: Structure, z: Array, settings: Array, inputs: Array | None, tally: Tally, logged: bool = True
) -> tuple[Array, Array]:
    """For any model: the log-likelihood, and the log chance that the system has not left in silence.

    Under silent retirement the sums are not enough, and the tally must have taken in all the covariates.
    """
    frailty = valued_frailty(structure, z, settings, inputs, logged)
    life = valued_life(structure, z, settings, inputs, logged)
    if life is None or (quiet := tally.silence) is None:
        return finish(tally.sums, tally.failures, frailty, life), jnp.zeros(())
    p = split(structure, z, settings, quiet.inputs, logged)
    # A retirement on record shows that the system ran until then.
    gap = jnp.where(life.retired > 0, 0.0, quiet.gap)
    heard = jnp.where(gap > 0, quiet.exposure, tally.sums.exposure)

    def exposure_by(time: Array) -> Array:
        row, fresh = (
            Row(time, END, quiet.rate, None, quiet.inputs),
            Tally.empty()._replace(earlier=quiet.earlier),
        )
        return heard + add_row(structure, p, quiet.condition, fresh, row, quiet.predictor)[2].exposure

    value, running = after_silence(
        frailty, life, tally.failures, heard, tally.sums.exposure, gap, exposure_by
    )
    return tally.sums.events + value, running


def loglik(value: Array) -> Array:
    """NaN, from parameters that make an intensity negative, becomes minus infinity here."""
    return jnp.where(jnp.isnan(value), -jnp.inf, value)

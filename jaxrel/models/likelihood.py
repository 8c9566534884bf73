"""One system's log-likelihood, as sums over its rows."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from ..events import COUNT, FAILURE
from .blocks import Valued
from .intensity import Condition, Row
from .protocol.arrays import Array, Number
from .protocol.kinds import Frailty
from .step import Terms, step
from .structure import Structure
from .valuing import Params


class Sums(NamedTuple):
    """All that the log-likelihood takes from a history, beside its number of failures.

    The kernels differentiate every field and then `finish`, so a new field needs no change there.
    """

    events: Array  # log intensities at failures, or the counts' terms, without frailty
    exposure: Array  # the failures expected at a frailty of 1


class Tally(NamedTuple):
    """The sums so far, and what else is kept on the way through a history."""

    sums: Sums
    failures: Array
    pending: Array  # exposure since the last count
    log_ageing: Array  # the share of `events` that is the scale's Jacobian

    @staticmethod
    def empty() -> "Tally":
        zero = jnp.zeros(())
        return Tally(Sums(*[zero] * len(Sums._fields)), zero, zero, zero)


def failures_at(row: Row) -> Array:
    return jnp.where(row.kind == FAILURE, 1.0, 0.0) if row.counted is None else row.counted


def add_row(
    structure: Structure, p: Params, now: Condition, tally: Tally, row: Row, predictor: Array | None = None
) -> tuple[Condition, Tally, Terms]:
    """The condition and the sums after a row, and that row's terms with its covariates applied."""
    if structure.dynamics:  # they take in the covariates, and their answer is no mere multiple of them
        row, predictor = row._replace(predictor=predictor), None
    after, terms = step(structure, p, now, row)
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
    tally = Tally(sums, tally.failures + failures, pending, tally.log_ageing + terms.log_ageing)
    intensity = terms.intensity if predictor is None else terms.intensity * jnp.exp(predictor)
    return after, tally, terms._replace(exposure=own.exposure, intensity=intensity)


def with_predictor(sums: Sums, failures: Array, predictor: Number) -> Sums:
    """The sums under an intensity that is exp(predictor) times as high throughout."""
    return sums._replace(
        events=sums.events + failures * predictor, exposure=sums.exposure * jnp.exp(predictor)
    )


def finish(sums: Sums, failures: Array, frailty: Valued[Frailty] | None) -> Array:
    """The log-likelihood: the failures seen, and the chance of no others averaged over the frailty."""
    no_others = frailty.part.log_mean(failures, sums.exposure, frailty.p) if frailty else -sums.exposure
    return sums.events + no_others


def loglik(sums: Sums, failures: Array, frailty: Valued[Frailty] | None) -> Array:
    """NaN, from parameters that make an intensity negative, becomes minus infinity here."""
    value = finish(sums, failures, frailty)
    return jnp.where(jnp.isnan(value), -jnp.inf, value)

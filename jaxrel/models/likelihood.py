"""One system's log-likelihood, as sums over its rows."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from ..events import COUNT, FAILURE
from .protocol import Array
from .step import Condition, Row, step
from .structure import Params, Structure


class Tally(NamedTuple):
    """The log-likelihood is events + predictor + survival(failures, exposure)."""

    events: Array  # log intensities at failures, or the counts' terms, without covariates and frailty
    predictor: Array  # the linear predictor, summed over failures
    failures: Array
    exposure: Array  # with covariates, without frailty
    pending: Array  # exposure since the last count
    log_ageing: Array  # the share of `events` that is the scale's Jacobian


def failures_at(row: Row) -> Array:
    return jnp.where(row.kind == FAILURE, 1.0, 0.0) if row.count is None else row.count


def add_row(
    structure: Structure, p: Params, now: Condition, tally: Tally, row: Row, predictor: Array = None
) -> tuple[Condition, Tally, Array]:
    """The condition and the sums after a row, and that row's exposure."""
    after, terms = step(structure, p, now, row)
    failures, pending = failures_at(row), tally.pending
    if row.count is None:
        events = terms.log_intensity
    else:
        pending += terms.exposure
        events = failures * jnp.log(jnp.where(failures > 0, pending, 1.0)) - jax.lax.lgamma(failures + 1)
        pending = jnp.where(row.kind == COUNT, 0.0, pending)
    if "offset" in now:
        events += jnp.where(terms.slack == -jnp.inf, 0.0, p.settings.barrier * terms.slack)
    exposure = terms.exposure if predictor is None else terms.exposure * jnp.exp(predictor)
    tally = Tally(
        tally.events + events,
        tally.predictor if predictor is None else tally.predictor + failures * predictor,
        tally.failures + failures,
        tally.exposure + exposure,
        pending,
        tally.log_ageing + terms.log_ageing,
    )
    return after, tally, exposure


def shifted(tally: Tally, predictor: Array) -> Tally:
    """Bring in a linear predictor that held over the whole history."""
    return tally._replace(
        predictor=tally.predictor + tally.failures * predictor, exposure=tally.exposure * jnp.exp(predictor)
    )


def survival(structure: Structure, failures: Array, exposure: Array, variance: Array) -> Array:
    """The term for having had no other failures, averaged over the frailty."""
    return structure.frailty.log_mean(failures, exposure, variance) if structure.frailty else -exposure


def loglik(structure: Structure, tally: Tally, variance: Array) -> Array:
    """NaN, from parameters that make an intensity negative, becomes minus infinity here."""
    value = tally.events + tally.predictor + survival(structure, tally.failures, tally.exposure, variance)
    return jnp.where(jnp.isnan(value), -jnp.inf, value)

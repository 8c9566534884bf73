"""Dynamics that follow a system's own record: a level that drifts, and failures that bring more."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from ..protocol.arrays import Array, HostValues, Number, Values
from ..protocol.kinds import (
    Dynamics,
    Estimate,
    FleetAges,
    Frailty,
    Traits,
    parameters_of,
    traits_of,
)
from ..protocol.parameters import Parameter
from ..protocol.state import TINY, State
from ..special import expm1_over, log1p_over
from .frailties import GammaFrailty

_OFF_CORNER = 1e-12  # keeps 0 / 0 away where both of a drift's parameters are 0


def _drifted(base: Array, failures: Array, expected: Array, variance: Array, fade: Number) -> Array:
    """The integral of (1 + variance * failures) / (1 + variance * expected) over `base` with no failure.

    Both sums fade at the rate `fade` as the base accumulates, and the base adds to `expected`.
    """
    remembered = base * expm1_over(-fade * base) / (1 + variance * expected)
    gained = (1 - fade * expected) * remembered
    share = variance / (variance + fade + _OFF_CORNER)
    learnt = (share * gained + variance * failures * remembered) * log1p_over(variance * gained)
    return (1 - share) * base + learnt


class Drift(Dynamics):
    """intensity = base * (1 + v N) / (1 + v U): a system's level follows its recent record.

    N counts its failures and U those that the base expected. Both forget at the rate `drift_fade` for each
    expected failure. v is `drift_variance`. With no forgetting, this is a gamma frailty of that variance.
    """

    name = "drift"
    parameters = (
        Parameter("drift_variance", bounds=(0.0, np.inf), start=0.3),
        Parameter("drift_fade", bounds=(0.0, np.inf), start=0.1),
    )
    carries = {"drift_failures": 0.0, "drift_expected": 0.0}
    traits = Traits(follows_record=True, neutral=("drift_variance", 0.0))

    def cumulative(self, state: State, elapsed: Array, base: Array, p: Values) -> Array:
        sums = state.drift_failures, state.drift_expected
        return _drifted(base, *sums, p["drift_variance"], p["drift_fade"])

    def intensity(self, state: State, elapsed: Array, base: Array, slope: Array, p: Values) -> Array:
        end, variance = self.advance(state, elapsed, base, jnp.zeros(()), p), p["drift_variance"]
        return slope * (1 + variance * end.drift_failures) / (1 + variance * end.drift_expected)

    def advance(self, state: State, elapsed: Array, base: Array, failed: Array, p: Values) -> State:
        faded = -p["drift_fade"] * base
        return state.replace(
            drift_failures=state.drift_failures * jnp.exp(faded) + failed,
            drift_expected=state.drift_expected * jnp.exp(faded) + base * expm1_over(faded),
        )

    def in_words(self, found: Estimate) -> str:
        variance, fade = (float(found.value[each.name]) for each in self.parameters)
        if variance == 0:
            return "No sign that a system's level follows its record."
        if fade == 0:
            return f"Each system keeps a level of its own, and these differ by about {variance**0.5:.0%}."
        return (
            f"A system's level drifts: a failure raises it by {variance * fade / (variance + fade):.0%} to "
            f"{variance:.0%} of the usual rate, most in a new system. Half of that is forgotten in the time "
            f"that the usual rate takes for {np.log(2) / fade:.3g} failures."
        )


class Rework(Dynamics):
    """Each failure adds share / delay * exp(-time since / delay) to the intensity: a Hawkes process.

    Failures at one instant do not bring each other, or the likelihood would be infinite at a delay of 0.
    """

    name = "rework"
    # At a share of 1 the chains of follow-ups would never end.
    parameters = (
        Parameter("share", bounds=(0.0, 0.95), start=0.2),
        Parameter("delay", start=(0.03, 0.3), time_power=1),
    )
    carries = {"rework_pending": 0.0, "rework_tied": 0.0}
    traits = Traits(follows_record=True, adds_failures=True, neutral=("share", 0.0))

    def cumulative(self, state: State, elapsed: Array, base: Array, p: Values) -> Array:
        return base - p["share"] * state.rework_pending * jnp.expm1(-elapsed / p["delay"])

    def advance(self, state: State, elapsed: Array, base: Array, failed: Array, p: Values) -> State:
        return state.replace(
            rework_pending=state.rework_pending * jnp.exp(-elapsed / p["delay"]) + failed,
            rework_tied=jnp.where(elapsed > TINY, 0.0, state.rework_tied) + failed,
        )

    def intensity(self, state: State, elapsed: Array, base: Array, slope: Array, p: Values) -> Array:
        earlier = state.rework_pending - jnp.where(elapsed > TINY, 0.0, state.rework_tied)
        return slope + p["share"] / p["delay"] * earlier * jnp.exp(-elapsed / p["delay"])

    def in_words(self, found: Estimate) -> str:
        if found.value["share"] == 0:
            return "No sign that a failure brings others."
        return (
            f"Rework: about {found.value['share']:.0%} of failures{found.interval('share', '.0%')} follow "
            f"from an earlier one, on average {found.value['delay']:.3g} {found.unit} later."
        )


class LearntFrailty(Dynamics):
    """A frailty as dynamics: intensity = base * E[Z | the record so far].

    Alone, that is the frailty's own likelihood. In this form it can go ahead of other dynamics.
    """

    carries = {"frailty_failures": 0.0, "frailty_expected": 0.0}

    def __init__(self, frailty: Frailty) -> None:
        self.frailty = frailty
        self.name, self.parameters = frailty.name, parameters_of(frailty)
        self.traits = Traits(follows_record=True, components=(frailty,))

    def for_data(self, ages: FleetAges) -> "LearntFrailty":
        return LearntFrailty(self.frailty.for_data(ages))

    def penalty(self, p: Values) -> Number:
        return self.frailty.penalty(p)

    def cumulative(self, state: State, elapsed: Array, base: Array, p: Values) -> Array:
        failures, expected = state.frailty_failures, state.frailty_expected
        if type(self.frailty) is GammaFrailty:  # the same, with less work and no cancellation
            return _drifted(base, failures, expected, p["frailty_variance"], 0.0)
        before, after = (self.frailty.log_mean(failures, each, p) for each in (expected, expected + base))
        return before - after

    def intensity(self, state: State, elapsed: Array, base: Array, slope: Array, p: Values) -> Array:
        if type(self.frailty) is not GammaFrailty:
            return super().intensity(state, elapsed, base, slope, p)
        variance = p["frailty_variance"]
        return (
            slope * (1 + variance * state.frailty_failures) / (1 + variance * (state.frailty_expected + base))
        )

    def advance(self, state: State, elapsed: Array, base: Array, failed: Array, p: Values) -> State:
        return state.replace(
            frailty_failures=state.frailty_failures + failed, frailty_expected=state.frailty_expected + base
        )

    def moments(self, carried: Values | HostValues, p: Values) -> tuple[Array, Array, Array]:
        """For one system: the failures expected at Z = 1, and the mean and variance of its Z."""
        failures, expected = (jnp.asarray(carried[name]) for name in self.carries)
        mean = jax.grad(lambda exposure: -self.frailty.log_mean(failures, exposure, p))
        value, slope = jax.value_and_grad(mean)(expected)
        return expected, value, -slope


def arranged(
    dynamics: Sequence[Dynamics], frailty: Frailty | None
) -> tuple[tuple[Dynamics, ...], Frailty | None]:
    """The dynamics in the order that they apply, and the frailty that is left to multiply them.

    A level that multiplied the failures which a record brings would make the worst systems explode. So
    what learns a level goes ahead of what adds failures, and the frailty goes ahead of both.
    """
    ordered: list[Dynamics] = []
    for part in dynamics:
        adding = [at for at, each in enumerate(ordered) if traits_of(each).adds_failures]
        learns = traits_of(part).follows_record and not traits_of(part).adds_failures
        ordered.insert(adding[0] if learns and adding else len(ordered), part)
    following = [at for at, each in enumerate(ordered) if traits_of(each).follows_record]
    if frailty is None or not following:
        return tuple(ordered), frailty
    ordered.insert(following[0], LearntFrailty(frailty))
    return tuple(ordered), None

"""The checker refuses faulty parts with advice that works, and accepts sound ones."""

import random

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxrel as jr

ROLES = {jr.Baseline: "baseline", jr.Effect: "repair", jr.Scale: "scale", jr.Dynamics: "dynamics"}
ROLES |= {jr.Frailty: "frailty"}


def model_with(kind, /, others=None, **members):
    members = {"parameters": ["a"]} | members
    return jr.Model(**{ROLES[kind]: type("Mine", (kind,), members)()} | (others or {}))


def scaled_log_mean(self, n, s, p):
    """Z is exponential with the mean a."""
    return jax.lax.lgamma(n + 1) + n * jnp.log(p["a"]) - (n + 1) * jnp.log1p(p["a"] * s)


LINE = {"cumulative": lambda self, t, p: p["a"] * t}
NOTHING = {"cumulative": lambda self, state, elapsed, base, p: base, "carries": {"x": 0.0}}
EXPONENTIAL = {
    "log_mean": scaled_log_mean,
    "sample": lambda self, key, p: p["a"] * jax.random.exponential(key),
}

RNG = np.random.default_rng(0)
DRAWS = {
    "numpy": lambda: np.random.uniform(),
    "python": lambda: random.random(),
    "generator": lambda: RNG.uniform(),
    "array": lambda: jnp.mean(RNG.uniform(size=30)),
}


def drawing(draw):
    """A method of each kind of part that uses a random number, beside sound ones."""
    return [
        (jr.Baseline, {}, "cumulative", lambda self, t, p: draw() * t),
        (jr.Baseline, LINE, "intensity", lambda self, t, p: draw() * t),
        (jr.Baseline, LINE, "log_of_intensity", lambda self, t, p: draw() * t),
        (jr.Baseline, LINE, "inverse", lambda self, t, p: draw() * t),
        (jr.Baseline, LINE, "penalty", lambda self, p: draw() * p["a"]),
        (jr.Scale, {}, "ageing", lambda self, rate, p: draw() * rate),
        (jr.Effect, {}, "apply", lambda self, state, p: state.replace(age=draw() * state.age)),
        (jr.Dynamics, {}, "cumulative", lambda self, state, elapsed, base, p: draw() * base),
        (jr.Dynamics, NOTHING, "advance", lambda self, state, *rest: state.replace(x=draw())),
        (jr.Frailty, EXPONENTIAL, "log_mean", lambda self, n, s, p: -draw() * s),
        (jr.Frailty, EXPONENTIAL, "sample", lambda self, key, p: draw()),
    ]


@pytest.mark.parametrize("source", DRAWS)
def test_random_numbers_are_caught_in_every_method(source):
    for kind, sound, name, method in drawing(DRAWS[source]):
        with pytest.raises(jr.ModelError, match=f"`{name}` draws random numbers"):
            model_with(kind, **sound | {name: method})


@pytest.mark.parametrize(
    "apply",
    [
        lambda self, state, p: state.renewed() if RNG.uniform() < 0.1 else state,
        lambda self, state, p: state.renewed() if np.random.uniform() < p["a"] else state,
        lambda self, state, p: state.replace(age=state.age * jax.random.bernoulli(jax.random.key(1), 0.3)),
    ],
    ids=["seldom", "against a parameter", "fixed key"],
)
def test_a_repair_that_tosses_a_coin_is_refused(apply):
    with pytest.raises(jr.ModelError, match="`apply` draws random numbers.*jaxrel.By"):
        model_with(jr.Effect, apply=apply)


@pytest.mark.parametrize(
    "members",
    [
        {"cumulative": lambda self, state, elapsed, base, p: base + p["a"] * elapsed**2},
        {"cumulative": lambda self, state, elapsed, base, p: base * (1 + state.history.pms * state.age)},
        {
            "carries": {"x": 0.0},
            "cumulative": lambda self, state, elapsed, base, p: base - state.x * jnp.expm1(-elapsed),
            "advance": lambda self, state, elapsed, base, failed, p: state.replace(x=state.x + failed),
        },
    ],
    ids=["counts from the last row", "only after a PM", "forgets to decay"],
)
def test_dependence_on_how_intervals_are_split_is_refused(members):
    with pytest.raises(jr.ModelError, match="depends on how intervals are split"):
        model_with(jr.Dynamics, **members)


@pytest.mark.parametrize(
    "sample",
    [
        lambda self, key, p: 1.2 * p["a"] * jax.random.exponential(key),
        lambda self, key, p: jax.random.exponential(key) / p["a"],
    ],
    ids=["too high", "right only at the start"],
)
def test_a_frailty_must_sample_what_it_averages_over(sample):
    with pytest.raises(jr.ModelError, match="different distributions: with a = "):
        model_with(jr.Frailty, log_mean=scaled_log_mean, sample=sample)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("intensity", lambda self, t, p: t ** (p["a"] - 1)),
        ("log_of_intensity", lambda self, t, p: (p["a"] - 1) * jnp.log(t)),
        ("inverse", lambda self, total, p: total ** p["a"]),
    ],
)
def test_a_shortcut_that_is_right_only_at_the_start_is_refused(name, method):
    with pytest.raises(jr.ModelError, match=f"faulty: `{name}`"):
        model_with(jr.Baseline, cumulative=lambda self, t, p: t ** p["a"], **{name: method})


def advice(kind, **members):
    with pytest.raises(jr.ModelError) as caught:
        model_with(kind, **members)
    return str(caught.value)


def test_following_the_advice_gives_a_model_that_reads_the_log():
    def apply(self, state, p):
        return state.replace(age=state.age * state.row["crew"] / p["beta"])

    said = advice(jr.Effect, apply=lambda self, state, p: state.replace(age=state.age * state.crew))
    assert "columns = ['crew']" in said and "state.row['crew']" in said
    assert "columns = ['crew']" in advice(jr.Effect, apply=apply)
    assert "other_parameters = ['beta']" in advice(jr.Effect, apply=apply, columns=["crew"])

    model = model_with(jr.Effect, apply=apply, columns=["crew"], other_parameters=["beta"], parameters=[])
    log = pd.DataFrame({"system": 1, "time": [2.0, 3, 5], "event": ["failure", "failure", "end"]})
    found = model.with_params({"eta": 1.0, "beta": 2.0}).loglik(log.assign(crew=[0.5, 1.0, None]))
    # The age goes from 0 to 2, from 0.5 to 1.5, and from 0.75 to 2.75.
    assert found == pytest.approx(np.log(4 * 3) - 4 - (1.5**2 - 0.5**2) - (2.75**2 - 0.75**2))


def test_a_frailty_is_not_advised_to_read_other_parameters():
    said = advice(jr.Frailty, log_mean=lambda self, n, s, p: -s * p["beta"])
    assert "only its own" in said and "other_parameters" not in said


def by_quadrature(self, state, elapsed, base, p):
    nodes, weights = np.polynomial.legendre.leggauss(12)
    x = elapsed * (nodes + 1) / 2
    rates = state.baseline.intensity(state.age + x) * jnp.exp(p["a"] * jnp.sin(state.history.time + x))
    return elapsed / 2 * rates @ weights


def with_fixed_features(self, t, p):
    slopes = np.random.default_rng(0).uniform(size=5)
    return p["a"] * jnp.sum(jax.nn.softplus(slopes * t) - jnp.log(2) + jax.nn.relu(t - 1))


SOUND = {
    "a numerical integral": (jr.Dynamics, {"cumulative": by_quadrature, "others": {"repair": "perfect"}}),
    "seeded constants": (jr.Baseline, {"cumulative": with_fixed_features}),
    "a branch": (
        jr.Effect,
        {"apply": lambda self, s, p: s.replace(age=jax.lax.cond(s.age > p["a"], jnp.sqrt, jnp.abs, s.age))},
    ),
    "a curve that levels off": (
        jr.Baseline,
        {
            "cumulative": lambda self, t, p: -jnp.expm1(-7 * p["a"] * t),
            "inverse": lambda self, total, p: -jnp.log1p(-total) / (7 * p["a"]),
        },
    ),
    "a frailty far from 1": (jr.Frailty, EXPONENTIAL | {"parameters": [jr.Parameter("a", start=1e5)]}),
}


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_part_is_accepted(name):
    kind, members = SOUND[name]
    assert "Mine" in model_with(kind, **members).name

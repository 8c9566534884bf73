import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
from support import REFERENCE

import jaxrel as jr

FLEET = jr.read(REFERENCE / "simulated" / "ara1_fleet.csv")


class Weibull(jr.Baseline):
    parameters = ["eta", "beta"]

    def cumulative(self, t, p):
        return (t / p["eta"]) ** p["beta"]


class LastInterval(jr.Effect):
    parameters = [jr.Parameter("rho", bounds=(0, 1))]
    carries = {"before": 0.0}

    def apply(self, state, p):
        age = state.before + (1 - p["rho"]) * (state.age - state.before)
        return state.replace(age=age, before=age)


class Root(jr.Scale):
    parameters = [jr.Parameter("gamma", bounds=(-5, 5), start=0.5)]

    def ageing(self, rate, p):
        return rate ** p["gamma"]


class Network(jr.Baseline):
    """A sum of softplus ramps, with more parameters than Newton's method takes."""

    parameters = [
        jr.Parameter("weight", start=np.full(40, 0.02)),
        jr.Parameter("knot", bounds=(-9, 9), start=np.linspace(-1, 3, 40)),
    ]

    def cumulative(self, t, p):
        return p["weight"] @ (jnp.logaddexp(0, 3 * (t - p["knot"])) - jnp.logaddexp(0, -3 * p["knot"]))


def test_own_parts_behave_as_the_built_in_ones_they_copy():
    truth = {"eta": 5e4, "beta": 2.0, "rho": 0.6, "gamma": 0.7}
    own, built_in = jr.Model(Weibull(), LastInterval(), scale=Root()), jr.Model(repair="ara1", scale="power")
    design = {"systems": 40, "end": 3e5, "usage_rate": np.linspace(0.5, 2, 40)}
    fleet = own.with_params(truth).simulate(**design)
    np.testing.assert_allclose(fleet.time, built_in.with_params(truth).simulate(**design).time, rtol=1e-8)
    ours, theirs = jr.fit(own, fleet), jr.fit(built_in, fleet)
    assert ours.loglik == pytest.approx(theirs.loglik, abs=1e-7)
    pd.testing.assert_series_equal(ours.stderr, theirs.stderr, rtol=1e-4)


def part(kind, method, function, parameters=("a",)):
    return type("Mine", (kind,), {"parameters": parameters, method: lambda self, x, p: function(x, p)})()


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda t, p: p["a"] * jnp.sin(t) ** 2, "decreases"),
        (lambda t, p: t + jnp.sqrt(p["a"] - 1) * t, "gradient.* in a is NaN"),
        (lambda t, p: jnp.stack([t, p["a"] * t]), "shape"),
        (lambda t, p: p["a"] * t + 1, "must be 0 at t = 0"),
        (lambda t, p: p["b"] * t, "not among its `parameters`"),
        (lambda t, p: p["a"] * np.exp(t), "jax.numpy"),
    ],
)
def test_a_faulty_baseline_is_told_what_is_wrong(function, words):
    with pytest.raises(jr.ModelError, match=f"Mine is faulty.*{words}"):
        jr.Model(part(jr.Baseline, "cumulative", function))


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda state, p: state.age * p["a"], "must return a state"),
        (lambda state, p: state.replace(age=-p["a"]), "age negative"),
        (lambda state, p: state.replace(wear=p["a"]), "carries"),
    ],
)
def test_a_faulty_effect_is_told_what_is_wrong(function, words):
    with pytest.raises(jr.ModelError, match=words):
        jr.Model(repair=part(jr.Effect, "apply", function))


@pytest.mark.parametrize("solver", ["optax", "jaxopt", optax.adam(0.02)], ids=["optax", "jaxopt", "adam"])
def test_other_solvers_reach_newtons_optimum(solver):
    model = jr.Model(repair="ara1")
    newton, other = jr.fit(model, FLEET), jr.fit(model, FLEET, solver=solver)
    assert other.status == "converged"
    assert other.loglik == pytest.approx(newton.loglik, abs=1e-5)
    pd.testing.assert_series_equal(other.stderr, newton.stderr, rtol=1e-2)


@pytest.mark.filterwarnings("ignore::jaxrel.FitWarning")
def test_a_baseline_with_many_parameters_fits_by_optax():
    fleet = jr.Model().with_params({"eta": 1.0, "beta": 2.0}).simulate(15, 2.5)
    with pytest.raises(jr.ModelError, match="solver='optax'"):
        jr.fit(jr.Model(Network()), fleet)
    fit = jr.fit(jr.Model(Network()), fleet, solver="optax")
    assert len(fit.params) == 80
    assert fit.loglik > jr.fit(jr.Model(), fleet).loglik - 1

"""The path that a GPU takes, run on the CPU at smaller sizes, against the path that a CPU takes."""

import re
from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest

import jaxrel as jr
from jaxrel.engine import devices
from jaxrel.engine.compiling import compiled
from jaxrel.engine.resident.drawing import Drawing
from jaxrel.inference.fit import fitted_of
from jaxrel.inference.resampling import runs
from jaxrel.inference.resampling.replicates import parametric
from jaxrel.models.scope import own_settings

SMALL = devices.ACCELERATOR._replace(tile=256, lanes=256, rows=2**14, pool=200)
PARAMS = {"eta": 3.0, "beta": 2.0, "rho": 0.5}
ARA = jr.Model(repair="ara-inf")


@pytest.fixture
def accelerate(monkeypatch):
    def switch(sizes=SMALL):
        monkeypatch.setattr(devices, "_sizes_on", lambda device: sizes)
        monkeypatch.setitem(compiled._CPU_OPTIONS, "xla_backend_optimization_level", 0)  # it compiles sooner

    return switch


@pytest.fixture
def kernels(monkeypatch):
    """The name, shape and arguments of each kernel that runs from here on."""
    seen, run = [], compiled.run

    def watched(kernel, structure, shape, device, *args):
        seen.append((kernel.__name__, shape, args))
        return run(kernel, structure, shape, device, *args)

    monkeypatch.setattr(compiled, "run", watched)
    return seen


def test_buckets_give_the_answers_of_tiles_and_the_same_on_every_run(accelerate, kernels):
    fleet = ARA.with_params(PARAMS).simulate(300, failures=np.r_[[12] * 40, [6] * 260])
    group = pd.Series(np.arange(300) % 15, fleet.systems)

    def work():
        fit, each = jr.fit(ARA, fleet), jr.fit_each(ARA, fleet, by=group)
        estimates = np.r_[fit.params, fit.stderr, each["rho"], each["stderr_rho"]]
        return np.r_[fit.loglik, each["loglik"]], estimates

    expected = work()
    accelerate()
    kernels.clear()
    logliks, estimates = found = work()
    assert logliks == pytest.approx(expected[0], rel=1e-10)
    # Rounding picks among the starts that reached one peak, so estimates agree to the square root of that.
    assert estimates == pytest.approx(expected[1], rel=1e-5, nan_ok=True)
    np.testing.assert_equal(work(), found)
    assert {shape.pooled for _, shape, _ in kernels} == {True, False}
    assert {shape.steps for _, shape, _ in kernels} == {8, 12}


@pytest.fixture(scope="module")
def varied():
    """PMs, a late start, a frailty, and a covariate of each kind."""
    model = jr.Model(
        repair="ara1", pm="ara1", covariates=["load", "heat"], frailty="gamma", unobserved="no-events"
    )
    own = {"eta": 2.0, "rho_pm": 0.5, "coef_load": 0.3, "coef_heat": 0.2, "frailty_variance": 0.1}
    columns = {"load": np.linspace(-1, 1, 12), "heat": np.zeros(12)}
    log = model.with_params(PARAMS | own).simulate(
        12, np.linspace(6, 9, 12), start=0.5, pm=3, covariates=columns
    )
    return jr.fit(model, log.to_frame().assign(heat=lambda log: np.sin(log["time"] // 3)))


@pytest.mark.filterwarnings("ignore::jaxrel.FitWarning")
def test_replicates_that_stay_on_a_device_are_those_of_the_host(varied, monkeypatch, kernels):
    expected = varied.bootstrap(150, seed=3)
    monkeypatch.setattr(runs, "_WORTH_STAYING", 0)
    kernels.clear()
    found = varied.bootstrap(150, seed=3)
    assert "advance" not in {name for name, *_ in kernels}
    assert found.status.equals(expected.status)
    assert found.status.nunique() > 1
    kept = expected.status != "unidentified"
    pd.testing.assert_frame_equal(found.params[kept], expected.params[kept], rtol=1e-4, atol=1e-5)
    pd.testing.assert_frame_equal(
        found.confint(0.5, "percentile"), expected.confint(0.5, "percentile"), rtol=1e-4
    )


def test_a_study_stays_on_an_accelerator_and_leaves_the_host_what_overflows(accelerate, kernels, monkeypatch):
    study = partial(jr.study, ARA.with_params(PARAMS), {"systems": 15, "failures": 7}, replicates=90)
    expected = study()
    accelerate()
    kernels.clear()
    pd.testing.assert_frame_equal(study(), expected, rtol=1e-5)
    assert [name for name, *_ in kernels].count("advance") == 1  # the pilot's

    def cut_short(self, numbers, device):
        drawn = draw(self, numbers, device)
        return drawn._replace(whole=drawn.whole & (numbers % 7 > 0))

    draw = Drawing.__call__
    monkeypatch.setattr(Drawing, "__call__", cut_short)
    kernels.clear()
    pd.testing.assert_frame_equal(study(), expected, rtol=1e-5)
    assert {"advance", "turned"} <= {name for name, *_ in kernels[1:]}


def test_histories_that_are_too_long_are_not_taken_for_whole(varied):
    source, numbers = parametric(fitted_of(varied), 0), np.arange(40)
    wilder = replace(source.drawing, z=source.drawing.z - np.eye(len(varied.params))[0] * 1.4)
    expected = source._replace(drawing=wilder).simulated(numbers).rows[0].lengths.reshape(40, -1)
    with own_settings():
        drawn = wilder(numbers, jax.devices()[0])
    assert 0 < drawn.whole.sum() < 40
    assert np.array_equal(drawn.whole, expected.max(axis=1) <= 256)
    assert np.array_equal(drawn.extent.rows[drawn.whole], expected.sum(axis=1)[drawn.whole])


class Lowered(Exception):
    pass


def lowered(monkeypatch, name, work):
    """The kernel's code for CUDA, and its arguments."""

    def lower(kernel, structure, shape, device, *args):
        assert kernel.__name__ == name
        function = jax.jit(partial(kernel, structure, shape))
        raise Lowered(jax.export.export(function, platforms=["cuda"])(*args).mlir_module(), function, args)

    monkeypatch.setattr(compiled, "run", lower)
    with pytest.raises(Lowered) as caught:
        work()
    code, function, args = caught.value.args
    assert "custom_call" not in code.replace("custom_call @cu_threefry", "")
    return code, function, args


@pytest.mark.parametrize("baseline", ["power-law", "piecewise:0.5,1,1.5,2,2.5"])
def test_a_gpus_likelihood_has_no_loop_of_unknown_length_and_no_contended_sum(
    baseline, accelerate, monkeypatch
):
    accelerate(devices.ACCELERATOR)
    rng, names = np.random.default_rng(0), [f"x{n}" for n in range(10)]
    log = {"system": np.arange(107) // 10, "time": rng.uniform(0, 3, 107), "event": ["failure"] * 107} | {
        n: rng.normal(size=107) for n in names
    }
    model = jr.Model(baseline, repair="ari2", covariates=names, frailty="gamma")
    code, function, args = lowered(monkeypatch, "derivatives", lambda: jr.fit(model, log))
    with own_settings():
        traced = str(function.trace(*args).jaxpr)
    assert "scan[" in traced
    assert not re.search(r"while\[|scatter.add", traced)
    assert sum(each.nbytes for each in jax.tree.leaves(args)) < 200_000


@pytest.mark.parametrize("name", ["replay", "advance"])
def test_the_other_kernels_lower_for_cuda(name, accelerate, monkeypatch):
    accelerate(devices.ACCELERATOR)
    model = jr.Model(repair="ari2", pm="geometric", covariates=["load"], frailty="gamma")
    process = model.with_params(PARAMS | {"speed_pm": 1.1, "coef_load": 0.1, "frailty_variance": 0.2})
    log = {
        "system": [1, 1, 2, 2],
        "time": [1, 2, 1, 3],
        "event": ["failure", "pm"] * 2,
        "load": [1.0, 2, 3, 3],
    }
    work = {"replay": lambda: process.loglik(log), "advance": lambda: process.simulate(like=log)}
    assert "f64" in lowered(monkeypatch, name, work[name])[0]

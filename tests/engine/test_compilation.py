"""What is compiled, when, and what is kept on disk."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import jax
import numpy as np
import pytest

import jaxrel as jr
from jaxrel.engine import devices
from jaxrel.engine.compiling import cache, compiled
from jaxrel.engine.kernels import passes as kernels
from jaxrel.engine.packing import blocks as tiles
from jaxrel.engine.simulating import paths as simulator

PARAMS = {"eta": 3.0, "beta": 2.0, "rho": 0.5}
CONSTANT, TIMES = jr.Model("constant"), [1.0, 2.0, 4.0]


@pytest.fixture
def traces(monkeypatch, tmp_path):
    """The kernels traced from here on, starting with none in memory and an empty cache."""
    seen, build = [], compiled._compile

    def counted(function, *args):
        seen.append(function.func.__name__)
        return build(function, *args)

    monkeypatch.setattr(compiled, "_compile", counted)
    monkeypatch.setattr(compiled, "_ready", {})
    monkeypatch.setattr(cache, "_folder", tmp_path)
    monkeypatch.setattr(cache, "_limit", 2**28)
    return seen


@pytest.mark.filterwarnings("ignore::jaxrel.FitWarning")
def test_new_data_memories_and_constraints_compile_nothing(traces, caplog):
    def work(repair, systems):
        model = jr.Model(repair=repair)
        fleet = model.with_params(PARAMS).simulate(systems, 10.0 + systems % 7)
        fit = jr.fit(model, fleet)
        jr.fit(model, fleet, fixed={"beta": systems % 3 + 1.5}, bounds={"rho": (-1, 1)})
        jr.fit_each(model, fleet)
        fit.confint(method="profile")
        fit.bootstrap(5 + systems % 9).confint(0.5)

    work("ara1", 5)
    assert sorted(traces) == ["advance", "derivatives"]
    with jax.log_compiles():
        work("ara-inf", 700)
    assert len(traces) == 2
    assert "Compiling" not in caplog.text


def test_a_comparison_shares_kernels(traces):
    models = [jr.Model(repair=name) for name in ("minimal", "perfect", "ara1", "ara3", "ara-inf")]
    jr.compare(jr.dataset("air-conditioners"), models)
    assert sorted(traces) == ["derivatives", "replay"]


def refit():
    compiled._ready.clear()
    assert jr.fit(CONSTANT, TIMES).params["rate"] == pytest.approx(0.75)


def test_the_cache_is_used_and_mends_a_damaged_entry(traces, tmp_path):
    refit()
    refit()
    assert len(traces) == 1
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(entry.read_bytes()[:500])
    refit()
    refit()
    assert len(traces) == 2


def test_a_cache_that_cannot_be_written_costs_only_time(traces, tmp_path):
    (tmp_path / "home").write_text("a file, so that not even root can make a folder in it")
    jr.enable_cache(tmp_path / "home" / "cache")
    refit()
    assert len(traces) == 1


def test_the_cache_stays_within_its_size_under_concurrent_writers(traces, tmp_path):
    jr.enable_cache(tmp_path, max_bytes=10_000)
    contents = [os.urandom(3000) for _ in range(40)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: cache._store(tmp_path / f"{n % 8}.kernel", contents[n]), range(40)))
    cache._store(tmp_path / "last.kernel", contents[0])
    stored = [entry.read_bytes() for entry in tmp_path.iterdir()]
    assert 0 < sum(map(len, stored)) <= 10_000
    assert all(each[16:] in contents for each in stored)


class Lowered(Exception):
    pass


@pytest.mark.parametrize("changing", [False, True])
@pytest.mark.parametrize("kernel", [kernels.derivatives, kernels.replay, simulator.advance])
def test_kernels_lower_for_cuda_at_a_gpus_sizes(kernel, changing, monkeypatch):
    def lower(kernel, structure, layout, device, *args):
        raise Lowered(
            jax.export.export(jax.jit(partial(kernel, structure, layout)), platforms=["cuda"])(*args)
        )

    monkeypatch.setattr(compiled, "run", lower)
    for module in tiles, simulator:
        monkeypatch.setattr(module, "sizes", lambda: devices.ACCELERATOR)
    model = jr.Model(repair="ari2", pm="geometric", covariates=["load"], frailty="gamma")
    process = model.with_params(PARAMS | {"speed_pm": 1.1, "coef_load": 0.1, "frailty_variance": 0.2})
    log = {"system": [1, 1, 2, 2], "time": [1, 2, 1, 3], "event": ["failure", "pm"] * 2}
    log["load"] = np.array([1.0, 1.0 + changing, 3.0, 3.0])
    work = {
        kernels.derivatives: lambda: jr.fit(model, log),
        kernels.replay: lambda: process.loglik(log),
        simulator.advance: lambda: process.simulate(like=log),
    }
    with pytest.raises(Lowered) as caught:
        work[kernel]()
    exported = caught.value.args[0]
    assert exported.platforms == ("cuda",)
    assert "custom_call" not in exported.mlir_module().replace("custom_call @cu_threefry", "")
    assert all(out.dtype == np.float64 for out in exported.out_avals)


def test_the_cache_key_sees_files_in_subfolders(tmp_path):
    deep = tmp_path / "engine" / "kernels" / "rows.py"
    deep.parent.mkdir(parents=True)
    deep.write_text("x = 1")
    before = cache.source_digest(tmp_path)
    deep.write_text("x = 2")
    assert cache.source_digest(tmp_path) != before

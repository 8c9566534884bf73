"""What is compiled, when, and what is kept on disk."""

import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import pytest
from jax.experimental import serialize_executable as serial
from jax.experimental import xla_metadata

import jaxrel as jr
from jaxrel.engine.compiling import cache, compiled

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


def test_an_entry_that_fails_only_when_it_runs_is_replaced(traces, tmp_path):
    refit()
    (entry,) = tmp_path.iterdir()
    # Serialising an executable that was itself loaded leaves out its code.
    loaded = serial.deserialize_and_load(*pickle.loads(entry.read_bytes()[16:]))
    cache._store(entry, pickle.dumps(serial.serialize(loaded)))
    refit()
    built = len(traces)
    refit()
    assert len(traces) == built


def test_jaxs_own_cache_does_not_spoil_ours(tmp_path):
    settings = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax")}
    settings["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    command = [sys.executable, "-m", "jaxrel", "fit", "air-conditioners", "--repair", "ara1"]
    printed = {
        subprocess.check_output(command, env=os.environ | settings | {"JAXREL_CACHE": str(folder)})
        for folder in ("off", tmp_path / "ours", tmp_path / "ours")
    }
    assert len(printed) == 1
    assert list((tmp_path / "jax").iterdir())


@pytest.mark.parametrize("dropped", ["_CPU_OPTIONS", "_NO_LIBRARY_CALLS", "hint"])
def test_what_the_compiler_rejects_is_left_out_and_not_tried_again(dropped, traces, monkeypatch):
    attempts, compile_ = [], jax.stages.Lowered.compile

    def watched(lowered, options):
        attempts.append(options)
        return compile_(lowered, options)

    def no_hint(*args, **hints):
        attempts.append(hints)
        raise TypeError("no such hint")

    monkeypatch.setattr(cache, "_folder", None)
    monkeypatch.setattr(compiled, "_rejected", set(), raising=False)
    monkeypatch.setattr(jax.stages.Lowered, "compile", watched)
    if dropped == "hint":
        monkeypatch.setattr(xla_metadata, "set_xla_metadata", no_hint)
    else:
        monkeypatch.setitem(getattr(compiled, dropped), "xla_cpu_no_such_option", 1)
    refit()
    attempts.clear()
    refit()
    (options,) = attempts
    assert "xla_cpu_no_such_option" not in options
    assert "xla_backend_optimization_level" in options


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


def test_the_cache_key_sees_files_in_subfolders(tmp_path):
    deep = tmp_path / "engine" / "kernels" / "rows.py"
    deep.parent.mkdir(parents=True)
    deep.write_text("x = 1")
    before = cache.source_digest(tmp_path)
    deep.write_text("x = 2")
    assert cache.source_digest(tmp_path) != before

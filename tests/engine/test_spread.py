"""Several devices, and several real processes on 127.0.0.1, against one."""

import json
import os
import re
import runpy
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import jaxrel as jr

WAIT = 300  # seconds
WORKER = Path(__file__).with_name("worker.py")
worker = runpy.run_path(str(WORKER))
uneven = runpy.run_path(str(WORKER.with_name("uneven.py")))


@pytest.fixture(scope="module")
def log():
    # The first shard has only one of the sites.
    sites = np.where((np.arange(6000) % 3 == 0) & (np.arange(6000) >= 2000), "b", "a")
    return worker["PROCESS"].simulate(6000, 12.0, covariates={"site": sites}).to_frame()


@pytest.fixture(scope="module")
def alone(log):
    return worker["answers"](jr.read(log))


@pytest.fixture
def shards(log, tmp_path):
    (folder := tmp_path / "fleet").mkdir()
    log[log["system"] <= 2000].to_parquet(folder / "part0.parquet")
    log[log["system"] > 2000].to_parquet(folder / "part1.parquet")
    return folder


def run_two(task, shards):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    environment = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    logs = [shards.parent / f"errors{rank}.txt" for rank in (0, 1)]
    processes = []
    try:
        for rank, errors in enumerate(logs):
            with errors.open("w") as stream:
                command = [sys.executable, WORKER, task, shards, str(rank), str(port)]
                processes.append(subprocess.Popen(command, cwd=shards.parent, stderr=stream, env=environment))
        return [process.wait(WAIT) for process in processes], [errors.read_text() for errors in logs]
    finally:
        for process in processes:
            process.kill()


def check_same(path, alone):
    found = json.loads(path.read_text())
    for name, wanted in alone.items():
        np.testing.assert_allclose(found[name], wanted, rtol=1e-4, atol=1e-7, err_msg=name)
    assert found["fit"][-2] == pytest.approx(alone["fit"][-2], abs=1e-6)
    return found


def test_two_devices_share_the_work_and_agree_with_one(shards, alone):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    subprocess.run(
        [sys.executable, WORKER, "devices", shards], cwd=shards.parent, env=environment, check=True
    )
    used = check_same(shards.parent / "answer.json", alone)["devices"]
    assert all([kernel, device] in used for kernel in ("derivatives", "advance") for device in (0, 1))


def test_two_processes_agree_with_one(shards, alone):
    codes, errors = run_two("fit", shards)
    assert codes == [0, 0], errors
    found = [check_same(shards.parent / f"answer{rank}.json", alone) for rank in (0, 1)]
    assert [each["systems"] for each in found] == [2000, 4000]


def test_a_system_in_two_shards_is_an_error_in_both(log, shards):
    log[log["system"] <= 2001].to_parquet(shards / "part0.parquet")
    codes, errors = run_two("fit", shards)
    assert all(codes)
    assert all("more than one shard: 2001" in text for text in errors)


def test_a_killed_worker_ends_the_run_with_no_answer(shards):
    codes, _ = run_two("killed", shards)
    assert codes[1] == -9
    assert codes[0] != 0
    assert not list(shards.parent.glob("answer*"))


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    """One run meets every fault in turn, which also shows that the processes can go on after each."""
    folder = tmp_path_factory.mktemp("uneven") / "fleets"
    uneven["write"](folder)
    codes, errors = run_two("uneven", folder)
    assert codes == [0, 0], errors
    return [json.loads((folder.parent / f"answer{rank}.json").read_text()) for rank in (0, 1)]


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("blank", "DataError: .*part1.parquet.*'blank' is missing"),
        ("blank in loglik", "DataError: .*part1.parquet.*'blank' is missing"),
        ("blank in fit_each", "DataError: .*part1.parquet.*'blank' is missing"),
        ("blank on the first", "DataError: .*part0.parquet.*'empty' is missing"),
        ("types", "DataError: .*part1.parquet.*'mixed' is text here"),
        ("late start", "ModelError: .*part1.parquet.*observation starts late"),
        ("bad row", "DataError: .*part1.parquet"),
        ("crash in reading", "MemoryError: none left"),
        ("crash in fit", "MemoryError: none left"),
        ("crash in compare", "MemoryError: none left"),
        ("crash in profile", "MemoryError: none left"),
        ("crash in confint", "MemoryError: none left"),
        ("crash in bootstrap", "MemoryError: none left"),
        ("crash in study", "MemoryError: none left"),
        ("long message", "DataError: (long ){3000}end"),
        ("other calls", "out of step"),
        ("other models", "out of step"),
    ],
)
def test_an_error_in_one_process_stops_all_with_its_message(case, words, outcomes):
    for own in outcomes:
        assert re.search(words, str(own[case])), own[case]


def test_the_process_that_raised_keeps_its_own_error(outcomes):
    found = [own["crash in compare"] for own in outcomes]
    assert found == ["RuntimeError: MemoryError: none left", "MemoryError: none left"]


def test_a_model_that_one_shard_refuses_is_a_failed_row_for_all(outcomes):
    first, second = (own["compare"] for own in outcomes)
    assert first == second
    assert first["status"] == ["converged", "failed", "failed"]
    assert all("part1.parquet" in message for message in first["message"][1:])


@pytest.mark.filterwarnings("ignore::jaxrel.FitWarning")
def test_shards_that_differ_in_what_they_hold_agree_with_one_process(outcomes):
    wanted = uneven["answers"](jr.read(uneven["log"]()))
    for own in outcomes:
        assert own["answers"]["words"] == wanted["words"]
        np.testing.assert_allclose(own["answers"]["numbers"], wanted["numbers"], rtol=1e-4)

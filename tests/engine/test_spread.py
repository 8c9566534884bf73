"""Several devices, and several real processes on 127.0.0.1, against one."""

import json
import os
import runpy
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import jaxrel as jr

WORKER = Path(__file__).with_name("worker.py")
worker = runpy.run_path(str(WORKER))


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
        return [process.wait(300) for process in processes], [errors.read_text() for errors in logs]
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

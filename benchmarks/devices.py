"""How busy jaxrel keeps the device that JAX prefers, on simulated fleets, and its gain over the CPU.

pip install '.[cuda]' && python benchmarks/devices.py [--shrink 10]

The model is ara-inf. The replicates and the study are of 10 systems with about 10 failures each. They stay
on the device, as they always do on a GPU; a CPU does that only for work that repays the compilation.
On a CPU the shares of time are those of one core, and the counts are for an accelerator's sizes.
"""

import argparse
import json
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import asdict, fields
from typing import Any

import jax
import numpy as np
from speed import ARA, ENDS, simulated
from timing import fastest, machine
from watching import counting, share_outside

import jaxrel as jr
from jaxrel.engine import devices
from jaxrel.inference.resampling import runs


def works(shrink: int) -> dict[str, Callable[[], float]]:
    fleet, few = jr.read(simulated(ARA, 100_000 // shrink)), jr.fit(ARA, simulated(ARA, 10))
    many, some, design = 10_000 // shrink, 2000 // shrink, {"systems": 10, "end": ENDS["ara-inf"]}
    return {
        f"fit of {fleet.n_failures:,} failures": lambda: jr.fit(ARA, fleet).loglik,
        f"{many:,} replicates": lambda: few.bootstrap(many).params["beta"].median(),
        f"study of {some:,}": lambda: jr.study(few.process, design, replicates=some)["mean"].sum(),
    }


def times(shrink: int) -> dict[str, Any]:
    return {name: fastest(work, 3) for name, work in works(shrink).items()}


def shares(shrink: int) -> dict[str, Any]:
    on_cpu, runs._WORTH_STAYING = jax.default_backend() == "cpu", 0
    clock = time.process_time if on_cpu else time.perf_counter
    return {
        name: np.median([share_outside(work, clock) for _ in range(6)][1:])  # the first compiles
        for name, work in works(shrink).items()
    }


def counts(shrink: int) -> dict[str, Any]:
    found = {}
    with counting() as seen:
        every = works(shrink)
        if jax.default_backend() == "cpu":
            devices._sizes_on = lambda device: devices.ACCELERATOR
        for name, work in every.items():
            vars(seen).update({each.name: each.default for each in fields(seen)})
            work()
            found[name] = asdict(seen)
    return found


def apart(part: str, shrink: int, one_core: bool = False, **variables: str) -> dict[str, Any]:
    """In a process of its own, which starts with nothing compiled."""
    command = [sys.executable, __file__, "--part", part, "--shrink", str(shrink)]
    if one_core:
        command = ["taskset", "--cpu-list", str(min(os.sched_getaffinity(0))), *command]
    return json.loads(subprocess.check_output(command, env=os.environ | variables))


def table(shrink: int) -> dict[str, list[str]]:
    backend = subprocess.check_output([sys.executable, "-c", "import jax; print(jax.default_backend())"])
    on_cpu = backend.strip() == b"cpu"  # asked apart, so that this process holds none of a GPU's memory
    outside, counted = apart("shares", shrink, on_cpu), apart("counts", shrink, True).values()
    rows = {
        backend.decode().strip(): list(outside),
        "time outside the kernels": [f"{share:.0%}" for share in outside.values()],
        "so the most that a faster device could gain": [f"{1 / share:.1f}x" for share in outside.values()],
        "round trips to the host": [f"{own['round_trips']:,}" for own in counted],
        "loop conditions that a GPU hands back": [f"{own['conditions']:,}" for own in counted],
        "of them in the likelihood": [f"{own['likelihood_conditions']:,}" for own in counted],
        "lane-steps that hold a row": [f"{own['rows'] / own['lane_steps']:.0%}" for own in counted],
    }
    if not on_cpu:
        ours, cpu = (
            np.array([*apart("times", shrink, **each).values()]) for each in ({}, {"JAX_PLATFORMS": "cpu"})
        )
        rows["times faster than the CPU"] = [f"{gain:.3g}" for gain in cpu[:, 0] / ours[:, 0]]
        rows["relative difference of the answers"] = [f"{d:.1g}" for d in abs(ours[:, 1] / cpu[:, 1] - 1)]
    return rows


if __name__ == "__main__":
    parts = {part.__name__: part for part in (times, shares, counts)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--shrink", type=int, default=1, help="divide the sizes by this")
    parser.add_argument("--part", choices=parts, help="measure only this, in this process, and print JSON")
    asked = parser.parse_args()
    warnings.simplefilter("ignore")
    if asked.part:
        print(json.dumps(parts[asked.part](asked.shrink)))
    else:
        lines = [f"| {name} | {' | '.join(cells)} |" for name, cells in table(asked.shrink).items()]
        print(machine(), "", lines[0], "|---|---|---|---|", *lines[1:], sep="\n")

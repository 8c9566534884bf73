"""The same work on the CPU and on the device that JAX prefers, with the answers compared.

pip install '.[cuda]' && python benchmarks/devices.py [--systems 1000000]
"""

import argparse
import json
import os
import subprocess
import sys

from speed import ARA, simulated
from timing import fastest

import jaxrel as jr


def measure(systems: int) -> dict:
    import jax

    log, few = jr.read(simulated(ARA, systems)), jr.fit(ARA, simulated(ARA, 10))
    works = {
        f"fit of {systems:,} systems": lambda: jr.fit(ARA, log).loglik,
        "20,000 bootstrap replicates": lambda: few.bootstrap(20_000).params["beta"].median(),
    }
    return {"device": jax.devices()[0].device_kind, "works": {k: fastest(run, 3) for k, run in works.items()}}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--systems", type=int, default=1_000_000)
    parser.add_argument("--here", action="store_true", help="measure in this process, and print JSON")
    asked = parser.parse_args()
    if asked.here:
        print(json.dumps(measure(asked.systems)))
        sys.exit()
    command = [sys.executable, __file__, "--here", "--systems", str(asked.systems)]
    cpu, best = (
        json.loads(subprocess.check_output(command, env=os.environ | extra))
        for extra in ({"JAX_PLATFORMS": "cpu"}, {})
    )
    for work, (seconds, answer) in best["works"].items():
        on_cpu, expected = cpu["works"][work]
        print(
            f"{work}: {best['device']} {seconds:.3g} s, cpu {on_cpu:.3g} s, {on_cpu / seconds:.3g} times; "
            f"the answers differ by {abs(answer / expected - 1):.1g} of their size"
        )

"""A simulated fleet with a million failures: from Parquet to a fit and a forecast.

python examples/large_fleet.py [SYSTEMS]
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import jaxrel as jr

systems = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
model = jr.Model("power-law", "ara-inf", covariates=["load"])
truth = model.with_params({"eta": 10.0, "beta": 2.0, "rho": 0.5, "coef_load": 0.3})
load = np.random.default_rng(0).normal(size=systems)

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "fleet.parquet")
    truth.simulate(systems, end=57.0, covariates={"load": load}).to_frame().to_parquet(path)
    fleet = jr.read(path)

for call in ("first, with compilation", "second"):
    began = time.perf_counter()
    fit = jr.fit(model, fleet)
    print(f"{call}: {time.perf_counter() - began:.2f} s")
print(fit)
print(fit.forecast(horizon=5.0))

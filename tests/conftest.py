import gc
import os
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

# The strictest settings that a user may have. Subprocesses inherit them.
os.environ |= {"JAX_NUMPY_RANK_PROMOTION": "raise", "JAX_NUMPY_DTYPE_PROMOTION": "strict"}
os.environ["MPLBACKEND"] = "agg"
os.environ["JAX_TRACEBACK_IN_LOCATIONS_LIMIT"] = "0"  # pytest's deep stack slows the tracing
gc.set_threshold(200_000, 50, 100)  # tracing makes many objects, and collecting them took an eighth of a run
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

# These spend their time compiling many models. The others run few for long, on the code that users get.
UNOPTIMISED = ("gallery/", "test_contract", "test_simulation", "test_lives", "test_guessed")
KERNELS = {True: {}, False: {}}


def pytest_configure(config):
    """Workers and subprocesses share compiled kernels, in a folder that starts empty."""
    if "PYTEST_XDIST_WORKER" not in os.environ:
        folder = os.environ["JAXREL_CACHE"] = tempfile.mkdtemp(prefix="jaxrel-kernels-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    import jaxrel

    jaxrel.enable_cache()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    slow = Path(__file__).with_name("slow.txt").read_text().splitlines()[1:]
    for item in items:
        if any(name in item.nodeid for name in slow):
            item.add_marker("slow")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Code that is not optimised compiles in a third of the time."""
    from jaxrel.engine.compiling import compiled

    optimised = not any(name in item.nodeid for name in UNOPTIMISED)
    compiled._ready = KERNELS[optimised]
    compiled._CPU_OPTIONS["xla_backend_optimization_level"] = int(optimised)
    compiled._CPU_OPTIONS["xla_cpu_parallel_codegen_split_count"] = 1  # the other cores run other tests

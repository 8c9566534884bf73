import gc
import os
import shutil
import tempfile

from hypothesis import settings

gc.set_threshold(200_000, 50, 100)  # tracing makes many objects, and collecting them took an eighth of a run
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """Workers and subprocesses share compiled kernels, in a folder that starts empty."""
    if "PYTEST_XDIST_WORKER" not in os.environ:
        folder = os.environ["JAXREL_CACHE"] = tempfile.mkdtemp(prefix="jaxrel-kernels-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    # The strictest settings that a user may have. Subprocesses inherit them.
    os.environ |= {"JAX_NUMPY_RANK_PROMOTION": "raise", "JAX_NUMPY_DTYPE_PROMOTION": "strict"}
    os.environ["MPLBACKEND"] = "agg"
    import jaxrel

    jaxrel.enable_cache()

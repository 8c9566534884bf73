"""What the benchmarks share."""

import os
import platform
import time
from collections.abc import Callable
from importlib.metadata import version
from typing import Any


def fastest(run: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    """The least of several times in seconds, and the answer."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        answer = run()
        seconds.append(time.perf_counter() - began)
    return min(seconds), answer


def machine() -> str:
    return (
        f"{os.cpu_count()} cores ({platform.machine()}), Python {platform.python_version()}, jax "
        f"{version('jax')}"
    )

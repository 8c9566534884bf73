"""What the benchmarks share."""

import os
import platform
import statistics
import time
from collections.abc import Callable, Sequence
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


def in_turn(runs: Sequence[tuple[Callable[[], Any], int]], rounds: int) -> tuple[list[float], list[Any]]:
    """The seconds and the answer of each (run, repeats). They take turns, since a machine's speed drifts.

    The seconds are the median over the rounds of the fastest repeat in a round.
    """
    found = [[fastest(run, repeats) for run, repeats in runs] for _ in range(rounds)]
    seconds = [statistics.median(each[at][0] for each in found) for at in range(len(runs))]
    return seconds, [answer for _, answer in found[-1]]


def machine() -> str:
    return (
        f"{os.cpu_count()} cores ({platform.machine()}), Python {platform.python_version()}, jax "
        f"{version('jax')}"
    )

"""Where work runs: this process's devices and threads."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import cache
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from ..models.scope import own_settings

T = TypeVar("T")
R = TypeVar("R")


class Sizes(NamedTuple):
    """The fixed shapes that compiled code sees."""

    tile: int  # lanes that step through their rows together; on an accelerator, those of a narrow bucket
    lanes: int  # in one call
    rows: int  # in one block of data
    batch: int  # rows that a batch of replicates may hold
    pool: int  # systems from which a group is worth calls of its own
    bucketed: bool  # see `kernels/walk.py`


# A CPU's tile stays in the cache. A GPU's bucket has to fill tens of thousands of threads.
CPU = Sizes(tile=32, lanes=4096, rows=2**18, batch=2**21, pool=64, bucketed=False)
ACCELERATOR = Sizes(tile=256, lanes=16384, rows=2**22, batch=2**24, pool=2048, bucketed=True)


def local_devices() -> list[Any]:
    """All of this process's, unless the user chose a device or a platform with `jax.default_device`."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices(backend=chosen) if chosen is None or isinstance(chosen, str) else [chosen]


def sizes() -> Sizes:
    return _sizes_on(local_devices()[0])


@cache
def _sizes_on(device: Any) -> Sizes:
    if device.platform == "cpu":
        return CPU
    memory = (device.memory_stats() or {}).get("bytes_limit", 2**32)
    return ACCELERATOR._replace(batch=min(ACCELERATOR.batch, memory // 512))


def workers() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    devices = local_devices()
    return max(len(devices), min(cores, 32)) if devices[0].platform == "cpu" else 2 * len(devices)


@cache
def _pool(size: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(size, "jaxrel")


def scoped(function: Callable[[T], R]) -> Callable[[T], R]:
    """`function`, to run in any thread under jaxrel's settings and on the device that this thread chose."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]

    def run(item: T) -> R:
        with own_settings(), nullcontext() if chosen is None else jax.default_device(chosen):
            return function(item)

    return run


def each(function: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
    """Map side by side. Results come in order, so that sums do not depend on timing."""
    return map(scoped(function), items) if len(items) < 2 else _pool(workers()).map(scoped(function), items)


def fetched(launch: Callable[[T], Any], items: Sequence[T]) -> Iterator[np.ndarray]:
    """The result of each launch. An accelerator is given all the work before the host waits for any."""
    if sizes().bucketed:
        return map(np.asarray, list(each(launch, items)))
    return each(lambda item: np.asarray(launch(item)), items)


def aligned_zeros(shape: tuple[int, ...], dtype: Any = float) -> np.ndarray:
    """Zeros on a 64-byte boundary, which a CPU device reads in place."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : skip + size].view(dtype).reshape(shape)


def padded(values: np.ndarray, size: int, axis: int = 0) -> np.ndarray:
    """Filled up with zeros along the first axis, or the last."""
    shape = (size, *values.shape[1:]) if axis == 0 else (*values.shape[:-1], size)
    array = aligned_zeros(shape, values.dtype)
    array[tuple(map(slice, values.shape))] = values
    return array


def room_for(n: float, least: int = 1024) -> int:
    """Sizes go up by factors of four, since each compiles anew."""
    return least if n <= least else room_for(n, 4 * least)

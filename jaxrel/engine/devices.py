"""Where work runs: this process's devices and threads, and the other processes of a distributed run."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

T = TypeVar("T")
R = TypeVar("R")


class Sizes(NamedTuple):
    """The fixed shapes that compiled code sees."""

    tile: int  # lanes that step through their rows together
    lanes: int  # in one call
    rows: int  # in one block of data
    batch: int  # rows that a batch of replicates may hold


# A CPU tile stays in cache. A GPU tile has to fill tens of thousands of threads.
CPU = Sizes(tile=32, lanes=4096, rows=2**18, batch=2**21)
ACCELERATOR = Sizes(tile=16384, lanes=65536, rows=2**22, batch=2**24)


def local_devices() -> list[Any]:
    return jax.local_devices()


@cache
def sizes() -> Sizes:
    device = local_devices()[0]
    if device.platform == "cpu":
        return CPU
    memory = (device.memory_stats() or {}).get("bytes_limit", 2**32)
    return ACCELERATOR._replace(batch=min(ACCELERATOR.batch, memory // 512))


@cache
def workers() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    devices = local_devices()
    return max(len(devices), min(cores, 32)) if devices[0].platform == "cpu" else 2 * len(devices)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(workers(), "jaxrel")


def each(function: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
    """Map in float64, side by side. Results come in order, so that sums do not depend on timing."""

    def scoped(item: T) -> R:
        with jax.enable_x64(True):  # threads do not inherit the scope
            return function(item)

    return map(scoped, items) if len(items) < 2 else _pool().map(scoped, items)


def aligned_zeros(shape: tuple[int, ...], dtype: Any = float) -> np.ndarray:
    """Zeros on a 64-byte boundary, which a CPU device reads in place."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : skip + size].view(dtype).reshape(shape)


def gathered(values: Any, sharded: bool) -> np.ndarray:
    """Every process's `values`, stacked. With a fleet that is not sharded, only this one's."""
    if not sharded:
        return np.asarray(values)[None]
    from jax.experimental.multihost_utils import process_allgather

    with jax.enable_x64(True):
        return np.asarray(process_allgather(np.asarray(values))).reshape(-1, *np.shape(values))


def total(values: Any, sharded: bool) -> np.ndarray:
    return gathered(values, sharded).sum(axis=0) if sharded else np.asarray(values)


def gathered_bytes(message: bytes) -> list[bytes]:
    """Every process's message, whatever their lengths."""
    lengths = gathered(len(message), True)
    padded = np.frombuffer(message.ljust(lengths.max() + 1), np.uint8)
    return [row[:length].tobytes() for row, length in zip(gathered(padded, True), lengths, strict=True)]

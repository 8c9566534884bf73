"""Compile each kernel once for each model, shape and device."""

import threading
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import jax

from ..models.structure import Structure
from . import cache

_KEPT = 256
_ready: dict[Hashable, Callable[..., Any]] = {}
_locks: dict[Hashable, threading.Lock] = {}


def run(kernel: Callable[..., Any], structure: Structure, layout: Hashable, device: Any, *args: Any) -> Any:
    """`kernel(structure, layout, *args)`, in a float64 scope. `layout` must fix the arguments' shapes."""
    key = kernel.__name__, structure.key, layout, device.id
    if (executable := _ready.get(key)) is None:
        with _locks.setdefault(key, threading.Lock()):
            if (executable := _ready.get(key)) is None:
                # A user's code can change between runs without our knowing, so it is never stored.
                name = repr(key) if all(part._built_in for part in structure.parts) else None
                build = partial(_compile, partial(kernel, structure, layout), device, args)
                executable = _ready[key] = cache.fetch(name, device, build)
                for stale in list(_ready)[:-_KEPT]:
                    _ready.pop(stale, None)
                    _locks.pop(stale, None)
    return executable(*args)


def _compile(function: Callable[..., Any], device: Any, args: Any) -> Any:
    place = jax.sharding.SingleDeviceSharding(device)
    shapes = jax.tree.map(lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype, sharding=place), args)
    options = {"xla_cpu_prefer_vector_width": 512} if device.platform == "cpu" else {}
    return jax.jit(function).lower(*shapes).compile(options)

"""Compile each kernel once for each model, shape and device."""

import threading
from collections.abc import Callable, Hashable
from contextvars import ContextVar
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from ...models.scope import own_settings
from ...models.structure import Structure
from . import cache

_KEPT = 256
_ready: dict[Hashable, Callable[..., Any]] = {}
_locks: dict[Hashable, threading.Lock] = {}
_fusing = ContextVar("fusing", default=False)

# The higher optimisation levels compile for longer, and run these loops no faster.
_CPU_OPTIONS: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512, "xla_backend_optimization_level": 1}
_NO_LIBRARY_CALLS: dict[str, Any] = {"xla_cpu_experimental_ynn_fusion_type": ""}  # none can be fused
_OLD_EMITTERS: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}  # which compile a fifth sooner
_HASTY: dict[str, Any] = {"xla_backend_optimization_level": 0}  # half the wait, for code five times slower
_FUSING = "the hint in fused()"
_rejected: set[str] = set()  # the options, or _FUSING, that this compiler has turned down


def run(
    kernel: Callable[..., Any], structure: Structure | None, shape: Hashable, device: Any, *args: Any
) -> Any:
    """`kernel(structure, shape, *args)`, in a float64 scope. `shape` must fix the arguments' shapes.

    A kernel that serves every model has no `structure`, and is called without one.
    A shape that is `hasty` asks for a kernel that is quick to compile, rather than to run.
    """
    key = kernel.__name__, structure and structure.key, shape, device.platform, device.id
    if (executable := _ready.get(key)) is None:
        with _locks.setdefault(key, threading.Lock()):
            if (executable := _ready.get(key)) is None:
                built_in = structure is None or structure.is_built_in
                function = partial(kernel, shape) if structure is None else partial(kernel, structure, shape)
                build = partial(_compile, function, device, args, built_in, getattr(shape, "hasty", False))
                # A user's code can change between runs without our knowing, so it is never stored.
                name = repr((key, _CPU_OPTIONS)) if built_in else None
                _ready[key], result = cache.first_run(name, device, build, args)
                for stale in list(_ready)[:-_KEPT]:
                    _ready.pop(stale, None)
                    _locks.pop(stale, None)
                return result
    return executable(*args)


def put(arrays: Any, device: Any) -> Any:
    with own_settings():
        return jax.device_put(arrays, device)


def _compile(function: Callable[..., Any], device: Any, args: Any, built_in: bool, hasty: bool) -> Any:
    """The options and the fusing hint only gain speed, so we go without any that the compiler rejects."""
    on_cpu = device.platform == "cpu"
    old = on_cpu and jax.__version__ == "0.10.2"
    fusing = old and built_in
    hint_failed = False
    while True:
        fusing = fusing and not hint_failed and _rejected.isdisjoint([_FUSING, *_NO_LIBRARY_CALLS])
        wanted = (_CPU_OPTIONS | (_HASTY if hasty else {})) if on_cpu else {}
        wanted |= (_OLD_EMITTERS if old else {}) | (_NO_LIBRARY_CALLS if fusing else {})
        options = {name: value for name, value in wanted.items() if name not in _rejected}
        try:
            executable = _lowered(function, device, args, fusing).compile(options)
        except Exception:  # the kind and the wording differ between versions of JAX
            unknown = {name for name, value in options.items() if not _is_accepted({name: value}, device)}
            if not unknown and not fusing:
                raise
            _rejected.update(unknown)
            hint_failed = hint_failed or not unknown
        else:
            if hint_failed:
                _rejected.add(_FUSING)
            return executable


def _lowered(function: Callable[..., Any], device: Any, args: Any, fusing: bool) -> Any:
    place = jax.sharding.make_single_device_sharding(device)
    shapes = jax.tree.map(lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype, sharding=place), args)
    token = _fusing.set(fusing)
    try:
        # A new function each time, or JAX would reuse a trace that was made with the hint.
        return jax.jit(partial(function)).lower(*shapes)
    finally:
        _fusing.reset(token)


def _is_accepted(options: dict[str, Any], device: Any) -> bool:
    """Whether a trivial function compiles with these options."""
    try:
        _lowered(jnp.negative, device, [jax.ShapeDtypeStruct((), "float32")], False).compile(options)
    except Exception:
        return False
    return True


def fused(function: Callable[..., Any]) -> Callable[..., Any]:
    """Have XLA make one routine of `function`, which must take every traced array as an argument.

    The last JAX for Python 3.11 otherwise spends two thirds of a loop dispatching its small operations.
    Later versions do not, and the hint is fragile, so they and users' own parts go without it.
    """
    if not _fusing.get():
        return function
    from jax.experimental.xla_metadata import set_xla_metadata

    def reading_all(*args: Any) -> Any:
        # XLA aborts the process over an argument that the routine turns out not to read.
        firsts = [leaf.ravel()[0].astype(float) for leaf in jax.tree.leaves(args) if leaf.size]
        return function(*args), sum(firsts)

    def call(*args: Any) -> Any:
        out, read = set_xla_metadata(jax.jit(reading_all)(*args), xla_cpu_small_call=True, inlineable=False)
        (first, *rest), tree = jax.tree.flatten(out)
        # Never true, but the compiler cannot know that, so the reads stay.
        return jax.tree.unflatten(tree, [jnp.where(read == -1.2345e300, 0, first), *rest])

    return call

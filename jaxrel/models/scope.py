"""JAX's settings for jaxrel's own work, whatever the user has chosen for theirs."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

import jax

# Each is both a setting, after `jax_`, and a context manager of JAX.
_ARITHMETIC = {"numpy_rank_promotion": "allow", "numpy_dtype_promotion": "standard"}
# NaN and infinity are allowed, because they are how a kernel says that a likelihood does not exist.
_OWN = _ARITHMETIC | {"enable_x64": True, "disable_jit": False, "debug_nans": False, "debug_infs": False}
_GUARDS = [f"jax_transfer_guard_{way}" for way in ("host_to_device", "device_to_device", "device_to_host")]


def _enter(stack: ExitStack, wanted: Mapping[str, Any]) -> None:
    """Only those that differ, since a small fit comes here dozens of times."""
    for name, value in wanted.items():
        if getattr(jax.config, f"jax_{name}") != value:
            stack.enter_context(getattr(jax, name)(value))


@contextmanager
def plain_arithmetic() -> Iterator[None]:
    """NumPy's rules for broadcasting and for mixing types, which the formulas are written for."""
    with ExitStack() as stack:
        _enter(stack, _ARITHMETIC)
        yield


@contextmanager
def own_settings() -> Iterator[None]:
    """Float64, compiled, on single devices. A new thread has to enter it again."""
    with ExitStack() as stack:
        _enter(stack, _OWN)
        if any(getattr(jax.config, name) for name in _GUARDS):
            stack.enter_context(jax.transfer_guard("allow"))
        if not jax.sharding.get_abstract_mesh().empty:
            stack.enter_context(jax.set_mesh(None))
        yield

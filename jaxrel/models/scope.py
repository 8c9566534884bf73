"""JAX's settings for jaxrel's own work, whatever the user has chosen for theirs."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import jax


@contextmanager
def plain_arithmetic() -> Iterator[None]:
    """NumPy's rules for broadcasting and for mixing types, which the formulas are written for."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


@contextmanager
def own_settings() -> Iterator[None]:
    """Float64, compiled, on single devices. A new thread has to enter it again.

    NaN and infinity are allowed, because they are how a kernel says that a likelihood does not exist.
    """
    with (
        jax.enable_x64(True),
        plain_arithmetic(),
        jax.disable_jit(False),
        jax.transfer_guard("allow"),
        jax.debug_nans(False),
        jax.debug_infs(False),
        nullcontext() if jax.sharding.get_abstract_mesh().empty else jax.set_mesh(None),
    ):
        yield

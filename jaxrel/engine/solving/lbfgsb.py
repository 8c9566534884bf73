"""The one place that uses jaxopt, which is no longer maintained and says so on import."""

import warnings
from collections.abc import Callable

import jax.numpy as jnp

from ...models.protocol.arrays import Array

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)
    import jaxopt


def minimise(loss: Callable[[Array], Array], start: Array, lower: Array, upper: Array) -> Array:
    def finite(point: Array) -> Array:  # the line search can back away from a large loss, not an infinite one
        return jnp.minimum(loss(point), 1e10)

    solver = jaxopt.LBFGSB(finite, maxiter=500, tol=1e-8, implicit_diff=False, stop_if_linesearch_fails=True)
    return solver.run(start, bounds=(lower, upper)).params

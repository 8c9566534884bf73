"""Special functions whose second derivatives stay accurate where the obvious form does not."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from .protocol.arrays import Array

# Below this the quotients lose digits in their second derivative; ten terms are then exact to rounding.
_SMALL, _TERMS = 0.02, 10


def _series(x: Array, coefficients: list[float]) -> Array:
    total: Any = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


def expm1_over(x: Array) -> Array:
    """(exp(x) - 1) / x."""
    small = jnp.abs(x) < _SMALL
    far = jnp.where(small, 1.0, x)
    near = _series(jnp.where(small, x, 0.0), [1 / math.factorial(n + 1) for n in range(_TERMS)])
    return jnp.where(small, near, (jnp.exp(far) - 1) / far)


def log1p_over(x: Array) -> Array:
    """ln(1 + x) / x."""
    small = jnp.abs(x) < _SMALL
    far = jnp.where(small, 1.0, x)
    near = _series(jnp.where(small, x, 0.0), [(-1) ** n / (n + 1) for n in range(_TERMS)])
    return jnp.where(small, near, jnp.log(1 + far) / far)


def log_rising(n: Array, step: Array) -> Array:
    """The sum of ln(1 + j * step) over j < n, for whole n and step >= 0.

    Eight factors are multiplied out. That puts the rest where Stirling's series is good to 1e-12.
    """
    head = math.prod(1 + jnp.where(n > j, j, 0) * step for j in range(1, 8))
    rest, w = jnp.maximum(n - 8, 0), step / (1 + 8 * step)

    def stirling(x: Array) -> Array:
        return x * _series(x * x, [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188])

    quotient = log1p_over(rest * w)
    tail = rest * (jnp.log1p(8 * step) + quotient * (1 + (rest - 0.5) * w) - 1)
    return jnp.log(head) + tail + stirling(w / (1 + rest * w)) - stirling(w)


GAMMA_SHAPE_LIMIT = 100.0  # up to here the 100 terms below converge


def log_gamma_survival(shape: Array, x: Array) -> Array:
    """ln Q(shape, x), by its power series or continued fraction. JAX's own has no second derivative."""
    near = x < shape + 2
    low, high = jnp.where(near, x, shape), jnp.where(near, shape + 2, x)

    def fold(carry: tuple[Array, Array], n: Array) -> tuple[tuple[Array, Array], None]:
        series, fraction = carry
        return (1 + series * low / (shape + n), n * (shape - n) / (high + 2 * n + 1 - shape + fraction)), None

    start = jnp.ones_like(low), jnp.zeros_like(high)
    (series, fraction), _ = jax.lax.scan(fold, start, jnp.arange(100.0, 0.0, -1.0))
    lower = jnp.exp(shape * jnp.log(low) - low - jax.lax.lgamma(shape + 1)) * series
    upper = shape * jnp.log(high) - high - jax.lax.lgamma(shape) - jnp.log(high + 1 - shape + fraction)
    return jnp.where(near, jnp.log1p(-lower), upper)


def log_minimum(function: Callable[[Array], Array]) -> Array:
    """The positive argument at which a smooth function is least, in any unit; 0 if it has no least."""

    def on_logs(log: Array) -> Array:
        return function(jnp.exp(log))

    def best(grid: Array) -> Array:
        return jnp.argmin(jnp.nan_to_num(jax.lax.stop_gradient(jax.vmap(on_logs)(grid)), nan=jnp.inf))

    grid = jnp.linspace(-32.0, 32.0, 65)
    at = grid[best(grid)]
    lowest, edges = on_logs(at), jax.vmap(on_logs)(grid[jnp.array([0, -1])])
    found = ~(edges <= lowest * (1 + 1e-9)).any()
    for width in 1.0, 1 / 16:
        grid = at + jnp.linspace(-width, width, 33)
        at = grid[best(grid)]
    # The grid has no derivatives in the parameters. Each Newton step adds an order of them.
    for _ in range(3):
        slope, curve = jax.jvp(lambda log: jax.jvp(on_logs, (log,), (1.0,))[1], (at,), (1.0,))
        at -= jnp.where(found, slope, 0.0) / jnp.where(found, curve, 1.0)
    return jnp.where(found, jnp.exp(at), 0.0)

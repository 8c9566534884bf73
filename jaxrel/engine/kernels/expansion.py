"""Values with their gradients and Hessians, as dense arrays. Lanes are the last axis."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from ...models.protocol.arrays import Array
from .jets import Jet, Traced


class Expansion(NamedTuple):
    """Something to second order. `slope` has one more leading axis than `value`, and `curve` two."""

    value: Any
    slope: Any
    curve: Any

    @staticmethod
    def of(jet: Jet, size: int) -> "Expansion":
        i, j = np.triu_indices(size)
        pair = np.zeros((size, size), int)
        pair[i, j] = pair[j, i] = np.arange(len(i))
        curves = jnp.stack([jet.term(key) for key in zip(i.tolist(), j.tolist(), strict=True)])
        return Expansion(jet.value, jnp.stack([jet.term((at,)) for at in range(size)]), curves[pair])

    def stacked(self) -> Array:
        return jnp.concatenate([self.value[None], self.slope, self.curve.reshape(-1, *self.value.shape)])


def seeded(point: Any) -> tuple[Jet, ...]:
    return tuple(Jet.seed(each, at) for at, each in enumerate(point))


def expanded(function: Callable[..., Array], point: Any) -> Expansion:
    """Of `function(*point)`."""
    return Expansion.of(Traced(function, *point)(*seeded(point)), len(point))


def blocks(corner: Array, side: Array, far: Array) -> Array:
    """A symmetric matrix from its three blocks."""
    return jnp.concatenate(
        [jnp.concatenate([corner, side], 1), jnp.concatenate([side.swapaxes(0, 1), far], 1)]
    )


def chained(outer: Expansion, inner: list[Expansion]) -> Expansion:
    """The chain rule, for a function of the `inner` values and then of further parameters."""
    n = len(inner)

    def through(weights: Array, terms: list[Array]) -> Any:
        return sum(weights[at] * term for at, term in enumerate(terms))

    _, slopes, curves = map(list, zip(*inner, strict=True))
    # For each argument of the outer function, how its slope moves along the inner directions.
    pulled = [through(row, slopes) for row in outer.curve]
    gradient = through(outer.slope, slopes)
    hessian = through(outer.slope, curves) + sum(pulled[at] * slopes[at][:, None] for at in range(n))
    if len(pulled) == n:
        return Expansion(outer.value, gradient, hessian)
    hessian = blocks(hessian, jnp.stack(pulled[n:], 1), outer.curve[n:, n:])
    return Expansion(outer.value, jnp.concatenate([gradient, outer.slope[n:]]), hessian)

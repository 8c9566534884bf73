"""A baseline's curves and a frailty's moments, as NumPy."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ...models.arrays import Array, HostNumber
from ...models.parts.baselines import Constant
from ...models.parts.effects import Minimal
from ...models.parts.scales import Time
from ...models.scope import own_settings
from ...models.step import cumulative
from ...models.structure import Structure
from ..compiling import compiled
from ..devices import local_devices

_POINTS = 4096


def curves(structure: Structure, shape: int, settings: Array, z: Array, ages: Array) -> Array:
    p = structure.split(z, settings)
    return jax.vmap(lambda t: jnp.stack([cumulative(p, t, t), p.baseline.part.intensity(t, p.baseline.p)]))(
        ages
    )


def log_means(structure: Structure, shape: int, settings: Array, *points: Array) -> Array:
    """`points` are the failures, the exposures, and then each of the frailty's parameters."""

    def one(failures: Array, exposure: Array, *own: Array) -> Array:
        frailty = structure.valued_frailty(jnp.array([0.0] * structure.n_core + list(own)), settings)
        assert frailty
        return frailty.part.log_mean(failures, exposure, frailty.p)

    return jax.vmap(one)(*points)


def _pointwise(kernel: Any, structure: Structure, shared: tuple, *given: HostNumber) -> np.ndarray:
    """Run a kernel over arrays of any size, in pieces of one size."""
    arrays = np.broadcast_arrays(*given)
    size = arrays[0].size
    padded = [np.append(array, np.ones(-size % _POINTS or _POINTS)).reshape(-1, _POINTS) for array in arrays]
    with own_settings():
        pieces = [
            compiled.run(
                kernel, structure, _POINTS, local_devices()[0], structure.settings(), *shared, *piece
            )
            for piece in zip(*padded, strict=True)
        ]
        values = np.concatenate(pieces)[:size]
    return values.reshape(*arrays[0].shape, *values.shape[1:])


def baseline_curves(structure: Structure, z: np.ndarray, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """H and h at `ages`, which may have any shape."""
    alone = Structure(structure.baseline, Minimal(), Minimal(), Time())
    values = _pointwise(curves, alone, (z[structure.block("baseline").entries],), ages)
    return values[..., 0], values[..., 1]


def log_frailty_mean(
    structure: Structure,
    failures: np.ndarray,
    exposure: np.ndarray,
    z: np.ndarray,
    more: int = 0,
    ahead: HostNumber = 0.0,
) -> np.ndarray:
    """ln E[Z ** more * exp(-Z * ahead)], given a history. Without frailty Z is 1.

    The first axis of `z` is the model's vector, and the rest broadcast against the histories.
    """
    if structure.frailty is None:
        return np.broadcast_arrays(-np.asarray(ahead, float), failures, exposure)[0]
    alone = Structure(Constant(), Minimal(), Minimal(), Time(), structure.frailty)
    own = z[structure.block("frailty").entries]
    after = _pointwise(log_means, alone, (), failures + more, np.minimum(exposure + ahead, 1e200), *own)
    return after - _pointwise(log_means, alone, (), failures, exposure, *own)


def least_intensity_age(structure: Structure, z: np.ndarray) -> float:
    """By closing in on the lowest point of a grid that covers any unit of time."""
    ages = np.geomspace(1e-25, 1e25, _POINTS)
    for zoom in range(3):
        intensity = np.nan_to_num(baseline_curves(structure, z, ages)[1], nan=np.inf)
        at = int(np.argmin(intensity))
        if zoom == 0 and intensity[0] <= intensity[at] * (1 + 1e-9):
            return 0.0
        if zoom == 0 and intensity[-1] <= intensity[at] * (1 + 1e-9):
            return np.inf
        age, ages = ages[at], np.linspace(ages[max(at - 1, 0)], ages[min(at + 1, _POINTS - 1)], _POINTS)
    return float(age)

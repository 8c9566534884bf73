"""A baseline's curves and a frailty's moments, as NumPy."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ...models.parts.baselines import Constant
from ...models.parts.effects import Minimal
from ...models.parts.scales import Time
from ...models.protocol import Array
from ...models.step import cumulative
from ...models.structure import Structure
from ..compiling import compiled
from ..devices import local_devices

_POINTS = 4096


def curves(structure: Structure, layout: int, z: Array, ages: Array) -> Any:
    p = structure.split(z, structure.settings(), logged=True)
    return jax.vmap(
        lambda t: jnp.stack([cumulative(structure, p, t, t), structure.baseline.intensity(t, p.baseline)])
    )(ages)


def log_means(structure: Structure, layout: int, failures: Array, exposure: Array, variance: Array) -> Array:
    assert structure.frailty
    return jax.vmap(structure.frailty.log_mean)(failures, exposure, variance)


def _pointwise(kernel: Any, structure: Structure, shared: tuple, *arrays: Array) -> np.ndarray:
    """Run a kernel over arrays of any size, in pieces of one size."""
    arrays = np.broadcast_arrays(*arrays)
    size = arrays[0].size
    padded = [np.append(array, np.ones(-size % _POINTS or _POINTS)).reshape(-1, _POINTS) for array in arrays]
    with jax.enable_x64(True):
        pieces = [
            compiled.run(kernel, structure, _POINTS, local_devices()[0], *shared, *piece)
            for piece in zip(*padded, strict=True)
        ]
        values = np.concatenate(pieces)[:size]
    return values.reshape(*arrays[0].shape, *values.shape[1:])


def baseline_curves(structure: Structure, z: np.ndarray, ages: Array) -> tuple[np.ndarray, np.ndarray]:
    """H and h at `ages`, which may have any shape."""
    alone = Structure(structure.baseline, Minimal(), Minimal(), Time())
    values = _pointwise(curves, alone, (z[structure.entries_of(0)],), ages)
    return values[..., 0], values[..., 1]


def log_frailty_mean(
    structure: Structure,
    failures: Array,
    exposure: Array,
    variance: Array,
    more: Array = 0,
    ahead: Array = 0.0,
) -> np.ndarray:
    """ln E[Z ** more * exp(-Z * ahead)], given a history. Without frailty Z is 1."""
    if structure.frailty is None:
        return np.broadcast_arrays(-np.asarray(ahead, float), failures, exposure, more)[0]
    alone = Structure(Constant(), Minimal(), Minimal(), Time(), structure.frailty)
    after = _pointwise(log_means, alone, (), failures + more, np.minimum(exposure + ahead, 1e200), variance)
    return after - _pointwise(log_means, alone, (), failures, exposure, variance)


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

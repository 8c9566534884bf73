"""A baseline's own curves, as NumPy."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..models.effects import Minimal
from ..models.history import cumulative
from ..models.parts import Array
from ..models.scales import Time
from ..models.structure import Structure
from . import compiled
from .devices import local_devices

_POINTS = 1024


def curves(structure: Structure, layout: int, z: Array, ages: Array) -> Any:
    p = structure.split(z, structure.settings(), logged=True)
    return jax.vmap(
        lambda t: jnp.stack([cumulative(structure, p, t, t), structure.baseline.intensity(t, p.baseline)])
    )(ages)


def baseline_curves(structure: Structure, z: np.ndarray, ages: Array) -> tuple[np.ndarray, np.ndarray]:
    """H and h at `ages`, which may have any shape."""
    alone, own = Structure(structure.baseline, Minimal(), Minimal(), Time()), z[structure.entries_of(0)]
    flat = np.ravel(ages).astype(float)
    padded = np.append(flat, np.ones(-len(flat) % _POINTS)).reshape(-1, _POINTS)
    with jax.enable_x64(True):
        values = np.concatenate(
            [compiled.run(curves, alone, _POINTS, local_devices()[0], own, part) for part in padded]
        )
    total, intensity = values[: len(flat)].T
    return total.reshape(np.shape(ages)), intensity.reshape(np.shape(ages))


def least_intensity_age(structure: Structure, z: np.ndarray) -> float:
    """By closing in on the lowest point of a grid that covers any unit of time."""
    ages = np.geomspace(1e-25, 1e25, _POINTS)
    for zoom in range(4):
        intensity = np.nan_to_num(baseline_curves(structure, z, ages)[1], nan=np.inf)
        at = int(np.argmin(intensity))
        if zoom == 0 and intensity[0] <= intensity[at] * (1 + 1e-9):
            return 0.0
        if zoom == 0 and intensity[-1] <= intensity[at] * (1 + 1e-9):
            return np.inf
        age, ages = ages[at], np.linspace(ages[max(at - 1, 0)], ages[min(at + 1, _POINTS - 1)], _POINTS)
    return float(age)

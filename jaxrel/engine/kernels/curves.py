"""A baseline's curves and a frailty's moments, as NumPy."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ...models.blocks import Valued
from ...models.intensity import cumulative
from ...models.parts.baselines import Constant
from ...models.parts.effects import Minimal
from ...models.parts.scales import Time
from ...models.protocol.arrays import Array, HostNumber
from ...models.protocol.kinds import Frailty, listed_in
from ...models.scope import own_settings
from ...models.structure import Structure
from ...models.valuing import settings_of, split, valued_frailty
from ..compiling import compiled
from ..devices import local_devices

_POINTS = 4096


def curves(structure: Structure, shape: int, settings: Array, z: Array, ages: Array) -> Array:
    p = split(structure, z, settings)
    return jax.vmap(lambda t: jnp.stack([cumulative(p, t, t), p.baseline.part.intensity(t, p.baseline.p)]))(
        ages
    )


def alone_frailty(structure: Structure) -> Structure:
    """The same frailty in the simplest model, so that all models with it share compiled code."""
    return Structure(Constant(), Minimal(), Minimal(), Time(), structure.block("frailty").part, adapted=True)


def frailty_at(alone: Structure, settings: Array, own: tuple[Array, ...]) -> Valued[Frailty]:
    frailty = valued_frailty(alone, jnp.array([0.0] * alone.n_core + list(own)), settings)
    assert frailty
    return frailty


def log_means(structure: Structure, shape: int, settings: Array, *points: Array) -> Array:
    """`points` are the failures, the exposures, and then each of the frailty's parameters."""

    def one(failures: Array, exposure: Array, *own: Array) -> Array:
        part, p = frailty_at(structure, settings, own)
        return part.log_mean(failures, exposure, p)

    return jax.vmap(one)(*points)


def pointwise(
    kernel: Any, structure: Structure, shared: tuple, *given: HostNumber, size: int = _POINTS
) -> np.ndarray:
    """Run a kernel over arrays of any size, in pieces of one size."""
    arrays = np.broadcast_arrays(*given)
    n = arrays[0].size
    padded = [np.append(array, np.ones(-n % size or size)).reshape(-1, size) for array in arrays]
    with own_settings():
        fixed: Any = kernel, structure, size, local_devices()[0], settings_of(structure), *shared
        values = np.concatenate([compiled.run(*fixed, *piece) for piece in zip(*padded, strict=True)])[:n]
    return values.reshape(*arrays[0].shape, *values.shape[1:])


def baseline_curves(structure: Structure, z: np.ndarray, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """H and h at `ages`, which may have any shape. `z` is as `Structure.resolved` gives it."""
    if listed_in(structure.baseline, "other_parameters"):
        alone = replace(structure.stepping, vary=())
    else:
        alone = Structure(structure.baseline, Minimal(), Minimal(), Time(), adapted=structure.adapted)
    values = pointwise(curves, alone, (z[: alone.n_core],), ages)
    return values[..., 0], values[..., 1]


def log_frailty_mean(
    structure: Structure,
    failures: np.ndarray,
    exposure: np.ndarray,
    z: np.ndarray,
    more: HostNumber = 0,
    ahead: HostNumber = 0.0,
) -> np.ndarray:
    """ln E[Z ** more * exp(-Z * ahead)], given a history. Without frailty Z is 1.

    The first axis of `z` is the model's vector, as `Structure.resolved` gives it, and
    the rest broadcast against the histories.
    """
    if structure.frailty is None:
        return np.broadcast_arrays(-np.asarray(ahead, float), failures, exposure)[0]
    alone = alone_frailty(structure)
    own = z[structure.block("frailty").entries]
    after = pointwise(log_means, alone, (), failures + more, np.minimum(exposure + ahead, 1e200), *own)
    return after - pointwise(log_means, alone, (), failures, exposure, *own)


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

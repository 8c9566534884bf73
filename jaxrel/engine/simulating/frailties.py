"""Draws of a system's frailty, given its history."""

import jax
import jax.numpy as jnp
import numpy as np

from ...models.protocol.arrays import Array
from ...models.structure import Structure
from ..kernels.curves import alone_frailty, frailty_at, log_frailty_mean, pointwise

_TRIES = 64  # of rejection sampling; a history that refuses them all pins its frailty down closely


def drawn_frailty(
    structure: Structure,
    rng: np.random.Generator,
    failures: np.ndarray,
    exposure: np.ndarray,
    z: np.ndarray,
) -> np.ndarray:
    """One for each history. `z` is as `log_frailty_mean` takes it."""
    block = structure.block("frailty")
    z = np.broadcast_to(z, (len(z), *failures.shape))
    pieces = block.pieces(z)
    p = {
        each.name: np.exp(pieces[each.name]) if each.bounds is None else pieces[each.name]
        for each in block.own
    }
    drawn = block.part.sample_given(rng, failures, exposure, p)
    if drawn is not None:
        return drawn
    flat = failures.ravel(), exposure.ravel(), z.reshape(len(z), -1)
    return _by_rejection(structure, rng, *flat).reshape(failures.shape)


def samples(structure: Structure, shape: int, settings: Array, *points: Array) -> Array:
    """`points` are the two halves of the keys, and then each of the frailty's parameters."""

    def one(high: Array, low: Array, *own: Array) -> Array:
        key = jax.random.wrap_key_data(jnp.stack([high, low]).astype(jnp.uint32), impl="threefry2x32")
        part, p = frailty_at(structure, settings, own)
        return jnp.asarray(part.sample(key, p), float)

    return jax.vmap(one)(*points)


def _by_rejection(
    structure: Structure, rng: np.random.Generator, failures: np.ndarray, exposure: np.ndarray, z: np.ndarray
) -> np.ndarray:
    """Draws of a new system's frailty, each kept with the chance that it explains the history."""
    from scipy import special

    own, drawn = z[structure.block("frailty").entries], np.empty(len(failures))
    waiting = np.arange(len(failures))

    def tried(which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        keys = rng.integers(2**32, size=(2, len(which))).astype(float)
        trial = pointwise(samples, alone_frailty(structure), (), *keys, *own[:, which])
        return trial, special.kl_div(failures[which], trial * exposure[which])

    repeats = np.zeros(len(failures), bool)
    for attempt in range(_TRIES):
        trial, deviance = tried(waiting)
        repeats[waiting] |= (trial == drawn[waiting]) & (attempt > 0)
        drawn[waiting] = trial
        waiting = waiting[rng.standard_exponential(len(waiting)) < deviance]
        if not len(waiting):
            return drawn
    # A frailty with few values must keep to them, since any other could make the process explode.
    # So one of many further draws is picked, each with a chance in proportion to its likelihood.
    discrete, waiting = waiting[repeats[waiting]], waiting[~repeats[waiting]]
    best = np.full(len(discrete), -np.inf)
    for _ in range(_TRIES if len(discrete) else 0):
        trial, deviance = tried(discrete)
        score = rng.gumbel(size=len(discrete)) - deviance
        drawn[discrete], best = np.where(score > best, trial, drawn[discrete]), np.fmax(score, best)
    if not len(waiting):
        return drawn
    # For the rest, a gamma distribution with the exact mean and variance.
    history = failures[waiting], exposure[waiting], z[:, waiting]
    mean, square = (np.exp(log_frailty_mean(structure, *history, power)) for power in (1, 2))
    variance = np.maximum(square - mean**2, 1e-12 * mean**2)
    drawn[waiting] = rng.gamma(mean**2 / variance, variance / mean)
    return drawn

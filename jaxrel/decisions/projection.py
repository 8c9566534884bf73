"""Carry systems into their future, through PMs and to the ends of periods."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..engine.curves import log_frailty_mean
from ..engine.devices import sizes
from ..engine.simulator import Paths
from ..errors import ModelError
from ..events import PM, READING
from ..models.parts import Array
from ..models.passage import FOREVER
from .outlook import Outlook, Present

MOST_PMS = 5000  # of one system, in one look ahead


class Future(NamedTuple):
    """By period, path and system."""

    failures: np.ndarray
    exposure: np.ndarray
    intensity: np.ndarray  # at the period's end
    trouble: np.ndarray


def batches(n_systems: int, values_each: int) -> Iterator[np.ndarray]:
    """Positions of systems, as many at a time as fit in memory."""
    size = max(1, sizes().batch // (4 * values_each))
    return (np.arange(at, min(at + size, n_systems)) for at in range(0, n_systems, size))


def frailty_mean(
    outlook: Outlook, z: np.ndarray, now: Present, more: int = 1, ahead: Array = 0.0
) -> np.ndarray:
    """E[Z ** more * exp(-Z * ahead)], given each history."""
    return np.exp(
        log_frailty_mean(outlook.process._structure, now.failures, now.exposure, z[-1, :, None], more, ahead)
    )


def frailty_draws(
    outlook: Outlook, z: np.ndarray, now: Present, repeats: int, rng: np.random.Generator
) -> np.ndarray:
    """By path and system, with `repeats` paths for each vector."""
    frailty, shape = outlook.process._structure.frailty, (z.shape[1] * repeats, now.failures.shape[1])
    if frailty is None:
        return np.ones(shape)
    known = np.broadcast_arrays(now.failures, np.clip(np.nan_to_num(now.exposure), 0, 1e100), z[-1, :, None])
    return frailty.draw(rng, *(np.repeat(each, repeats, axis=0) for each in known))


def _paths(
    outlook: Outlook, z: np.ndarray, now: Present, repeats: int, **random: Array
) -> tuple[Paths, np.ndarray]:
    """A lane for each vector, repeat and system, in that order, and the lanes' covariate factors."""
    n = now.factor.shape[1]
    condition = np.repeat(now.condition, repeats, axis=1).reshape(len(now.condition), -1)
    own = z if z.shape[1] == 1 else np.repeat(z[: outlook.process._structure.n_core], repeats * n, axis=1)
    return Paths(outlook.process._structure, own, condition, **random), np.repeat(
        now.factor, repeats, axis=0
    ).ravel()


def project(
    outlook: Outlook,
    z: np.ndarray,
    now: Present,
    systems: np.ndarray,
    ends: np.ndarray,
    frailty: np.ndarray | None = None,
    **random: Array,
) -> Future:
    """Simulate a path for each row of `frailty`. Without one, find the exposure if nothing fails.

    `ends` has a row for each period and a column for each of `systems`, and counts from now.
    """
    repeats = 1 if frailty is None else len(frailty) // z.shape[1]
    paths, factor = _paths(outlook, z, now, repeats, **random)
    n, n_paths = len(systems), z.shape[1] * repeats
    multiplier = factor.reshape(n_paths, n) * (1.0 if frailty is None else frailty)
    future = Future(*np.zeros((3, len(ends), n_paths, n)), np.zeros((len(ends), n_paths, n), np.int8))
    clock, pms = np.zeros(n), np.zeros(n, int)
    for period, end in enumerate(ends):
        live = np.arange(n)
        while len(live):
            due = outlook.pm.nth(systems[live], pms[live])
            serviced, stop = due < end[live], np.minimum(due, end[live])
            own: Array = slice(None) if len(live) == n else live
            lanes = (np.arange(n_paths)[:, None] * n + live).ravel()
            gap = np.where(paths.trouble[lanes] > 0, 0.0, np.tile(stop - clock[live], n_paths))
            kind, rate = (
                np.tile(each, n_paths)
                for each in (np.where(serviced, PM, READING), outlook.rate[systems[live]])
            )
            stretch = paths.advance(
                lanes, gap, kind, rate, multiplier[:, own].ravel(), np.inf if frailty is None else np.nan
            )
            future.failures[period][:, own] += stretch.failures.reshape(n_paths, -1)
            future.exposure[period][:, own] += stretch.exposure.reshape(n_paths, -1)
            future.intensity[period][:, own] = stretch.intensity.reshape(n_paths, -1)
            clock[live], pms[live] = stop, pms[live] + serviced
            live = live[serviced]
            if pms.max() > MOST_PMS:
                raise ModelError(
                    f"That is more than {MOST_PMS:,} PMs of one system. Check the units, or give pm= a longer interval."
                )
        future.trouble[period] = paths.trouble.reshape(n_paths, n)
    return future


def passage(
    outlook: Outlook, z: np.ndarray, now: Present, systems: np.ndarray, targets: np.ndarray
) -> np.ndarray:
    """When the exposure reaches each target, under one vector: a row of `targets` at a time, a column a system.

    Infinite if it never does, NaN if the intensity turns negative first.
    """
    paths, factor = _paths(outlook, z, now, len(targets))
    left, times = targets.flatten(), np.full(targets.size, np.inf)
    owner, clock, lanes = np.tile(systems, len(targets)), np.zeros(targets.size), np.arange(targets.size)
    for done in range(MOST_PMS + 1):
        due = outlook.pm.nth(owner[lanes], np.array(done)) if done < MOST_PMS else np.full(len(lanes), np.inf)
        gap = np.minimum(due - clock[lanes], FOREVER)
        stretch = paths.advance(
            lanes, gap, PM, outlook.rate[owner[lanes]], factor[lanes], left[lanes], budget=1
        )
        times[lanes] = np.where(
            paths.trouble[lanes] > 0,
            np.nan,
            np.where(stretch.failures > 0, clock[lanes] + stretch.elapsed, np.inf),
        )
        clock[lanes], left[lanes] = due, np.maximum(left[lanes] - stretch.exposure, 0.0)
        lanes = lanes[np.isinf(times[lanes]) & (gap < FOREVER)]
        if not len(lanes):
            break
    return times.reshape(targets.shape)


class Expected(NamedTuple):
    """By period, vector and system. NaN where there was trouble."""

    failures: np.ndarray
    intensity: np.ndarray
    trouble: np.ndarray


def expected(
    outlook: Outlook, z: np.ndarray, ends: np.ndarray, paths: int, seed: int = 0, common: bool = False
) -> Expected:
    """Mean failures: exact where failures change nothing, else over `paths` simulated futures.

    All vectors see the same random numbers, and with `common` so do all systems.
    """
    structure, parts = outlook.process._structure, []
    paths = 1 if structure.is_poisson else paths
    for systems in batches(len(outlook.systems), z.shape[1] * paths * -(-len(ends) // 4)):
        now = outlook.present(z, systems)
        if structure.is_poisson:
            future, mean = project(outlook, z, now, systems, ends[:, systems]), frailty_mean(outlook, z, now)
            part = Expected(future.exposure * mean, future.intensity * mean, future.trouble)
        else:
            shape = z.shape[1], paths, len(systems)
            frailty = np.concatenate(
                [
                    _shared_frailty(outlook, z, now, at, paths, [seed, 0 if common else systems[0]], common)
                    for at in range(shape[0])
                ]
            )
            replicate, system = (
                np.broadcast_to(each, shape).ravel()
                for each in (np.arange(paths)[:, None], systems * (not common))
            )
            future = project(
                outlook,
                z,
                now,
                systems,
                ends[:, systems],
                frailty,
                seed=seed,
                replicate=replicate,
                system=system,
            )
            failures, exposure, intensity, trouble = (each.reshape(len(ends), *shape) for each in future)
            part = Expected(controlled_mean(failures, exposure), intensity.mean(axis=2), trouble.max(axis=2))
        parts.append(part)
    failures, intensity, trouble = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    return Expected(
        np.where(trouble > 0, np.nan, failures), np.where(trouble > 0, np.nan, intensity), trouble
    )


def _shared_frailty(
    outlook: Outlook, z: np.ndarray, now: Present, at: int, paths: int, seed: list[int], common: bool
) -> np.ndarray:
    one = Present(*(each[..., at : at + 1, : 1 if common else None] for each in now))
    draws = frailty_draws(outlook, z[:, at : at + 1], one, paths, np.random.default_rng(seed))
    if outlook.process._structure.frailty and paths >= 100:
        # Sorted and scaled to the known mean, the draws of two nearby vectors stay close.
        draws = np.sort(draws, axis=0) * frailty_mean(outlook, z[:, at : at + 1], one) / draws.mean(axis=0)
    return np.broadcast_to(draws, (paths, now.factor.shape[1]))


def controlled_mean(failures: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """The mean over paths, the last axis but one. Failures less exposure has mean 0, and cancels much of the noise."""
    with np.errstate(all="ignore"):
        surplus = np.nan_to_num(failures - exposure, nan=0.0, posinf=0.0, neginf=0.0)
        mean, drift, n = failures.mean(axis=-2), surplus.mean(axis=-2), failures.shape[-2]
        shared = np.einsum("...pn,...pn->...n", failures, surplus) / n - mean * drift
        spread = np.einsum("...pn,...pn->...n", surplus, surplus) / n - drift**2
        # One weight for many systems has no noise of its own. Where few fail, the exposure alone is best.
        pooled = (shared.sum(axis=-1, keepdims=True) + 1 / n) / (spread.sum(axis=-1, keepdims=True) + 1 / n)
        weight = np.where(mean * n < 5, 1.0, pooled if n < 500 else (shared + 1 / n) / (spread + 1 / n))
        return np.maximum(mean - np.clip(weight, 0, 1) * drift, 0.0)

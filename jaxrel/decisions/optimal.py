"""The number and times of PMs that cost least over a finite life, by descending the cost's gradient."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize, special

from ..engine import compiled
from ..engine.devices import local_devices
from ..events import PM
from ..models.history import Row, new_condition, step
from ..models.parts import Array
from ..models.structure import Structure
from .costing import Costing, Schedule
from .periodic import MOST_PLANNED, evenly


def optimal(costing: Costing, rivals: Sequence[Schedule]) -> Schedule:
    """Starts from the other policies' schedules, so that it cannot end worse than they are."""
    life = costing.life
    assert life is not None
    improve = _exactly if costing.is_exact else _by_simulation
    found = {}
    for times in [rival.times for rival in rivals]:
        found[len(times)] = min(
            improve(costing, times), found.get(len(times), (np.inf, times)), key=lambda pair: pair[0]
        )
    while costing.count is None:
        count = min(found, key=lambda count: found[count][0])
        untried = [
            other for other in (count - 1, count + 1) if 0 <= other <= MOST_PLANNED and other not in found
        ]
        if not untried:
            break
        edges = np.r_[0.0, found[count][1], life]
        for other in untried:
            found[other] = improve(
                costing, np.interp(evenly(other, 1.0), np.linspace(0, 1, len(edges)), edges)
            )
    cost_rate, times = min(found.values(), key=lambda pair: pair[0])
    curve = rivals[0].curve.copy()
    for count, (value, _) in found.items():
        curve.loc[count] = value
    return Schedule(
        times, cost_rate, curve[sorted(found)] if len(found) > 4 else curve.sort_index(), (0.0, life)
    )


def exposure_gradient(
    structure: Structure, layout: int, z: Array, gaps: Array, rate: Array, settings: Array
) -> Any:
    """The exposure over stretches that each end in a PM, and its gradient in their lengths."""
    p = structure.split(z, settings, logged=True)

    def exposure(gaps: Array) -> Array:
        def one(now: Any, gap: Array) -> Any:
            after, terms = step(structure, p, now, Row(gap, PM, rate))
            return after, terms.exposure + 0 * terms.slack

        return jnp.where(gaps > 0, jax.lax.scan(one, new_condition(structure), gaps)[1], 0.0).sum()

    return jax.value_and_grad(exposure)(gaps)


def _exactly(costing: Costing, times: np.ndarray) -> tuple[float, np.ndarray]:
    life, structure, size = (
        costing.life or 0.0,
        costing.outlook.process._structure,
        32 if len(times) < 32 else 1024,
    )

    def log_exposure(logits: np.ndarray) -> tuple[float, np.ndarray]:
        shares = special.softmax(logits)
        args = (
            costing.z,
            np.pad(life * shares, (0, size - len(shares))),
            costing.outlook.rate[0],
            structure.settings(),
        )
        with jax.enable_x64(True):
            value, slope = map(
                np.asarray, compiled.run(exposure_gradient, structure, size, local_devices()[0], *args)
            )
        slope = life * slope[: len(shares)] / value
        return (
            (float(np.log(value)), shares * (slope - shares @ slope))
            if np.isfinite(value)
            else (1e3, 0 * shares)
        )

    logits = np.log(np.maximum(np.diff(np.r_[0.0, times, life]), 1e-9 * life))
    best = optimize.minimize(
        log_exposure, logits, jac=True, method="L-BFGS-B", options={"ftol": 1e-14, "gtol": 1e-9}
    )
    return _cheapest(costing, [times, life * np.cumsum(special.softmax(best.x))[:-1]])


def _by_simulation(costing: Costing, times: np.ndarray) -> tuple[float, np.ndarray]:
    """A simulated cost has no exact gradient: take wide differences on shared random numbers, along smooth bends."""
    life, n = costing.life or 0.0, len(times) + 1
    place = np.linspace(-1, 1, n)
    bends = np.array([place, place**2, place == -1, place == 1], float)[: n - 1]
    bends = np.linalg.qr((bends - bends.mean(axis=1, keepdims=True)).T)[0].T
    bends /= np.abs(bends).max(axis=1, keepdims=True, initial=0)
    logits = np.log(np.maximum(np.diff(np.r_[0.0, times, life]), 1e-9 * life))

    def schedule(logits: np.ndarray) -> np.ndarray:
        return life * np.cumsum(special.softmax(logits))[:-1]

    # Searching on other random numbers keeps the final comparison fair.
    search = replace(costing, seed=costing.seed + 1)
    for width in (0.4, 0.3, 0.25)[: 3 * (n > 1)]:
        costs = search.over_life([schedule(logits + width * move) for move in [0 * place, *bends, *-bends]])
        up, down = np.split(costs[1:], 2)
        slope, curvature = (up - down) / 2, up + down - 2 * costs[0]
        logits = logits + width * np.nan_to_num(-slope / np.maximum(curvature, np.abs(slope))) @ bends
    return _cheapest(costing, [times, schedule(logits)])


def _cheapest(costing: Costing, schedules: list[np.ndarray]) -> tuple[float, np.ndarray]:
    costs = np.nan_to_num(costing.over_life(schedules), nan=np.inf)
    return float(costs.min()), schedules[int(np.argmin(costs))]

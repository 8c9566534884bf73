"""A bounded trust-region Newton method for many small problems at once. Problems are the last axis."""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

Evaluate = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]

_ITERATIONS = 300
_LONGEST_HOLD = 12  # steps; the other parameters of an ordinary start settle in about half as many
_SETTLED = 1e-11  # log-likelihood left to gain: the estimate is then within 1e-5 standard errors
_FLAT = 1e-12  # curvature below this is rounding


@dataclass
class Peaks:
    """Where each climb ended."""

    z: np.ndarray
    value: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray
    converged: np.ndarray

    def take(self, which: np.ndarray) -> "Peaks":
        return Peaks(*(getattr(self, each.name)[..., which] for each in fields(self)))

    def put(self, which: np.ndarray, other: "Peaks") -> None:
        for each in fields(self):
            getattr(self, each.name)[..., which] = getattr(other, each.name)


@dataclass
class Box:
    """Each problem's limits, and the size of a typical step. A fixed parameter has equal limits."""

    lower: np.ndarray
    upper: np.ndarray
    size: np.ndarray

    def take(self, which: np.ndarray) -> "Box":
        return Box(self.lower[:, which], self.upper[:, which], self.size[:, which])


def climb(
    evaluate: Evaluate,
    z: np.ndarray,
    box: Box,
    held: np.ndarray | None = None,
    rivals: np.ndarray | None = None,
    settled: float = _SETTLED,
    patience: int = _ITERATIONS,
    hopeless: float = np.inf,
) -> Peaks:
    """Maximise each column, from `z`. Problems leave the batch as they finish.

    Parameters under `held` wait until the rest have settled, so that each start explores its own side.
    Among problems with one number in `rivals`, those that join a better one stop early, at minus infinity.
    So do those that lie `hopeless` below a rival's peak and are only on their way to it.
    A problem gives up after `patience` steps to where the likelihood does not exist.
    """
    with np.errstate(all="ignore"):
        live = np.arange(z.shape[1])
        z = np.clip(z, box.lower, box.upper)
        now = _measured(evaluate, z, live, box)
        peaks = now.take(live)
        radius, refusals = np.ones(len(live)), np.zeros(len(live), int)
        held = np.zeros(z.shape, bool) if held is None else held
        holding = np.asarray(held.any(axis=0))
        summits = None if rivals is None or hopeless == np.inf else _Summits(z, rivals)
        for iteration in range(_ITERATIONS + 1):
            step, gain, exact = _step(now, box, radius, held[:, live] & holding if holding.any() else False)
            length = np.abs(step / box.size).max(axis=0)
            # A large fit's last step is too short to change the Hessian, so needs no pass over the data.
            small = (gain < settled + 1e-15 * np.abs(now.value)) | (
                (length < 3e-5) & (gain < 1e-3) & _curved(now, box)
            )
            now.converged = small & (exact | (radius > 1e-3)) & ~holding & (now.value > -np.inf)
            done = now.converged | (radius < 1e-13) | (now.value == -np.inf) | (refusals > patience)
            if summits is not None:
                summits.note(now, box, exact & (gain < 0.5) & ~holding, live)
            if rivals is not None and iteration > 1:
                beaten = _overtaken(now, box, step, rivals[live]) & ~holding
                if summits is not None:
                    beaten |= summits.trail(now, step, held[:, live] & ~holding, live, hopeless)
                now.value[beaten], now.converged[beaten] = -np.inf, False
                done |= beaten
            if iteration == _ITERATIONS or done.any():
                done |= iteration == _ITERATIONS
                finish = now.converged & exact
                now.z = now.z + np.where(finish, step, 0.0)
                now.value = now.value + np.where(finish, gain, 0.0)
                peaks.put(live[done], now.take(done))
                go = np.flatnonzero(~done)
                if not len(go):
                    break
                now, box, step = now.take(go), box.take(go), step[:, go]
                live, radius, refusals = live[go], radius[go], refusals[go]
                holding, gain, length = holding[go], gain[go], length[go]
            trial = _measured(evaluate, _landed(now.z + step, box), live, box)
            rise = trial.value - now.value + 1e-14 * np.abs(now.value)
            better = rise >= 0
            radius = np.where(
                better & (rise > 0.1 * gain),
                np.where(rise > 0.6 * gain, np.clip(2 * length, radius, 16.0), radius),
                np.minimum(radius, length) / 4,
            )
            released = holding & ((better & (gain < 0.5)) | (gain < 1e-6) | (iteration > _LONGEST_HOLD))
            radius, holding = np.where(released, 0.25, radius), holding & ~released
            refusals += trial.value == -np.inf
            trial.put(~better, now.take(~better))
            now = trial
    return peaks


def _landed(z: np.ndarray, box: Box) -> np.ndarray:
    """A step that was cut at a limit must end exactly on it."""
    margin = 1e-14 * box.size
    return np.where(z < box.lower + margin, box.lower, np.where(z > box.upper - margin, box.upper, z))


def _measured(evaluate: Evaluate, z: np.ndarray, live: np.ndarray, box: Box) -> Peaks:
    value, gradient, hessian = evaluate(z, live)
    free = box.lower < box.upper
    if not free.all():
        gradient, hessian = np.where(free, gradient, 0.0), np.where(free & free[:, None], hessian, 0.0)
    usable = np.isfinite(value + gradient.sum(axis=0) + hessian.sum(axis=(0, 1)))
    return Peaks(z, np.where(usable, value, -np.inf), gradient, hessian, np.zeros(len(live), bool))


def _curved(now: Peaks, box: Box) -> np.ndarray:
    """Far enough from the limits for the curvature to hold over a short step."""
    room = np.minimum(now.z - box.lower, box.upper - now.z) / box.size
    return ((room == 0) | (room > 1e-2)).all(axis=0)


def _step(now: Peaks, box: Box, radius: np.ndarray, held: np.ndarray | bool) -> tuple[np.ndarray, ...]:
    """The step, its predicted gain, and whether it is Newton's own.

    Gaussian elimination on the information matrix. A pivot that is negative, or so small that the step
    would pass the radius, is raised. Limits apply during back-substitution, so the baseline's parameters,
    which come first, follow wherever the later ones are stopped.
    """
    k, g = len(now.z), now.gradient * box.size
    below, above = (box.lower - now.z) / box.size, (box.upper - now.z) / box.size
    free = ~(((below >= 0) & (g <= 0)) | ((above <= 0) & (g >= 0)) | held)
    scale = box.size * free
    information = now.hessian * -scale * scale[:, None]
    matrix, rhs = information.copy(), g * free
    exact = np.ones(len(radius), bool)
    for j in range(k):
        curvature, column = matrix[j, j], matrix[j + 1 :, j]
        pivot = np.maximum(np.maximum(np.abs(curvature), np.abs(rhs[j]) / radius), _FLAT)
        if j < k - 1:
            pivot = np.where(curvature > _FLAT, pivot, np.maximum(pivot, np.abs(column).max(axis=0)))
        exact &= (pivot == curvature) | ~free[j]
        matrix[j, j + 1 :] /= pivot
        matrix[j + 1 :, j + 1 :] -= column[:, None] * matrix[j, j + 1 :]
        rhs[j] /= pivot
        rhs[j + 1 :] -= column * rhs[j]
    step = rhs
    for j in reversed(range(k)):
        wanted = step[j] - (matrix[j, j + 1 :] * step[j + 1 :]).sum(axis=0)
        step[j] = np.minimum(np.maximum(wanted, below[j]), above[j])
        exact &= step[j] == wanted
    length = np.abs(step).max(axis=0)
    exact &= length <= 4 * radius
    step *= np.minimum(1.0, 4 * radius / length)
    gain = (step * (g - 0.5 * (information * step).sum(axis=1))).sum(axis=0)
    # A step that the limits spoiled says nothing of convergence: it will fail, and the radius shrink.
    return step * box.size, np.abs(gain), exact


def _overtaken(now: Peaks, box: Box, step: np.ndarray, rivals: np.ndarray) -> np.ndarray:
    """Problems that are heading for the same place as the best of their rivals."""
    heads = np.flatnonzero(np.append(True, rivals[1:] != rivals[:-1]))
    if len(heads) == len(rivals):
        return np.zeros(len(rivals), bool)
    counts, index = np.diff(heads, append=len(rivals)), np.arange(len(rivals))
    leads = now.value == np.repeat(np.maximum.reduceat(now.value, heads), counts)
    leader = np.repeat(np.maximum.reduceat(np.where(leads, index, 0), heads), counts)
    aim = now.z + step
    # Near a limit peaks are narrow, so what counts as the same place shrinks with the distance to it.
    room = np.minimum(box.size, np.minimum(aim - box.lower, box.upper - aim))
    return (np.abs(aim - aim[:, leader]) <= 0.1 * room + 1e-12 * box.size).all(axis=0) & (leader != index)


class _Summits:
    """The highest interior peak that each set of rivals has all but reached. One on a limit may be false."""

    def __init__(self, z: np.ndarray, rivals: np.ndarray) -> None:
        self.rivals = rivals
        self.z, self.value = np.zeros((len(z), rivals.max() + 1)), np.full(rivals.max() + 1, -np.inf)

    def note(self, now: Peaks, box: Box, near: np.ndarray, live: np.ndarray) -> None:
        rivals = self.rivals[live]
        inside = (((now.z > box.lower) & (now.z < box.upper)) | (box.lower == box.upper)).all(axis=0)
        higher = near & inside & (now.value > self.value[rivals])
        self.z[:, rivals[higher]], self.value[rivals[higher]] = now.z[:, higher], now.value[higher]

    def trail(
        self, now: Peaks, step: np.ndarray, explored: np.ndarray, live: np.ndarray, gap: float
    ) -> np.ndarray:
        """A peak that such a problem might meet on its way is also approached from the near side."""
        rivals = self.rivals[live]
        leaving = explored & (step * (self.z[:, rivals] - now.z) < 0)
        return explored.any(axis=0) & ~leaving.any(axis=0) & (now.value < self.value[rivals] - gap)


def at_rest(evaluate: Evaluate, z: np.ndarray, box: Box, settled: float) -> Peaks:
    """Judge points that were reached some other way: converged if Newton has less than `settled` to gain."""
    with np.errstate(all="ignore"):
        now = _measured(evaluate, z, np.arange(z.shape[1]), box)
        now.converged = (_step(now, box, np.ones(z.shape[1]), False)[1] < settled) & (now.value > -np.inf)
    return now

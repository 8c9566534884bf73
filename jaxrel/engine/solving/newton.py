"""A bounded trust-region Newton method for many small problems at once. Problems are the last axis.

`turn` is the whole method, as a pure function of arrays. `xp` is NumPy on the host and jax.numpy on a device.
"""

from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

T = TypeVar("T")

_LONGEST_HOLD = 12  # steps; the other parameters of an ordinary start settle in about half as many
SETTLED = 1e-11  # log-likelihood left to gain: the estimate is then within 1e-5 standard errors
_FLAT = 1e-12  # curvature below this is rounding


class Peaks(NamedTuple):
    """Where each climb is, or ended."""

    z: Any
    value: Any
    gradient: Any
    hessian: Any
    converged: Any


class Box(NamedTuple):
    """Each problem's limits, and the size of a typical step. A fixed parameter has equal limits."""

    lower: Any
    upper: Any
    size: Any


class Problems(NamedTuple):
    box: Box
    settled: Any  # the gain that is not worth another step
    held: Any  # parameters that wait until the rest have settled, so that each start explores its own side
    rivals: Any  # rising numbers, or None. Of problems with one number, those that join a better one stop

    @staticmethod
    def of(box: Box, settled: Any = SETTLED, held: Any = False, rivals: Any = None) -> "Problems":
        shape = box.size.shape
        return Problems(box, np.broadcast_to(settled, shape[1]), np.broadcast_to(held, shape), rivals)


class Rules(NamedTuple):
    steps: Any = 300  # with 0, points that were reached some other way are only judged
    patience: Any = 300  # steps to where the likelihood does not exist, after which a problem gives up
    hopeless: Any = np.inf  # a problem that lies so far below a rival's peak, and is on its way to it, stops


class Climbers(NamedTuple):
    now: Peaks  # one that was stopped for a rival has the value minus infinity
    trial: Any  # the point to measure next
    gain: Any  # that the step to it should bring
    length: Any  # of that step
    radius: Any
    refusals: Any
    holding: Any
    done: Any
    summit: Any  # the highest interior peak that the problem's rivals have all but reached
    summit_z: Any


def taken(tree: T, which: Any) -> T:
    return jax.tree.map(lambda array: np.take(array, which, axis=-1), tree)


def chosen(which: Any, new: T, old: T, xp: Any) -> T:
    return jax.tree.map(lambda a, b: xp.where(which, a, b), new, old)


def begun(problems: Problems, z: Any, xp: Any = np) -> Climbers:
    z, zero = xp.clip(z, problems.box.lower, problems.box.upper), xp.zeros(z.shape[1])
    now = Peaks(z, zero, xp.zeros(z.shape), xp.zeros((len(z), *z.shape)), zero > 0)
    return Climbers(now, z, zero, zero, zero + 1, zero, problems.held.any(axis=0), zero > 0, zero - np.inf, z)


def turn(
    problems: Problems, rules: Rules, climbers: Climbers, measured: Any, number: Any, xp: Any = np
) -> Climbers:
    """Take in the value, gradient and Hessian at each trial point, and plan the next. Turns count from 0."""
    return _planned(problems, rules, _weighed(problems.box, climbers, measured, number, xp), number, xp)


def _weighed(box: Box, c: Climbers, measured: Any, number: Any, xp: Any) -> Climbers:
    value, gradient, hessian = measured
    free, first = box.lower < box.upper, xp.asarray(number == 0)
    gradient, hessian = xp.where(free, gradient, 0.0), xp.where(free & free[:, None], hessian, 0.0)
    usable = xp.isfinite(value + gradient.sum(axis=0) + hessian.sum(axis=(0, 1)))
    trial = Peaks(c.trial, xp.where(usable, value, -np.inf), gradient, hessian, c.now.converged)
    rise = trial.value - c.now.value + 1e-14 * xp.abs(c.now.value)
    better = (rise >= 0) | first
    radius = xp.where(
        better & (rise > 0.1 * c.gain),
        xp.where(rise > 0.6 * c.gain, xp.clip(2 * c.length, c.radius, 16.0), c.radius),
        xp.minimum(c.radius, c.length) / 4,
    )
    settling = (better & (c.gain < 0.5)) | (c.gain < 1e-6) | (number > _LONGEST_HOLD + 1)
    released = c.holding & settling & ~first
    return c._replace(
        now=chosen(better, trial, c.now, xp),
        radius=xp.where(first, c.radius, xp.where(released, 0.25, radius)),
        holding=c.holding & ~released,
        refusals=xp.where(usable | first, c.refusals, c.refusals + 1),
    )


def _planned(problems: Problems, rules: Rules, c: Climbers, number: Any, xp: Any) -> Climbers:
    now, box, resting = c.now, problems.box, xp.asarray(rules.steps == 0)
    step, gain, exact = _step(now, box, c.radius, problems.held & c.holding, xp)
    length = xp.abs(step / box.size).max(axis=0)
    # A large fit's last step is too short to change the Hessian, so needs no pass over the data.
    small = (gain < problems.settled + 1e-15 * xp.abs(now.value)) | (
        (length < 3e-5) & (gain < 1e-3) & _curved(now, box, xp)
    )
    converged = xp.where(resting, gain < problems.settled, small & (exact | (c.radius > 1e-3)) & ~c.holding)
    value = now.value
    if problems.rivals is not None:
        c = _with_summits(problems, c, exact & (gain < 0.5), xp)
        beaten = (_overtaken(problems, c, step, xp) | _trailing(problems, rules, c, step)) & ~c.holding
        value = xp.where(beaten & (number > 1), -np.inf, value)
    converged &= value > -np.inf
    lost = (c.radius < 1e-13) | (value == -np.inf) | (c.refusals > rules.patience) | (number >= rules.steps)
    finish = converged & exact & ~resting
    now = now._replace(
        z=xp.where(finish, now.z + step, now.z),
        value=xp.where(finish, value + gain, value),
        converged=converged,
    )
    trial = _landed(now.z + step, box, xp)
    return c._replace(now=now, trial=trial, gain=gain, length=length, done=converged | lost)


def _landed(z: Any, box: Box, xp: Any) -> Any:
    """A step that was cut at a limit must end exactly on it."""
    margin = 1e-14 * box.size
    return xp.where(z < box.lower + margin, box.lower, xp.where(z > box.upper - margin, box.upper, z))


def _curved(now: Peaks, box: Box, xp: Any) -> Any:
    """Far enough from the limits for the curvature to hold over a short step."""
    room = xp.minimum(now.z - box.lower, box.upper - now.z) / box.size
    return ((room == 0) | (room > 1e-2)).all(axis=0)


def _step(now: Peaks, box: Box, radius: Any, held: Any, xp: Any) -> tuple[Any, Any, Any]:
    """The step, its predicted gain, and whether it is Newton's own.

    Gaussian elimination on the information matrix. A pivot that is negative, or so small that the step
    would pass the radius, is raised. Limits apply during back-substitution, so the baseline's parameters,
    which come first, follow wherever the later ones are stopped.
    """
    k, g = len(now.z), now.gradient * box.size
    below, above = (box.lower - now.z) / box.size, (box.upper - now.z) / box.size
    free = ~(((below >= 0) & (g <= 0)) | ((above <= 0) & (g >= 0)) | held)
    scale = xp.where(free, box.size, 0.0)
    information = now.hessian * -scale * scale[:, None]
    rest, rhs, exact, rows = information, xp.where(free, g, 0.0), True, []
    for j in range(k):
        curvature, column = rest[0, 0], rest[1:, 0]
        pivot = xp.maximum(xp.maximum(xp.abs(curvature), xp.abs(rhs[0]) / radius), _FLAT)
        if j < k - 1:
            pivot = xp.where(curvature > _FLAT, pivot, xp.maximum(pivot, xp.abs(column).max(axis=0)))
        exact &= (pivot == curvature) | ~free[j]
        row, own = rest[0, 1:] / pivot, rhs[0] / pivot
        rest, rhs = rest[1:, 1:] - column[:, None] * row, rhs[1:] - column * own
        rows.append((row, own))
    step = rhs
    for j, (row, own) in reversed(list(enumerate(rows))):
        wanted = own - (row * step).sum(axis=0)
        exact &= (wanted >= below[j]) & (wanted <= above[j])
        step = xp.concatenate([xp.minimum(xp.maximum(wanted, below[j]), above[j])[None], step])
    length = xp.abs(step).max(axis=0)
    exact &= length <= 4 * radius
    step *= xp.minimum(1.0, 4 * radius / length)
    gain = (step * (g - 0.5 * (information * step).sum(axis=1))).sum(axis=0)
    # A step that the limits spoiled says nothing of convergence: it will fail, and the radius shrink.
    return step * box.size, xp.abs(gain), exact


def _leaders(values: Any, rivals: Any, xp: Any) -> Any:
    """For each problem, the one of its rivals that has the highest value."""

    def highest(own: Any) -> Any:
        if xp is not np:
            return jax.ops.segment_max(own, rivals, len(own))[rivals]
        top = np.full(rivals[-1] + 1, own.min())
        np.maximum.at(top, rivals, own)
        return top[rivals]

    return highest(xp.where(values == highest(values), xp.arange(len(values)), 0))


def _overtaken(problems: Problems, c: Climbers, step: Any, xp: Any) -> Any:
    """Problems that are heading for the same place as the best of their rivals."""
    box, aim = problems.box, c.now.z + step
    leader = _leaders(xp.where(c.done, -np.inf, c.now.value), problems.rivals, xp)
    # Near a limit peaks are narrow, so what counts as the same place shrinks with the distance to it.
    room = xp.minimum(box.size, xp.minimum(aim - box.lower, box.upper - aim))
    same = (xp.abs(aim - aim[:, leader]) <= 0.1 * room + 1e-12 * box.size).all(axis=0)
    return same & (leader != xp.arange(len(leader)))


def _with_summits(problems: Problems, c: Climbers, near: Any, xp: Any) -> Climbers:
    """A peak on a limit may be false, so it does not count."""
    now, box = c.now, problems.box
    inside = (((now.z > box.lower) & (now.z < box.upper)) | (box.lower == box.upper)).all(axis=0)
    value = xp.where(near & inside & ~c.holding & ~c.done, now.value, -np.inf)
    best = _leaders(value, problems.rivals, xp)
    summit, z = chosen(value[best] > c.summit, (value[best], now.z[:, best]), (c.summit, c.summit_z), xp)
    return c._replace(summit=summit, summit_z=z)


def _trailing(problems: Problems, rules: Rules, c: Climbers, step: Any) -> Any:
    """A peak that such a problem might meet on its way is also approached from the near side."""
    leaving = problems.held & (step * (c.summit_z - c.now.z) < 0)
    return problems.held.any(axis=0) & ~leaving.any(axis=0) & (c.now.value < c.summit - rules.hopeless)

"""Solvers from other libraries. They use gradients only, and their answers are judged as Newton's are."""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from ...errors import ModelError
from ...models.protocol.arrays import Array
from ...models.scope import own_settings
from ...models.valuing import penalty_of, settings_of
from ..kernels.pure import pure_loglik
from ..packing.rows import Groups
from .climbing import Evaluate, climb
from .newton import Peaks, Problems, Rules, taken
from .search import NEWTON_LIMIT, Search, Solver
from .starts import Region

# From a loss, a starting point and the limits, to the point where the loss is least.
Minimiser: TypeAlias = Callable[[Callable[[Array], Array], Array, Array, Array], Array]

_STEPS = 20_000


def external_solver(choice: Any) -> Solver:
    if isinstance(choice, str) and choice == "jaxopt":
        from .lbfgsb import minimise

        return _driving(minimise)
    import optax

    if isinstance(choice, str) and choice == "optax":
        return _driving(_descent(optax.lbfgs(memory_size=20), steps=2000))
    if isinstance(choice, optax.GradientTransformation):
        return _driving(_descent(optax.with_extra_args_support(choice), _STEPS))
    raise ModelError(f"Unknown solver {choice!r}. Choose from: newton, optax, jaxopt, or an optax optimiser.")


def _driving(minimise: Minimiser) -> Solver:
    def solve(search: Search, area: Region, starts: np.ndarray) -> Peaks:
        packed = search.packed
        rows, box = packed.rows, taken(area.box, np.zeros(starts.shape[1], int))
        if rows.sharded:
            raise ModelError("A fleet that is spread over several processes needs solver='newton'.")
        structure, by_system = packed.structure, pure_loglik(packed.structure, rows, logged=True)
        weights = rows.weighted(np.ones(rows.n_systems))

        def function(z: Array) -> Array:
            total = jnp.where(weights > 0, by_system(z), 0.0) @ weights
            return total - penalty_of(structure, z, jnp.asarray(settings_of(structure)))

        lower, upper, size = box.lower[:, 0], box.upper[:, 0], box.size[:, 0]
        free, weight = np.flatnonzero(lower < upper), float(rows.weighted(rows.failures).sum())

        def whole(point: Array) -> Array:
            return jnp.asarray(lower).at[free].set(point * size[free])

        def run(start: Array) -> Array:
            limits = (jnp.asarray(each[free] / size[free]) for each in (lower, upper))
            return whole(
                minimise(lambda point: -function(whole(point)) / weight, start[free] / size[free], *limits)
            )

        with own_settings():
            compiled = jax.jit(run)
            ends = np.array([compiled(start) if len(free) else lower for start in starts.T]).T
            for limit in (box.lower, box.upper):
                ends = np.where(np.abs(ends - limit) < 1e-7 * box.size, limit, ends)
            evaluate: Evaluate = search.objective(
                Groups.equal(1, rows.n_systems).take(np.zeros(ends.shape[1], int))
            )
            evaluate = evaluate if packed.structure.n_core <= NEWTON_LIMIT else _reverse(function)
            return climb(evaluate, ends, Problems.of(box, 1e-4), Rules(steps=0))

    return solve


def _reverse(function: Callable[[Array], Array]) -> Evaluate:
    """Derivatives whose cost grows with the number of parameters, not with its square."""

    @jax.jit
    def one(z: Array) -> tuple[Array, Array, Array]:
        gradient, times_hessian = jax.linearize(jax.grad(function), z)
        return function(z), gradient, jax.lax.map(times_hessian, jnp.eye(len(z)), batch_size=8)

    def evaluate(z: np.ndarray, _: np.ndarray) -> Any:
        return tuple(np.stack(part, axis=-1) for part in zip(*map(one, z.T), strict=True))

    return evaluate


def _descent(optimiser: Any, steps: int) -> Minimiser:
    """Optax knows no bounds, so a bounded parameter is a sine of an unbounded one."""

    def minimise(loss: Callable[[Array], Array], start: Array, lower: Array, upper: Array) -> Array:
        # The sine is stretched to have a slope of about 1 at the start. On a limit it has none.
        half, margin = (upper - lower) / 2, jnp.minimum(upper - lower, 1.0) / 200
        start = jnp.clip(start, lower + margin, upper - margin)
        phase = jnp.arcsin((start - lower) / half - 1)
        stretch = half * jnp.maximum(jnp.cos(phase), 0.5 * jnp.minimum(1.0, half**-0.5))

        def point(free: Array) -> Array:
            return jnp.clip(start + half * (jnp.sin(phase + free / stretch) - jnp.sin(phase)), lower, upper)

        def free_loss(free: Array) -> Array:
            return loss(point(free))

        def update(carry: Any) -> Any:
            free, state, count, _, best = carry
            value, gradient = jax.value_and_grad(free_loss)(free)
            change, state = optimiser.update(
                gradient, state, free, value=value, grad=gradient, value_fn=free_loss
            )
            going = (jnp.abs(gradient).max() > 1e-8) & (jnp.abs(change).max() > 0) & jnp.isfinite(value)
            best = jax.tree.map(lambda new, old: jnp.where(value <= best[0], new, old), (value, free), best)
            return free + change, state, count + 1, going, best

        zero = jnp.zeros_like(start)
        first = zero, optimiser.init(zero), 0, True, (jnp.inf, zero)
        return point(jax.lax.while_loop(lambda carry: carry[3] & (carry[2] < steps), update, first)[-1][1])

    return minimise

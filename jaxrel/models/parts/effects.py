"""What repairs and PMs do."""

from collections.abc import Hashable

import jax.numpy as jnp
import numpy as np

from ..protocol import Effect, Parameter, State, Values

MEMORY_LIMIT = 256


class Minimal(Effect):
    """As bad as old."""

    name = "minimal"
    _changes = frozenset()

    def apply(self, state: State, p: Values) -> State:
        return state


class Perfect(Effect):
    """As good as new."""

    name = "perfect"
    _changes = frozenset({"age"})

    def apply(self, state: State, p: Values) -> State:
        return state.renewed()


class Geometric(Effect):
    """The age goes back to 0, and the system then ages `speed` times as fast: the quasi-renewal process."""

    name = "geometric"
    parameters = (Parameter("speed"),)
    _changes = frozenset({"age", "speed"})

    def apply(self, state: State, p: Values) -> State:
        return state.replace(age=0.0, offset=0.0, speed=state.speed * p["speed"])


class Reduction(Effect):
    """Arithmetic reduction of age (ARA) or intensity (ARI): the last `memory` pieces shrink by rho.

    `state.marks[j]` is the level without its last j + 1 pieces. The memory arrives as a value, not as
    code, so that one compiled kernel serves several memories. Memory 0 takes no slot, like `Minimal`.
    """

    # The likelihood often has a second, narrow peak at or just below 1.
    parameters = (Parameter("rho", bounds=(0.0, 1.0), start=(0.0, 0.3, 0.65, 0.9, 0.985, 1.0)),)

    def __init__(self, of: str, memory: float) -> None:
        self.of, self.memory = of, memory

    @property
    def name(self) -> str:
        return ("ara" if self.of == "age" else "ari") + (
            "-inf" if np.isinf(self.memory) else f"{self.memory:g}"
        )

    @property
    def _key(self) -> Hashable:
        return Reduction, self.of

    @property
    def _changes(self) -> frozenset[str]:  # type: ignore[override]
        return frozenset({"age" if self.of == "age" else "offset"})

    def apply(self, state: State, p: Values) -> State:
        level = state.age if self.of == "age" else state.intensity
        depth = jnp.arange(1, len(state.marks) + 1)
        base = jnp.where(depth == p["memory"], state.marks, 0.0).sum()
        reduced = base + (1 - p["rho"]) * (level - base)
        older = jnp.where(depth < p["memory"], base + (1 - p["rho"]) * (state.marks - base), state.marks)
        marks = jnp.concatenate([reduced[None], older[:-1]])
        state = state.replace(marks=jnp.where(p["memory"] > 0, marks, state.marks))
        if self.of == "age":
            return state.replace(age=reduced)
        return state.replace(offset=state.offset + level - reduced)

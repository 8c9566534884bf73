"""What repairs and PMs do."""

import jax.numpy as jnp
import numpy as np

from ..protocol.arrays import Array, Values
from ..protocol.kinds import Effect, Traits
from ..protocol.parameters import Parameter
from ..protocol.state import State

MEMORY_LIMIT = 256


class Minimal(Effect):
    """As bad as old."""

    name = "minimal"
    traits = Traits(unit_free=True)

    def apply(self, state: State, p: Values) -> State:
        return state


class Perfect(Effect):
    """As good as new."""

    name = "perfect"
    traits = Traits(unit_free=True)

    def apply(self, state: State, p: Values) -> State:
        return state.renewed()


class Geometric(Effect):
    """The age goes back to 0, and the system then ages `speed` times as fast: the quasi-renewal process."""

    name = "geometric"
    traits = Traits(speeds_up="speed", unit_free=True)
    parameters = (Parameter("speed"),)

    def apply(self, state: State, p: Values) -> State:
        return state.replace(age=0.0, offset=0.0, speed=state.speed * p["speed"])


class Reduction(Effect):
    """Arithmetic reduction of age (ARA) or intensity (ARI): the last `memory` pieces shrink by rho.

    `state.marks[j]` is the age, or the intensity, without its last j + 1 pieces. With memory 0 the event
    adds no piece and changes nothing, like `Minimal`.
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
    def traits(self) -> Traits:  # type: ignore[override]
        return Traits(
            reduces=self.of, memory=self.memory, neutral=("rho", 0.0), run_time=("memory",), unit_free=True
        )

    def apply(self, state: State, p: Values) -> State:
        level = state.age if self.of == "age" else state.intensity
        depth = jnp.arange(1, len(state.marks) + 1)
        base = jnp.where(depth == self.memory, state.marks, 0.0).sum()
        reduced = base + (1 - p["rho"]) * (level - base)
        older = jnp.where(depth < self.memory, base + (1 - p["rho"]) * (state.marks - base), state.marks)
        marks = jnp.concatenate([reduced[None], older[:-1]])
        state = state.replace(marks=jnp.where(self.memory > 0, marks, state.marks))
        if self.of == "age":
            return state.replace(age=reduced)
        return state.replace(offset=state.offset + level - reduced)


class ShiftedReduction(Effect):
    """A PM removes the share rho of the virtual age gained since the last PM, or since the age shift / rho.

    Under minimal repair, one at time x so leaves the age shift + (1 - rho) x, unless that would be older.
    """

    name = "shifted"
    parameters = (Parameter("rho", bounds=(0.0, 1.0)), Parameter("shift", bounds=(0.0, np.inf), time_power=1))
    carries = {"left": 0.0}  # the age that the last PM left
    traits = Traits(neutral=("rho", 0.0))

    def apply(self, state: State, p: Values) -> State:
        return _shifted(state, p["rho"], p["shift"])


class TowardsLeastIntensity(Effect):
    """The same, where the shift is the baseline's age of least intensity: the PM of Mun, Bae and Kvam."""

    name = "least-intensity"
    parameters = (Parameter("rho", bounds=(0.0, 1.0)),)
    carries, traits = ShiftedReduction.carries, ShiftedReduction.traits

    def apply(self, state: State, p: Values) -> State:
        return _shifted(state, p["rho"], state.baseline.least_intensity_age())


def _shifted(state: State, rho: Array, shift: Array) -> State:
    floor = jnp.where(rho * state.left >= shift, rho * state.left, shift)
    # `where`, unlike `maximum`, keeps the whole slope at rho = 0, where the two sides meet.
    age = jnp.where(rho * state.age >= floor, state.age - (rho * state.age - floor), state.age)
    return state.replace(age=age, left=age)

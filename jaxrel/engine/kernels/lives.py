"""Systems' hazards of retirement, and the frailty that goes with them, as NumPy."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ...models.parts.baselines import Constant
from ...models.parts.effects import Minimal
from ...models.parts.scales import Time
from ...models.protocol.arrays import Array, HostNumber
from ...models.retirement.joint import Life, log_joint_mean
from ...models.structure import Structure
from ...models.valuing import valued_frailty, valued_life
from .curves import pointwise

_AGES = (1e-30, 1e30)  # between which an age is searched for, in any unit of time
_HALVINGS = 60


def _life_at(alone: Structure, settings: Array, own: tuple[Array, ...]) -> tuple[Any, Life]:
    z = jnp.array([0.0] * alone.n_core + list(own))
    life = valued_life(alone, z, settings)
    assert life
    return valued_frailty(alone, z, settings), life


def hazards(structure: Structure, shape: int, settings: Array, *points: Array) -> Array:
    def one(age: Array, *own: Array) -> Array:
        life = _life_at(structure, settings, own)[1]
        return jnp.stack([life.cumulative(age), life.hazard(age)])

    return jax.vmap(one)(*points)


def ages_at(structure: Structure, shape: int, settings: Array, *points: Array) -> Array:
    def one(total: Array, *own: Array) -> Array:
        life = _life_at(structure, settings, own)[1]
        if (age := life.baseline.part.inverse(total, life.baseline.p)) is not None:
            return age

        def halved(_: Array, ends: Array) -> Array:
            short = life.cumulative(jnp.exp(ends.mean())) < total
            return jnp.where(short, ends.at[0].set(ends.mean()), ends.at[1].set(ends.mean()))

        age = jnp.exp(jax.lax.fori_loop(0, _HALVINGS, halved, jnp.log(jnp.array(_AGES)))[1])
        return jnp.where(age > _AGES[1] / 2, jnp.inf, age)

    return jax.vmap(one)(*points)


def joint_means(structure: Structure, shape: int, settings: Array, *points: Array) -> Array:
    def one(failures: Array, exposure: Array, retired: Array, hazard: Array, *own: Array) -> Array:
        frailty, life = _life_at(structure, settings, own)
        return log_joint_mean(frailty, life.power, failures, exposure, retired, hazard)

    return jax.vmap(one)(*points)


@dataclass(frozen=True, eq=False)
class Lives:
    """The arrays that the methods take broadcast against `factor`."""

    structure: Structure
    z: np.ndarray  # as `Structure.resolved` gives it, with the vector as first axis
    factor: np.ndarray  # on the hazard, from the covariates

    @staticmethod
    def of(structure: Structure, z: np.ndarray, inputs: np.ndarray | None) -> "Lives":
        """`z` and `inputs` have the vector and the inputs as first axis, and broadcast in the others."""
        factor = np.exp(structure.retirement_predictor(z, inputs))
        return Lives(structure, structure.resolved(z, inputs), np.asarray(factor))

    @property
    def power(self) -> HostNumber:
        return self.structure.retirement_power(self.z)

    def _run(self, kernel: Any, *points: HostNumber) -> np.ndarray:
        structure = self.structure
        # In the simplest model, so that all models with this frailty and retirement share compiled code.
        parts = Constant(), Minimal(), Minimal(), Time(), structure.frailty
        alone = Structure(*parts, retirement=structure.retirement, adapted=structure.adapted)
        own = [self.z[structure.names.index(name)] for name in alone.names[alone.n_core :]]
        return pointwise(kernel, alone, (), *points, *own)

    def hazard(self, ages: HostNumber) -> tuple[np.ndarray, np.ndarray]:
        """At a frailty of 1: the cumulative hazard, and the hazard."""
        values = self._run(hazards, ages)
        return values[..., 0] * self.factor, values[..., 1] * self.factor

    def drawn_age(self, age: HostNumber, frailty: HostNumber, uniform: np.ndarray) -> np.ndarray:
        """When a system that runs at `age` retires, from a uniform random number. Infinite if never."""
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            total = (self.hazard(age)[0] - np.log(uniform) / frailty**self.power) / self.factor
        return np.maximum(np.nan_to_num(self._run(ages_at, total), nan=np.inf, posinf=np.inf), age)

    def log_mean(
        self, failures: HostNumber, exposure: HostNumber, hazard: HostNumber, retired: HostNumber = 0.0
    ) -> np.ndarray:
        """See `log_joint_mean`."""
        exposure, hazard = np.minimum(exposure, 1e200), np.minimum(hazard, 1e200)
        if self.structure.frailty is None:
            return np.broadcast_arrays(-exposure - hazard, failures)[0]
        return self._run(joint_means, failures, exposure, retired, hazard)

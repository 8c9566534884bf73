"""A frailty that goes ahead of dynamics: what each system's record has shown of it."""

import jax
import numpy as np
from jax.flatten_util import ravel_pytree

from .blocks import Block
from .parts.dynamics import LearntFrailty
from .protocol.arrays import Array
from .scope import own_settings
from .step import new_condition
from .structure import Structure


def learnt_frailty(structure: Structure) -> Block[LearntFrailty] | None:
    return next((block for block in structure.blocks if isinstance(block.part, LearntFrailty)), None)


def learnt_moments(structure: Structure, z: np.ndarray, condition: np.ndarray) -> np.ndarray:
    """`LearntFrailty.moments` as three rows. `z` has one column, or like `condition` one for each system."""
    block = learnt_frailty(structure)
    assert block

    def one(vector: Array, packed: Array) -> tuple[Array, ...]:
        part, p = block.valued(vector, vector[:0], logged=True)
        return part.moments(ravel_pytree(new_condition(structure))[1](packed), p)

    with own_settings():
        return np.array(
            jax.jit(jax.vmap(one, -1))(np.broadcast_to(z, (len(z), condition.shape[1])), condition)
        )

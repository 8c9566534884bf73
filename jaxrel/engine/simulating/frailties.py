"""Draws of a system's frailty, given its history."""

import numpy as np

from ...models.structure import Structure
from ..solving.space import unlogged


def drawn_frailty(
    structure: Structure, rng: np.random.Generator, failures: np.ndarray, exposure: np.ndarray, z: np.ndarray
) -> np.ndarray:
    """One for each history. The first axis of `z` is the model's vector; the rest broadcast against them."""
    block = structure.block("frailty")
    own = np.broadcast_to(unlogged(structure, z), (len(z), *failures.shape))
    return block.part.sample_given(rng, failures, exposure, block.pieces(own))

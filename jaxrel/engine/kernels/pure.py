"""The log-likelihood as one pure function, which differentiates in reverse mode too."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ...events import END
from ...models.arrays import Array
from ...models.likelihood import Tally, add_row, loglik, with_predictor
from ...models.scope import plain_arithmetic
from ...models.step import Row, new_condition
from ...models.structure import Structure
from ..packing.rows import Rows


def pure_loglik(structure: Structure, rows: Rows, logged: bool) -> Callable[[Array], Array]:
    """A function of the parameter vector. It closes over the data, so a new fleet compiles anew."""
    # Histories are padded to the longest in their class, which wastes at most a factor of 4.
    classes = np.log2(np.maximum(rows.lengths, 8)).astype(int) // 2
    batches = [_padded(rows, np.flatnonzero(classes == each)) for each in np.unique(classes)]
    numbers = structure.settings(rows.mean_rate)

    @plain_arithmetic()  # the caller traces this, under their own settings
    def function(vector: Array) -> Array:
        settings = jnp.asarray(numbers)
        p, coefficients = structure.split(vector, settings, logged), vector[structure.coefficients]

        def one_row(carry: Any, item: tuple[Row, Array]) -> tuple[Any, None]:
            (now, tally), (row, x) = carry, item
            predictor = x @ coefficients[np.array(rows.changing)] if rows.changing else None
            return add_row(structure, p, now, tally, row, predictor)[:2], None

        def one_system(history: Row, path: Array, steady: Array) -> Array:
            start = new_condition(structure, rows.mean_rate), Tally.empty()
            (_, tally), _ = jax.lax.scan(one_row, start, (history, path))
            sums = tally.sums
            sums = sums if steady is None else with_predictor(sums, tally.failures, steady @ coefficients)
            return loglik(sums, tally.failures, structure.valued_frailty(vector, settings, logged))

        return jnp.stack([jax.vmap(one_system)(*batch).sum() for batch in batches]).sum()

    return function


def _padded(rows: Rows, systems: np.ndarray) -> tuple[Any, ...]:
    steps, lengths = np.arange(rows.lengths[systems].max()), rows.lengths[systems, None]
    live, index = steps < lengths, rows.offsets[systems, None] + np.minimum(steps, lengths - 1)
    rate, x = rows.carried(index, systems)
    count = None if rows.count is None else rows.count[index] * live
    history = Row._make([rows.gap[index] * live, np.where(live, rows.kind[index], END), rate, count])
    return (history, None, None) if x is None else (history, x.path, x.steady)

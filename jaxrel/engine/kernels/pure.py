"""The log-likelihood as one pure function, which differentiates in reverse mode too."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ...events import END
from ...models.intensity import Row
from ...models.likelihood import Tally, add_row, concluded, loglik
from ...models.protocol.arrays import Array
from ...models.scope import plain_arithmetic
from ...models.step import new_condition
from ...models.structure import Structure
from ...models.valuing import settings_of, split
from ..packing.rows import Rows


def pure_loglik(structure: Structure, rows: Rows, logged: bool) -> Callable[[Array], Array]:
    """From the parameter vector to each system's log-likelihood.

    It closes over the data, so a new fleet compiles anew.
    """
    # Histories are padded to the longest in their class, which wastes at most a factor of 4.
    classes = np.log2(np.maximum(rows.lengths, 8)).astype(int) // 2
    members = [np.flatnonzero(classes == each) for each in np.unique(classes)]
    batches, places = [_padded(rows, each) for each in members], np.argsort(np.concatenate(members))

    @plain_arithmetic()  # the caller traces this, under their own settings
    def function(vector: Array) -> Array:
        settings, coefficients = (
            jnp.asarray(settings_of(structure, rows.mean_rate)),
            vector[structure.coefficients],
        )

        def one_system(history: Row, path: Array, steady: Array) -> Array:
            def one_row(carry: Any, item: tuple[Row, Array]) -> tuple[Any, None]:
                (now, tally), (row, x) = carry, item
                changing = coefficients[np.array(rows.changing, int)]
                predictor = None if x is None else steady @ coefficients + x @ changing
                p = split(structure, vector, settings, row.inputs, logged)
                return add_row(structure, p, now, tally, row, predictor)[:2], None

            start = new_condition(structure, rows.mean_rate), Tally.empty(structure)
            (_, tally), _ = jax.lax.scan(one_row, start, (history, path))
            inputs = None if history.inputs is None else history.inputs[0]
            return loglik(concluded(structure, vector, settings, inputs, tally, logged)[0])

        return jnp.concatenate([jax.vmap(one_system)(*batch) for batch in batches])[places]

    return function


def _padded(rows: Rows, systems: np.ndarray) -> tuple[Any, ...]:
    steps, lengths = np.arange(rows.lengths[systems].max()), rows.lengths[systems, None]
    live, index = steps < lengths, rows.offsets[systems, None] + np.minimum(steps, lengths - 1)
    own = rows.with_rows(index, rows.offsets, systems)
    count, inputs = None if own.count is None else own.count * live, own.inputs and own.inputs.values
    history = Row._make([own.gap * live, np.where(live, own.kind, END), own.rate, count, inputs, None])
    return (history, None, None) if own.x is None else (history, own.x.path, own.x.steady)

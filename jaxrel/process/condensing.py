"""Far fewer histories with the same likelihood, for a large fleet in which most systems never fail.

That is how each of many failure modes sees a fleet, and the kernels' work goes by the systems.
"""

from dataclasses import replace

import numpy as np

from ..data.fleet import Fleet
from ..engine.packing.rows import Rows
from ..events import END, FAILURE
from ..models.structure import Structure
from ..ragged import offsets_of

_WORTH_IT = 2000  # systems without an event
_SPARSE = 4  # failures per system; with more, the work goes by the rows
_BAND = 5e-3  # in the log of age. A rule's relative error is about (this x the log slope) ** 4 / 4000
_CARRIERS = 128  # histories, at most, that take on the failures of all


def condensed(structure: Structure, fleet: Fleet, rows: Rows) -> Rows:
    """`rows`, or weighted ones with the same log-likelihood to about ten digits."""
    alike = all(each is None for each in (rows.x, rows.inputs, rows.rate, rows.count, rows.weight))
    baseline = structure.block("baseline").traits
    smooth = structure.is_built_in and not (baseline.breaks or baseline.change_points)
    if not (alike and smooth) or rows.sharded or fleet.n_failures > _SPARSE * rows.n_systems:
        return rows
    if structure.remembers_events or structure.dynamics or structure.frailty or rows.has_gaps:
        bare = (rows.lengths == 1) & (rows.failures == 0)
        if not _WORTH_IT <= bare.sum() < rows.n_systems:
            return rows
        kept, ends = rows.select(np.flatnonzero(~bare)), fleet.end_time[bare]
    else:
        kept, ends = _gathered(fleet.time.compress(fleet.kind == FAILURE), fleet.end_time, rows.longest)
    nodes, weights = _rule(ends[ends > 0])
    return replace(
        kept,
        offsets=np.append(kept.offsets, kept.offsets[-1] + np.arange(1, len(nodes) + 1)),
        gap=np.append(kept.gap, nodes),
        kind=np.append(kept.kind, np.full(len(nodes), END, np.int8)),
        weight=np.append(np.ones(kept.n_systems), weights),
    )


def _gathered(failures: np.ndarray, ends: np.ndarray, most: int) -> tuple[Rows, np.ndarray]:
    """Where it matters only when failures came, not to whom: a few histories with all, and the other ends.

    The longest history takes the latest failures, and so on. No system had more than `most`, so those that
    are left always fit into the next one.
    """
    size = max(most, -(-len(failures) // _CARRIERS))
    n = -(-len(failures) // size)
    ends = np.partition(ends, len(ends) - n)
    ages = np.append(np.full(n * size - len(failures), -1.0), np.sort(failures)).reshape(n, size)
    ages = np.column_stack([ages, np.sort(ends[len(ends) - n :])])
    used, kind = ages >= 0, np.full(ages.shape, FAILURE, np.int8)
    kind[:, -1] = END
    gap = np.diff(np.maximum(ages, 0.0), axis=1, prepend=0.0)
    return Rows(offsets_of(used.sum(axis=1)), gap[used], kind[used]), ends[: len(ends) - n]


def _rule(ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for sums over `ages`: Gauss's two-point rule in each narrow band."""
    if not len(ages):
        return ages, ages
    logs = np.log(ages) / _BAND
    first = np.floor(logs.min())
    band = (logs - first).astype(np.intp)
    x, count = logs - first - band, np.bincount(band)
    (used,), square = np.nonzero(count), x * x
    mean, second, third = (np.bincount(band, power)[used] / count[used] for power in (x, square, square * x))
    variance = np.maximum(second - mean**2, 0.0)
    spread = variance > 1e-9  # with less, the third moment is rounding and one node will do
    lean = np.where(spread, (third - 3 * mean * second + 2 * mean**3) / np.maximum(2 * variance, 1e-300), 0.0)
    reach = np.sqrt(variance + lean**2)
    upper = np.where(spread, (1 - lean / np.maximum(reach, 1e-300)) / 2, 0.0)
    offsets = np.append(np.where(spread, lean - reach, 0.0), (lean + reach)[spread])
    nodes = np.append(used + mean, (used + mean)[spread]) + offsets + first
    return np.exp(nodes * _BAND), np.append(count[used] * (1 - upper), (count[used] * upper)[spread])

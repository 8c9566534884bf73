"""Tests of fit, with p-values from refitted replicates."""

import numpy as np
import pandas as pd
from scipy import special

from ...engine.packing.packed import Packed
from ...engine.packing.rows import Groups, Rows
from ...engine.solving.space import logged
from ...models.structure import Structure
from ...ragged import offsets_of, running_sum, shifted
from ...results import check_whole
from ..fitted import Fitted
from ..resampling.batches import Arrays, check_replicates, in_batches
from ..resampling.replicates import monte_carlo_p, parametric, refit
from .residuals import compensator, failures_by_row, spells, vectors_by_row


def goodness_of_fit(fit: Fitted, replicates: int, seed: int, progress: bool | None) -> pd.DataFrame:
    fit.check_usable()
    fit = fit.unfolded()
    replicates, seed = check_replicates(replicates), check_whole(seed, "seed", 0)
    structure, everyone = fit.structure, Groups.equal(1, fit.fleet.n_systems)
    observed = statistics(structure, fit.all_rows, everyone, fit.process.z[:, None])

    source = parametric(fit, seed)

    def run(numbers: np.ndarray) -> Arrays:
        drawn = source.simulated(numbers)
        estimates = refit(fit, drawn)
        usable = estimates.verdict.usable
        z = logged(structure, np.where(usable, estimates.params, fit.process.values[:, None]))
        found = statistics(structure, drawn.rows[0], drawn.groups, z)
        return {name: np.where(usable, values, np.nan) for name, values in found.items()}

    simulated = in_batches(run, replicates, len(fit.fleet.time), "Goodness of fit", progress)
    table = [
        (value, monte_carlo_p(value, simulated[name]), np.isfinite(simulated[name]).sum())
        for name, (value,) in observed.items()
    ]
    return pd.DataFrame(table, pd.Index(observed, name="test"), ["statistic", "p_value", "replicates"])


def statistics(structure: Structure, rows: Rows, groups: Groups, z: np.ndarray) -> Arrays:
    """For groups of consecutive systems, each at its own parameters."""
    system = np.repeat(np.arange(rows.n_systems), rows.lengths)
    group = np.repeat(np.arange(len(groups)), groups.sizes)[system]
    exposure = Packed(structure, rows).replay(groups, z, by_row=True).by_row
    assert exposure is not None
    # One replicate's NaN or overflow must not spread through the running sums to the rest.
    exposure = np.clip(np.nan_to_num(exposure), 0, 1e6 + 100 * failures_by_row(rows))
    row, expected, observed = spells(
        rows,
        compensator(
            structure,
            rows,
            exposure,
            vectors_by_row(structure, rows, z[:, group]) if structure.frailty or structure.retirement else z,
        ),
    )
    system, group, n = system[row], group[row], len(groups)
    if rows.count is not None:
        return {"deviance": 2 * np.bincount(group, special.kl_div(observed, np.maximum(expected, 1e-300)), n)}
    inner, place = _places(system, expected, observed)
    # Gaps show a wrong repair effect. Places within each history show a wrong trend.
    return {
        "cramer-von-mises": cramer_von_mises(-np.expm1(-expected), observed, group, n),
        "cramer-von-mises-trend": cramer_von_mises(place, observed[inner], group[inner], n),
    }


def _places(system: np.ndarray, expected: np.ndarray, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The failures that do not end observation, and how far through its rescaled history each one is."""
    offsets = offsets_of(np.bincount(system))
    spent = running_sum(expected > 0, offsets)
    inner = (observed > 0) & (spent < spent[offsets[1:] - 1][system])
    return inner, running_sum(expected, offsets)[inner] / np.bincount(system, expected)[system[inner]]


def cramer_von_mises(values: np.ndarray, seen: np.ndarray, group: np.ndarray, n_groups: int) -> np.ndarray:
    """Each group's distance from the uniform: n times the integral of (F(u) - u) ** 2.

    F is the Kaplan-Meier curve, since values that were not `seen` are censored.
    """
    if not len(values):
        return np.full(n_groups, np.nan)
    order = np.lexsort((-seen, values, group))
    values, seen, group = values[order], seen[order], group[order]
    sizes = np.bincount(group, minlength=n_groups)
    offsets = np.unique(offsets_of(sizes))
    at_risk = np.repeat(offsets[1:], np.diff(offsets)) - np.arange(len(values))
    drops = np.log1p(-np.where(at_risk > 1, seen / at_risk, 0.0))
    level = -np.expm1(running_sum(drops, offsets) - drops)  # of F, just before each value
    pieces = ((values - level) ** 3 - (shifted(values, offsets, 0.0) - level) ** 3) / 3
    # Past a last value that was seen F is 1. Past a censored one it is unknown, and the integral stops.
    pieces += np.where((at_risk == 1) & (seen > 0), (1 - values) ** 3 / 3, 0.0)
    distances = np.bincount(group, seen, n_groups) * np.bincount(group, pieces, n_groups)
    return np.where(sizes > 0, distances, np.nan)

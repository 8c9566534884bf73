"""Tests of fit, with p-values from refitted replicates."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from ..engine.rows import Groups, Rows
from ..engine.space import logged
from ..engine.tiles import Packed
from ..models.structure import Structure
from ..ragged import offsets_of, running_sum, shifted
from ..results import check_whole
from .batches import Arrays, check_replicates, in_batches
from .replicates import monte_carlo_p, parametric, refit
from .residuals import compensator, spells

if TYPE_CHECKING:
    from .fit import Fit


def goodness_of_fit(fit: "Fit", replicates: int, seed: int, progress: bool | None) -> pd.DataFrame:
    fit._check_usable()
    structure, seed = fit.process._structure, check_whole(seed, "seed", 0)
    observed = statistics(
        structure, fit._local_rows, Groups.equal(1, fit.fleet.n_systems), fit.process._z[:, None]
    )

    def run(numbers: np.ndarray) -> Arrays:
        drawn = parametric(fit, seed, numbers)
        estimates = refit(fit, drawn)
        usable = estimates.verdict.usable
        z = logged(structure, np.where(usable, estimates.params, fit.process._values[:, None]))
        return {
            name: np.where(usable, v, np.nan)
            for name, v in statistics(structure, drawn.rows[0], drawn.groups, z).items()
        }

    simulated = in_batches(
        run, check_replicates(replicates), len(fit.fleet.time), "Goodness of fit", progress
    )
    table = [
        (value[0], monte_carlo_p(value[0], simulated[name]), np.isfinite(simulated[name]).sum())
        for name, value in observed.items()
    ]
    return pd.DataFrame(table, pd.Index(observed, name="test"), ["statistic", "p_value", "replicates"])


def statistics(structure: Structure, rows: Rows, groups: Groups, z: np.ndarray) -> Arrays:
    """For groups of consecutive systems, each at its own parameters."""
    system = np.repeat(np.arange(rows.n_systems), rows.lengths)
    group = np.repeat(np.arange(len(groups)), groups.sizes)[system]
    exposure = Packed(structure, rows).replay(groups, z, by_row=True).by_row
    assert exposure is not None
    # One replicate's NaN must not spread through the running sums to the rest.
    exposure = np.clip(np.nan_to_num(exposure), 0, 1e6 + (0 if rows.count is None else 100 * rows.count))
    row, expected, observed = spells(rows, compensator(structure, rows, exposure, z[-1, group]))
    system, group = system[row], group[row]
    if rows.count is not None:
        terms = special.kl_div(observed, np.maximum(expected, 1e-300))
        return {"deviance": 2 * np.bincount(group, terms, len(groups))}
    # Gaps show a wrong repair effect. Places within each history show a wrong trend.
    offsets = offsets_of(np.bincount(system))
    place = running_sum(expected, offsets) / np.maximum(np.bincount(system, expected), 1e-300)[system]
    inner = observed > 0
    inner[offsets[1:] - 1] = False
    return {
        "cramer-von-mises": _cramer_von_mises(-np.expm1(-expected), observed, group, len(groups)),
        "cramer-von-mises-trend": _cramer_von_mises(place[inner], observed[inner], group[inner], len(groups)),
    }


def _cramer_von_mises(values: np.ndarray, seen: np.ndarray, group: np.ndarray, n_groups: int) -> np.ndarray:
    """Each group's distance from the uniform, through the Kaplan-Meier curve since some values are censored."""
    if not len(values):
        return np.full(n_groups, np.nan)
    order = np.lexsort((-seen, values, group))
    values, seen, group = values[order], seen[order], group[order]
    sizes = np.bincount(group, minlength=n_groups)
    offsets = np.unique(offsets_of(sizes))
    at_risk = np.repeat(offsets[1:], np.diff(offsets)) - np.arange(len(values))
    drops = np.log1p(-np.where(at_risk > 1, seen / at_risk, 0.0))
    level = -np.expm1(running_sum(drops, offsets) - drops)
    pieces = ((values - level) ** 3 - (shifted(values, offsets, 0.0) - level) ** 3) / 3
    pieces += np.where((at_risk == 1) & (seen > 0), (1 - values) ** 3 / 3, 0.0)
    return np.where(
        sizes > 0, np.bincount(group, seen, n_groups) * np.bincount(group, pieces, n_groups), np.nan
    )

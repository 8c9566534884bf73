"""Equivalent acceleration factors, after Jiang, Zhang, Xu and Cao."""

import numpy as np
import pandas as pd

from ...data.fleet import Fleet
from ...data.table import counted
from ...data.views.arrays import earlier_in_run, ratio
from ...data.views.observed import closing_failures
from ...data.views.risk_sets import RiskSets
from ...events import FAILURE
from ...results import number

CRITICAL_RATIO = 1.96  # the paper calls a fleet heterogeneous at or below this mean / sd


def factor_table(fleet: Fleet, expected: np.ndarray) -> tuple[pd.DataFrame, list[str]]:
    """Each system's factors and MTBFs, and notes on how systems without failures were treated."""
    failures, exposure = fleet.failures, fleet.time_at_risk
    eaf, notes = _with_imputed(ratio(expected, failures), expected)
    own_mtbf, mtbf = ratio(exposure, failures), eaf * exposure.sum() / fleet.n_failures
    # The reference system has the most failures. A tie goes to the longest record, so ids do not matter.
    reference = own_mtbf[failures == failures.max()].max()
    columns = {
        "exposure": exposure,
        "failures": failures.astype(np.int64),
        "expected": expected,
        "eaf": eaf,
        "imputed": (failures == 0) & ~np.isnan(eaf),
        "mtbf": mtbf,
        "own_mtbf": own_mtbf,
        "relative_error": np.abs(1 - ratio(own_mtbf, mtbf)),
        "reference_eaf": ratio(own_mtbf, reference),
        "frailty": ratio(failures, expected),
    }
    sizes = {} if fleet.units is None else {"units": fleet.sizes}
    return pd.DataFrame(sizes | columns, index=fleet.systems), notes


def _with_imputed(eaf: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Systems without failures get c * expected, with c set so that the factors average 1."""
    known = ~np.isnan(eaf)
    wanted, no_basis = ~known & (expected > 0), ~known & (expected == 0)
    notes = []
    if no_basis.any():
        notes.append(f"No factor for {_systems(no_basis)} observed only at ages at which no system failed.")
    if not wanted.any():
        return eaf, notes
    constant = ((~no_basis).sum() - eaf[known].sum()) / expected[wanted].sum()
    if constant <= 1e-9:
        return eaf, [
            *notes,
            f"No factor for {_systems(wanted)} without failures: imputing makes the factors average 1, but "
            f"the others already sum to {number(eaf[known].sum())} of {(~no_basis).sum():,}, which leaves no "
            "positive value. The ratio leaves them out; the test does not.",
        ]
    if constant < 1 - 1e-9:
        notes.append(
            "The imputed factors are lower than one failure would give, so they make the systems without "
            "failures look worse than they are. Do not rank by them."
        )
    return np.where(wanted, constant * expected, eaf), [
        *notes,
        f"Factors of {_systems(wanted)} without failures are imputed as {number(constant)} times the "
        "expected failures, so that all average 1. That is a convention, not a measurement.",
    ]


def _systems(mask: np.ndarray) -> str:
    return counted(mask.sum(), "system")


def ratio_table(table: pd.DataFrame) -> pd.DataFrame:
    """The mean, standard deviation and their ratio for each kind of factor, with the paper's rule."""
    kinds = {
        "improved": table["eaf"],
        "improved, without imputed": table["eaf"][~table["imputed"]],
        "reference-unit": table["reference_eaf"],
    }
    rows = pd.DataFrame(
        [{"systems": eaf.count(), "mean": eaf.mean(), "sd": eaf.std()} for eaf in kinds.values()]
    )
    rows["ratio"] = rows["mean"] / rows["sd"].mask(rows["sd"] < 1e-12 * rows["mean"], 0.0)
    low, high = rows["ratio"] <= CRITICAL_RATIO, rows["ratio"] > CRITICAL_RATIO
    rows["rule"] = np.select([low, high], ["heterogeneous", "homogeneous"], "undefined")
    return rows.set_axis(pd.Index(list(kinds), name="method"))


def expected_as_in_paper(fleet: Fleet, sets: RiskSets) -> tuple[np.ndarray, float]:
    """Expected failures by system, and the MCF's last value, under the convention of the paper's Table 7.

    Tied failures are taken one at a time in the order of the systems. A system whose record ends at a
    failure leaves the risk set straight after it, and is given the middle of that jump.
    """
    rows = np.flatnonzero(fleet.kind == FAILURE)
    order = np.argsort(fleet.time[rows], kind="stable")
    closing, rows = closing_failures(fleet, rows)[order], rows[order]
    cell = np.searchsorted(sets.time, fleet.time[rows])
    jump = 1 / (sets.at_risk[cell] - earlier_in_run(closing, cell))
    step = np.bincount(cell, jump, len(sets.time))
    unreached = step[cell] - earlier_in_run(jump, cell) - jump / 2
    expected = sets.windows.by_system(step)
    expected[fleet.owner[rows[closing]]] -= unreached[closing]
    stops_last = closing[-1] and fleet.time[rows[-1]] == sets.time[-1]
    return expected, float(step.sum() - stops_last * jump[-1] / 2)

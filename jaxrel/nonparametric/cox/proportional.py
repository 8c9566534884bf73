"""Does a covariate's effect stay the same at all ages?"""

import numpy as np
import pandas as pd
from scipy import special

from ...data.views.arrays import ratio
from ...results import normal_interval
from .estimates import Estimates
from .partial import inverse

ALL = "(all)"
_MOST_BANDS, _FAILURES_A_BAND = 8, 25
_NOTHING_LEFT = 1e-9  # of a variance, once the coefficients have been allowed for


def _progress(found: Estimates) -> np.ndarray:
    """By factor: the share of all failures that come before its age, with half of those at it."""
    design = found.design
    place = np.unique(design.age, return_inverse=True)[1]
    failures = np.bincount(place, design.risk.in_cell)
    return ((np.cumsum(failures) - failures / 2) / failures.sum())[place][design.risk.factor_cell]


def proportionality(found: Estimates) -> pd.DataFrame:
    """The score test for adding each covariate times the rank of age; and all of these at once."""
    point, rank = found.by_age, _progress(found) - 0.5
    cross, own = point.weighted_information(rank), point.weighted_information(rank**2)
    scores = point.scores(rank) - cross @ found.influence
    variance = own - cross @ found.bread @ cross
    testable = np.diag(variance) > _NOTHING_LEFT * np.diag(point.information)
    if found.robust:
        variance = found.design.products(scores)
    score = scores.sum(axis=1)
    each = ratio(score**2, np.diag(variance) * testable)
    joint = variance[np.ix_(testable, testable)]
    together, df = np.nan, 0
    # With no more systems than terms, the robust statistic is their number, whatever the data.
    if testable.any() and not (found.robust and found.design.n_clusters <= testable.sum() + 1):
        reverse = inverse(joint)
        together, df = score[testable] @ reverse @ score[testable], round(np.sum(reverse * joint))
    table = pd.DataFrame(
        {"statistic": [*each, together], "df": [*testable.astype(int), df]},
        pd.Index([*found.design.encoding.names, ALL], name="covariate"),
    )
    direction = np.where(testable, np.where(score > 0, "rises", "falls"), "")
    return table.assign(p_value=special.chdtrc(table["df"], table["statistic"]), ratio=[*direction, ""])


def ratios_by_age(found: Estimates, level: float) -> pd.DataFrame:
    """Each rate ratio in bands of age with equal numbers of failures, one Newton step from the fit."""
    design, point = found.design, found.by_age
    n_bands = int(np.clip(design.fleet.n_failures // _FAILURES_A_BAND, 2, _MOST_BANDS))
    band, age = (_progress(found) * n_bands).astype(int), design.age[design.risk.factor_cell]
    tables = []
    for inside in (band == each for each in np.unique(band)):
        information, scores = point.weighted_information(inside * 1.0), point.scores(inside * 1.0)
        bread = inverse(information)
        influence = bread @ scores
        known = np.diag(information) > _NOTHING_LEFT * np.diag(point.information)
        estimate = np.where(known, point.coefficients + influence.sum(axis=1), np.nan)
        centred = influence - np.outer(influence.sum(axis=1), design.copies / design.n_clusters)
        variance = np.abs(np.diag(design.products(centred) if found.robust else bread))
        with np.errstate(over="ignore"):
            ends = np.exp([estimate, *normal_interval(estimate, np.sqrt(variance), level)])
        table = pd.DataFrame(ends.T, list(design.encoding.names), ["rate_ratio", "lower", "upper"])
        tables.append(table.assign(age=np.median(age[inside])))
    return pd.concat(tables)

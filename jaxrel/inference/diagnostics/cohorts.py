"""Whether cohorts differ by more than a model without a frailty allows."""

from collections.abc import Iterator

from ...data.options import option
from ...engine.exchange import total
from ...engine.packing.rows import Rows
from ...process.parameterised import Parameterised

_FEWEST = 2.0  # failures expected of a cohort, for Pearson's statistic to hold
_CLEAR, _MATERIAL = 0.01, 1.5  # its p-value, and its ratio to what chance gives


def unlike_cohorts(process: Parameterised, rows: Rows) -> Iterator[str]:
    """So many units make the intervals very narrow, and a bad batch then matters more than chance does."""
    from scipy.special import chdtrc

    expected = process.replay(rows).exposure
    used = expected >= _FEWEST
    squares = ((rows.failures - expected)[used] ** 2 / expected[used]).sum()
    statistic, cohorts = total([squares, used.sum()], rows.sharded)
    freedom = cohorts - 1 - len(process.structure.covariates)
    if freedom >= 1 and statistic > _MATERIAL * freedom and chdtrc(freedom, statistic) < _CLEAR:
        yield (
            f"The cohorts' failures scatter {(statistic / freedom) ** 0.5:.2g} times as widely as this model "
            f"allows, so its intervals are too narrow. Let cohorts differ with {option('frailty', 'gamma')}."
        )

"""Whether systems or cohorts differ by more than a model without a frailty allows."""

from collections.abc import Iterator

from ...data.options import option
from ...engine.exchange import total
from ...engine.packing.rows import Rows
from ...process.parameterised import Parameterised

_FEWEST = 2.0  # failures expected of a system, for Pearson's statistic to hold
_CLEAR, _MATERIAL = 0.01, 1.5  # its p-value, and its ratio to what chance gives


def excess_scatter(process: Parameterised, rows: Rows) -> float | None:
    """How many times as widely the failures scatter as the model allows; None unless that is clear."""
    from scipy.special import chdtrc

    expected = process.replay(rows).exposure
    used = expected >= _FEWEST
    squares = ((rows.failures - expected)[used] ** 2 / expected[used]).sum()
    statistic, systems = total([squares, used.sum()], rows.sharded)
    freedom = systems - 1 - len(process.structure.covariates)
    clear = freedom >= 1 and statistic > _MATERIAL * freedom and chdtrc(freedom, statistic) < _CLEAR
    return float(statistic / freedom) ** 0.5 if clear else None


def unlike_cohorts(process: Parameterised, rows: Rows) -> Iterator[str]:
    """So many units make the intervals very narrow, and a bad batch then matters more than chance does."""
    if times := excess_scatter(process, rows):
        yield (
            f"The cohorts' failures scatter {times:.2g} times as widely as this model allows, so its "
            f"intervals are too narrow. Let cohorts differ with {option('frailty', 'gamma')}."
        )

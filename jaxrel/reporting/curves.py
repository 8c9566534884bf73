"""Curves that only the plots and the report need. JAX loads only for those that run a model."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..ragged import running_sum

if TYPE_CHECKING:
    from ..decisions.plans.plan import Plan
    from ..inference.fit import Fit

_CYCLES, _MOST_PMS, _PATHS = 5, 30, 2000


def exponential_quantiles(fit: "Fit") -> tuple[np.ndarray, np.ndarray]:
    """The rescaled times between failures in rising order, and where unit exponential ones would lie.

    Each record's last, unfinished gap counts as censored: leaving it out would make the gaps look short.
    """
    table = fit.residuals().sort_values(["residual", "censored"])
    seen = ~table["censored"].to_numpy()
    quantile = np.cumsum(seen / np.arange(len(seen), 0, -1))  # Nelson-Aalen
    return table["residual"].to_numpy()[seen], quantile[seen]


def fitted_scale(fit: "Fit") -> np.ndarray:
    """Each row's age on the fitted scale, which is what a rate of 1 on that scale expects by then."""
    from ..process.model import Model

    structure = fit.process._structure
    model = Model("constant", scale=structure.scale, rate_from=structure.rate_from)
    values = fit.params.iloc[structure.entries_of(3)]
    clock = model.with_params(
        {"rate": 1.0, **values},
        bounds={name: (None, None) for name in fit._constraints.bounds if name in values},
    )
    steps = clock._replay(fit._local_rows, by_row=True).by_row
    assert steps is not None
    return running_sum(steps, fit.fleet.offsets)


def planned_rates(plan: "Plan") -> tuple[pd.DataFrame, np.ndarray]:
    """By age, a new system's mean intensity `with` the plan and `without`; and the PMs among those ages."""
    from ..decisions.futures import expected
    from ..decisions.pm_dates import PmDates

    costing, times, end = plan._costing, plan.times, plan.window[1]
    if not len(times):
        end = costing.life or _CYCLES * costing.typical_time()
    elif costing.life is None and plan.policy != "intensity-limit":
        times = times * np.arange(1, _CYCLES + 1) if len(times) == 1 else times
        end = times[-1]
    if len(times) > _MOST_PMS:
        times, end = times[:_MOST_PMS], times[_MOST_PMS]
    done = times[times < end]
    ages = np.unique(np.r_[np.linspace(0, end, 121)[1:], done, done + 1e-6 * end])
    both = costing.outlook.copies(PmDates.at(np.zeros(len(done), int), done, 2))
    means = expected(both, costing.z[:, None], np.tile(ages[:, None], 2), _PATHS, costing.seed, common=True)
    return pd.DataFrame(means.intensity[:, 0], pd.Index(ages, name="age"), ["with", "without"]), times

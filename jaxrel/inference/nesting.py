"""`jaxrel.lr_test`: does the larger of two nested models fit better than chance would have it?"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, product

import numpy as np
import pandas as pd
from scipy import special

from ..engine.rows import Groups
from ..engine.space import logged
from ..engine.tiles import Packed
from ..errors import DataError, ModelError
from ..models.baselines import Bounded, Constant, Piecewise
from ..models.effects import Reduction
from ..models.parts import Baseline
from ..models.superposed import Sum
from ..results import Result, check_whole
from .batches import Arrays, check_replicates, in_batches
from .fit import Fit
from .replicates import monte_carlo_p, parametric, refit


@dataclass(frozen=True, eq=False, repr=False)
class LRTest(Result):
    """`statistic` is twice the gain in log-likelihood. `null` is `chi-square`, `mixture` or `bootstrap`."""

    statistic: float
    df: int
    p_value: float
    null: str
    _explanation: str

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        yield f"Likelihood ratio {self.statistic:.4g} for {self.df} more parameter{'s' * (self.df > 1)}: p = {self.p_value:.3g}."
        yield self._explanation


def lr_test(
    smaller: Fit, larger: Fit, *, replicates: int | None = None, seed: int = 0, progress: bool | None = None
) -> LRTest:
    """Test one fit against another that contains it; they may come in either order.

    The null distribution is chosen to suit. Giving `replicates` asks for a bootstrap whatever it is.
    """
    if not (isinstance(smaller, Fit) and isinstance(larger, Fit)):
        raise ModelError("lr_test takes two results of jaxrel.fit.")
    smaller, larger = sorted((smaller, larger), key=lambda fit: fit.n_params)
    smaller._check_usable()
    larger._check_usable()
    if not all(
        np.array_equal(getattr(smaller.fleet, name), getattr(larger.fleet, name))
        for name in ("offsets", "time", "kind", "count")
    ):
        raise DataError(
            "The two fits are not of the same data, so their likelihoods do not compare. Fit both to one fleet."
        )
    df, statistic = larger.n_params - smaller.n_params, max(2 * (larger.loglik - smaller.loglik), 0.0)
    on_bound, vanishes = _restrictions(smaller, larger)
    if replicates is None and not vanishes and on_bound < 2:
        tail = special.chdtrc(df, statistic)
        if not on_bound:
            return LRTest(
                statistic, df, float(tail), "chi-square", f"From the chi-square distribution with {df} df."
            )
        fewer = special.chdtrc(df - 1, statistic) if df > 1 else 0.0
        words = f"The smaller model lies on a bound, so the null is an even mixture of chi-squares with {df - 1} and {df} df."
        return LRTest(statistic, df, float((tail + fewer) / 2) if statistic > 1e-8 else 1.0, "mixture", words)

    def run(numbers: np.ndarray) -> Arrays:
        drawn = parametric(smaller, check_whole(seed, "seed", 0), numbers, larger)
        small, large = refit(smaller, drawn).verdict, refit(larger, drawn, 1, warm=False).verdict
        return {
            "statistic": np.where(
                small.usable & large.usable, np.maximum(2 * (large.loglik - small.loglik), 0), np.nan
            )
        }

    replicates = check_replicates(999 if replicates is None else replicates)
    simulated = in_batches(run, replicates, len(smaller.fleet.time), "Likelihood ratio", progress)[
        "statistic"
    ]
    why = "A parameter has no meaning in the smaller model, so no chi-square applies. " * vanishes
    words = f"{why}From {np.isfinite(simulated).sum():,} usable replicates of {replicates:,}, simulated from the smaller model."
    return LRTest(statistic, df, monte_carlo_p(statistic, simulated), "bootstrap", words)


def _restrictions(smaller: Fit, larger: Fit) -> tuple[int, bool]:
    """How many of the larger model's parameters the smaller puts on a bound, and whether any loses its meaning.

    Nesting is shown, not assumed: some setting of the extra parameters must give the smaller model's
    likelihood at an arbitrary point.
    """
    small, large = smaller.process._structure, larger.process._structure
    refusal = ModelError(
        f"{smaller.model.name!r} is not a special case of {larger.model.name!r}. Compare them by AIC, with jaxrel.compare."
    )
    if smaller.n_params == larger.n_params:
        raise refusal
    relation = _baseline_relation(small.baseline, large.baseline)
    if relation is not None:
        large = replace(large, baseline=small.baseline)
    held = {name: v for name, v in larger._constraints.fixed.items() if name in large.names}
    if len(held) < len(larger._constraints.fixed) or set(small.names) - set(smaller._constraints.fixed) - set(
        large.names
    ):
        raise refusal

    point = smaller.params
    for at, name in enumerate(small.names):
        lower, upper = smaller._ranges[:, at]
        if name not in smaller._constraints.fixed:
            point[name] += 0.02 * (
                max(abs(point[name]), 1.0 * (lower == 0 == point[name]))
                if np.isinf(upper - lower)
                else lower + 0.37 * (upper - lower) - point[name]
            )
    ranges = dict(zip(larger.process._structure.names, larger._ranges.T, strict=True))
    extra = [name for name in large.names if name not in small.names and name not in held]
    options = [
        [0.0]
        if name.startswith("coef_")
        else [
            v
            for v in dict.fromkeys([0.0, 1.0, *ranges[name]])
            if ranges[name][0] <= v <= ranges[name][1] and np.isfinite(v)
        ]
        for name in extra
    ]
    settings = [dict(zip(extra, values, strict=True)) for values in islice(product(*options), 256)]
    if not settings:
        raise refusal
    vectors = np.array(
        [[(dict(point) | held | setting)[name] for name in large.names] for setting in settings]
    ).T
    everyone = Groups.equal(1, smaller.fleet.n_systems)
    with np.errstate(all="ignore"):
        wanted = (
            Packed(small, smaller._local_rows)
            .replay(everyone, logged(small, point.to_numpy()[:, None]))
            .loglik
        )
        found = (
            Packed(large, larger._local_rows)
            .replay(everyone.take(np.zeros(len(settings), int)), logged(large, vectors))
            .loglik
        )
    matches = np.isclose(found.reshape(len(settings), -1), wanted, rtol=1e-10, atol=1e-9).all(axis=1)
    if not matches.any():
        raise refusal
    restricted = settings[int(np.argmax(matches))] | {
        n: v for n, v in smaller._constraints.fixed.items() if n in ranges and n not in held
    }
    if any(not ranges[name][0] <= value <= ranges[name][1] for name, value in restricted.items()):
        raise refusal
    flat = isinstance(small.baseline, Constant) or small.baseline._flat in smaller._constraints.fixed.items()
    ageless = flat and any(
        isinstance(each, Reduction) and each.of == "age" for each in (large.repair, large.pm)
    )
    return sum(value in ranges[name] for name, value in restricted.items()), bool(
        relation == "vanishes" or ageless or matches.sum() > 1
    )


def _baseline_relation(small: Baseline, large: Baseline) -> str | None:
    """For built-in families that nest under other parameter names: `interior`, or `vanishes`."""
    if small == large:
        return None
    if isinstance(large, Piecewise) and isinstance(small, Constant | Piecewise):
        return "interior" if set(getattr(small, "breaks", ())) <= set(large.breaks) else None
    if isinstance(large, Sum) and any(
        part == small or _baseline_relation(small, part) for part in large.components
    ):
        return "vanishes"
    if isinstance(small, Constant) and (large._flat or isinstance(large, Bounded)):
        return "interior" if large._flat else "vanishes"
    return None

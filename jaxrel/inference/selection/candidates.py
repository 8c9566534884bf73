"""The default candidates of a comparison: a few rounds, each building on the best model so far."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ...data.fleet import Fleet
from ...engine.exchange import total
from ...models.catalogue.names import SCALES
from ...nonparametric.trend import trend
from ...process.grain import is_mostly_counts
from ...process.model import Model
from ..doubts import age_or_date
from ..fit import Fit, fitted_of
from . import hints
from .additions import LATER_ROUNDS, Additions

ROUNDS = 2 + LATER_ROUNDS
_FAMILIES = ("ara", "ari")
_REPAIRS = ("minimal", "perfect", "ara1", "ari1", "ara-inf", "ari-inf")
_LONGEST = 16
_THOROUGH = 30_000  # rows below which every pair of effects, and every memory, is tried


def is_sound(outcome: Fit | Exception | None) -> bool:
    """An unidentified fit is not: its likelihood is right, but its estimates and forecasts are arbitrary."""
    return isinstance(outcome, Fit) and outcome.status in ("converged", "boundary")


@dataclass
class Trials:
    fit_all: Callable[[Sequence[Model]], list[Fit | Exception]]
    criterion: str
    outcomes: dict[Model, Fit | Exception] = field(default_factory=dict)
    retiring: bool = True  # whether a model may have retirement, as that of one failure mode may not

    def add(self, models: Iterable[Model]) -> None:
        new = [model for model in dict.fromkeys(models) if model not in self.outcomes]
        new = [model for model in new if self.retiring or model.retirement is None]
        self.outcomes.update(zip(new, self.fit_all(new), strict=True))

    def loglik(self, model: Model) -> float:
        fit = self.outcomes.get(model)
        return fit.loglik if isinstance(fit, Fit) and fitted_of(fit).usable else np.nan

    def score(self, model: Model) -> float:
        """The criterion; NaN unless the fit is sound."""
        fit = self.outcomes.get(model)
        return getattr(fit, self.criterion) if is_sound(fit) else np.nan

    def best(self, models: Iterable[Model] | None = None) -> Model:
        """The sound model with the lowest score. With none, the first, which is the simplest."""
        return min(
            self.outcomes if models is None else models,
            key=lambda m: (not is_sound(self.outcomes.get(m)), round(np.fmin(self.score(m), np.inf), 6)),
        )


def search(
    trials: Trials, fleet: Fleet, base: Model, done: Callable[[int], None] = lambda rounds: None
) -> tuple[list[Model], pd.DataFrame, list[str]]:
    """The models to show, the log-likelihoods by memory, and notes on what was left out.

    `done` is told of the `ROUNDS` as they pass.
    """
    hidden = fleet.unobserved.any() and base.unobserved is None
    own = len(fleet.time), fleet.n_systems, fleet.n_failures, hidden, fleet.has_pm, (fleet.failures > 1).any()
    n_rows, n_systems, n_failures, hidden, has_pm, repeats = total(own, fleet.sharded).tolist()
    notes, effects = [], not hidden and n_failures >= 5
    timed = not (fleet.has_counts or fleet.is_pooled or is_mostly_counts(fleet))
    repairs, pms, large = bool(effects and timed), bool(effects and has_pm), n_rows >= _THOROUGH
    if hidden:
        notes.append(
            "Only minimal repair was tried, since some history is unobserved. To try more, state what "
            "happened in it with unobserved= (--unobserved)."
        )
    elif not repairs:
        untimed = "counts do not show it." if fleet.has_counts else "the times are too coarse to show it."
        untimed = "cohorts do not show which unit failed." if fleet.is_pooled else untimed
        notes.append(f"Imperfect repair was not tried: {'there are too few failures.' if timed else untimed}")

    baselines = list(_baselines(base, fleet, n_failures, large))
    if large:
        trials.add(baselines)
        _effects_in_turn(trials, base, repairs, pms)
    else:
        trials.add([*baselines, *_effects(base, _REPAIRS if repairs else ["minimal"], pms)])
    done(1)
    differ = n_systems >= 3 and n_failures >= 5
    if large and differ:  # where this outweighs every repair effect, their memories are not worth the time
        trials.add([replace(base, frailty="gamma")])
    repeats = bool(repeats) and not trials.best().frailty
    memory, unshown = _memories(trials, repeats, large) if repairs else (pd.DataFrame(), set())
    if memory.index.size > 2:
        notes.append(
            "The memory is chosen from the data but not counted as a parameter, so a small lead for one "
            "memory means little."
        )
    leaders = [trials.best(), base]
    if fleet.has_usage:
        trials.add(replace(model, scale=scale) for model in leaders for scale in SCALES)
        if repairs and (best := trials.best()).scale != "time":
            # The wrong scale can hide a repair effect or favour another, so both rounds run again.
            trials.add(replace(best, repair=name) for name in _REPAIRS if _agree(name, best.pm))
            trials.add([replace(trials.best(), scale=scale) for scale in SCALES])
    if differ:
        # Differences between systems can hide a repair effect, so the best model with one gets a frailty too.
        acting = [model for model in trials.outcomes if str(model.repair).startswith(_FAMILIES)]
        acting = [model for model in acting if is_sound(trials.outcomes[model])]
        leaders = [trials.best(), base, trials.best(acting or [base])]
        trials.add(replace(model, frailty="gamma") for model in leaders)
    done(1)
    Additions(trials, fleet, n_failures, timed, repairs, pms, large).run(done)
    if isinstance(fit := trials.outcomes[trials.best()], Fit):
        notes += age_or_date(fitted_of(fit).structure, fleet)
    return [model for model in trials.outcomes if model not in unshown], memory, notes


def _agree(repair: str, pm: object) -> bool:
    return {repair[:3], str(pm)[:3]} != set(_FAMILIES)


def _baselines(base: Model, fleet: Fleet, n_failures: int, large: bool) -> Iterator[Model]:
    yield from (replace(base, baseline=name) for name in ("constant", "power-law", "log-linear"))
    if n_failures < 20 or fleet.sharded or fleet.has_counts:
        return
    if large:  # where a test finds a bend in anything
        bathtub = hints.is_hint(hints.bathtub(fleet), n_failures)
    else:
        bathtub = bool((trend(fleet, level=0.8)["direction"] == "bathtub").any())
    if bathtub:
        yield replace(base, baseline="superposed-log-linear")


def _effects(base: Model, repairs: Iterable[str], pms: bool) -> Iterator[Model]:
    for repair in repairs:
        family = repair[:3] if repair[:3] in _FAMILIES else "ara"
        for pm in ("minimal", "perfect", f"{family}1", f"{family}-inf")[: 4 if pms else 1]:
            yield replace(base, repair=repair, pm=pm)


def _effects_in_turn(trials: Trials, base: Model, repairs: bool, pms: bool) -> None:
    """Repairs first, and then PMs beside the best of them."""
    names = [name for name in _REPAIRS if not name.startswith("ari")] if repairs else ["minimal"]
    trials.add(tried := list(_effects(base, names, False)))
    fits = [fit for model in (base, trials.best(tried)) if isinstance(fit := trials.outcomes[model], Fit)]
    # Where the intensity falls, ARI has nothing to take off, and is slow to find that out.
    if repairs and any(fit.params["beta"] > 1 for fit in fits):
        tried += _effects(base, ["ari1", "ari-inf"], False)
        trials.add(tried)
    trials.add(_effects(base, ["minimal", str(trials.best(tried).repair)], pms))


def _memories(trials: Trials, repeats: bool, large: bool) -> tuple[pd.DataFrame, set[Model]]:
    """Each family's best model at other memories; and those of them that only clutter the ranking."""
    members = {f: [model for model in trials.outcomes if str(model.repair).startswith(f)] for f in _FAMILIES}
    leaders = {family: trials.best(models) for family, models in members.items() if models}

    def at(family: str, memory: float) -> Model:
        return replace(leaders[family], repair=f"{family}{'-inf' if np.isinf(memory) else int(memory)}")

    def add(memories: Sequence[float], families: Iterable[str]) -> pd.DataFrame:
        trials.add([at(family, memory) for memory in memories for family in families])
        every = [*range(1, _LONGEST + 1), np.inf]
        table = {family: [trials.loglik(at(family, memory)) for memory in every] for family in leaders}
        return pd.DataFrame(table, pd.Index(every, name="memory"), _FAMILIES, float).dropna(how="all")

    table = add((1, 2, 3, 4, np.inf) if repeats else (1, np.inf), leaders)
    # Longer memories are worth their cost where the likelihood is still rising, in a family that could win.
    lead = trials.score(trials.best())
    rising = [
        f
        for f in leaders
        if 4 in table.index and table[f].loc[4] > table[f].drop([4, np.inf], errors="ignore").max() + 1e-3
    ]
    rising = [f for f in rising if np.fmin(trials.score(at(f, 4)), trials.score(at(f, np.inf))) < lead + 4]
    table = add([10] if large else range(5, _LONGEST + 1), rising)
    for family in rising if large else []:
        # The likelihood has one peak over the memory, so that at 10 shows on which side it can lie.
        rise = trials.loglik(at(family, np.inf)) - trials.loglik(at(family, 10))
        table = add([] if abs(rise) < 1 else [_LONGEST] if rise > 0 else [6, _LONGEST], [family])
    finite = {
        f: [at(f, memory) for memory in range(2, _LONGEST + 1) if at(f, memory) in trials.outcomes]
        for f in leaders
    }
    # A memory that does no better than 1 or infinity would only split their Akaike weight.
    shown = {trials.best(models) for models in finite.values() if models}
    ends = {f: np.fmin(trials.score(at(f, 1)), trials.score(at(f, np.inf))) for f in leaders}
    return table, {
        model
        for family, models in finite.items()
        for model in models
        if model not in shown or not trials.score(model) < np.nan_to_num(ends[family], nan=np.inf) - 0.01
    }

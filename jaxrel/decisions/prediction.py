"""The numbers behind a forecast: closed forms where failures change nothing, simulation elsewhere."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..engine.simulator import TROUBLES, Trouble
from ..engine.space import logged
from ..errors import ModelError
from ..models.frailties import LognormalFrailty
from .counts import Moments, Sampled
from .outlook import Outlook, Present
from .projection import batches, controlled_mean, frailty_draws, frailty_mean, project
from .uncertainty import WEIGHTED_FROM, Uncertainty

_EVENTS, _ROWS = 3e6, 2e6  # simulated, and replayed: about a second's work
_FEWEST_PATHS, _MOST_PATHS = 40, 20_000


class Outcome(NamedTuple):
    by_system: np.ndarray  # expected, lower, upper, p_failure
    means: np.ndarray  # by period
    each_period: Sampled | Moments
    to_date: Sampled | Moments
    whole: Sampled | Moments
    doubts: list[str]


class _Batch(NamedTuple):
    """Some systems' share. Totals have a row for each path, or each vector, and a column for each period."""

    means: np.ndarray  # by period and system, at the estimates
    p_failure: np.ndarray
    count: Sampled | Moments  # by system
    totals: np.ndarray
    spread: np.ndarray | None  # of the totals around their means, in each period and up to its end
    trouble: np.ndarray  # by system, at the estimates
    spoilt: np.ndarray  # by path


@dataclass(frozen=True, eq=False)
class Prediction:
    outlook: Outlook
    ends: np.ndarray
    vectors: np.ndarray  # plausible parameters
    repeats: int  # paths for each vector; 0 for closed forms
    seed: int
    notes: tuple[str, ...]

    @staticmethod
    def prepared(
        outlook: Outlook,
        ends: np.ndarray,
        uncertainty: Uncertainty | None,
        draws: pd.DataFrame | None,
        paths: int | None,
        seed: int,
    ) -> "Prediction":
        structure, z, n = outlook.process._structure, outlook.process._z[:, None], len(outlook.systems)
        paths = paths or int(np.clip(_EVENTS / n / _events_each(outlook, ends), _FEWEST_PATHS, _MOST_PATHS))
        rows = max(len(outlook.history.gap) if outlook.history else n, uncertainty.rows if uncertainty else 0)
        wanted, notes, vectors = int(min(paths, 4000, _ROWS / rows)), [], z
        if draws is not None:
            if (
                not isinstance(draws, pd.DataFrame)
                or set(structure.names) - set(draws)
                or draws.dropna().empty
            ):
                raise ModelError(
                    f"draws must be a DataFrame with a row for each draw, and the columns {', '.join(structure.names)}."
                )
            vectors = logged(structure, draws[list(structure.names)].dropna().to_numpy(float).T)
        elif uncertainty is not None:
            vectors, notes = uncertainty.draws(wanted, np.random.default_rng(seed)), list(uncertainty.notes)
        exact = vectors.shape[1] == 1 and not isinstance(structure.frailty, LognormalFrailty)
        if structure.is_poisson and (exact or (paths if vectors is z else vectors.shape[1]) < WEIGHTED_FROM):
            return Prediction(outlook, ends, vectors, 0, seed, tuple(notes))
        repeats = -(-paths // vectors.shape[1])
        if repeats * vectors.shape[1] < 1000:
            notes.append(
                f"Each system's figures come from {repeats * vectors.shape[1]} simulated futures, so they are rough; paths= sets more."
            )
        return Prediction(outlook, ends, vectors, repeats, seed, tuple(notes))

    def of_one(self, system: int) -> Sampled | Moments:
        finer = replace(self, repeats=self.repeats and -(-_MOST_PATHS // self.vectors.shape[1]))
        count = finer._batch(np.array([system])).count
        return (
            Sampled(count.counts[:, 0])
            if isinstance(count, Sampled)
            else Moments(count.mean[0], count.variance[0])
        )

    def outcome(self, tails: tuple[float, float]) -> Outcome:
        n_paths = self.vectors.shape[1] * max(self.repeats, 1)
        columns, troubles, means, totals, spread, spoilt = [], [], 0.0, 0.0, 0.0, np.zeros(n_paths, bool)
        for systems in batches(len(self.outlook.systems), n_paths * -(-len(self.ends) // 4)):
            batch = self._batch(systems)
            figures = np.vstack([batch.means.sum(axis=0), batch.count.quantiles(*tails), batch.p_failure])
            columns.append(np.where(batch.trouble > 0, [[np.nan]] * 3 + [[1.0]], 1.0) * figures)
            troubles.append(batch.trouble)
            means += np.where(batch.trouble > 0, np.nan, batch.means).sum(axis=1)
            totals, spoilt = totals + batch.totals, spoilt | batch.spoilt
            spread += 0.0 if batch.spread is None else batch.spread
        trouble, doubts = np.concatenate(troubles), []
        for kind in np.unique(trouble[trouble > 0]):
            doubts.append(
                f"No forecast for {(trouble == kind).sum():,} of the systems, nor for the fleet: {TROUBLES[Trouble(kind)]}."
            )
        if spoilt.mean() > 0.005 and not doubts:
            doubts.append(
                f"In {spoilt.mean():.0%} of the plausible futures an intensity turns negative or explodes. They "
                "count only up to that point, so do not trust the intervals: try a simpler model."
            )
        in_each = totals + np.where(np.isnan(means), np.nan, 0.0)
        both = np.stack([in_each, np.cumsum(in_each, axis=1)], axis=1)
        counts = [
            self._fleet_count(
                both[:, side, own],
                np.broadcast_to(spread, both.shape)[:, side, own],
                np.stack([means, np.cumsum(means)])[side, own],
                tails,
            )
            for side, own in ((0, slice(None)), (1, slice(None)), (1, -1))
        ]
        return Outcome(np.hstack(columns), np.asarray(means), counts[0], counts[1], counts[2], doubts)

    def _fleet_count(
        self, totals: np.ndarray, spread: np.ndarray, mean: np.ndarray, tails: tuple[float, float]
    ) -> Sampled | Moments:
        if not self.repeats:
            return Moments(totals.mean(axis=0), spread.mean(axis=0) + totals.var(axis=0))
        if len(totals) >= 1000:
            return Sampled(totals)
        # Few paths mean a large fleet, whose total is normal. Student's t pays for the estimated variance.
        widening = special.stdtrit(len(totals) - 1, tails[1]) / special.ndtri(tails[1])
        return Moments(mean, totals.var(axis=0, ddof=1) * widening**2)

    def _batch(self, systems: np.ndarray) -> _Batch:
        outlook, ends, z = self.outlook, self.ends[:, systems], self.outlook.process._z[:, None]
        best = outlook.present(z, systems)
        quiet = project(outlook, z, best, systems, ends)
        p_failure = 1 - frailty_mean(outlook, z, best, 0, quiet.exposure.sum(axis=0))[0]
        trouble = np.where(np.isnan(p_failure), Trouble.EXPLODED, quiet.trouble[-1, 0])
        p_failure[trouble > 0] = np.nan
        certain = self.vectors.shape[1] == 1
        now = best if certain else outlook.present(self.vectors, systems)
        rng = np.random.default_rng([self.seed, systems[0] + 1])
        if not outlook.process._structure.is_poisson:
            failures, exposure, spoilt = self._simulated(self.vectors, now, systems, self.repeats, rng)
            # With few vectors the data is so large that their mean is the estimate's.
            own = (failures, exposure, spoilt)
            if self.vectors.shape[1] >= WEIGHTED_FROM:
                own = self._simulated(z, best, systems, len(spoilt), rng)
            means, trouble = controlled_mean(*own[:2]), np.maximum(trouble, own[2].max(axis=0))
            return _Batch(
                means,
                p_failure,
                Sampled(failures.sum(axis=0)),
                failures.sum(axis=2).T,
                None,
                trouble,
                spoilt.any(axis=1),
            )
        means = (quiet.exposure * frailty_mean(outlook, z, best))[:, 0]
        future = quiet if certain else project(outlook, self.vectors, now, systems, ends)
        trouble = np.where(means.sum(axis=0) < 1e15, trouble, Trouble.EXPLODED)
        spoilt = np.repeat(
            ((future.trouble[-1] > 0) | ~(future.exposure.sum(axis=0) < 1e15)).any(axis=1),
            max(self.repeats, 1),
        )
        exposure = np.clip(np.nan_to_num(future.exposure), 0, 1e15)
        if self.repeats:
            frailty = frailty_draws(outlook, self.vectors, now, self.repeats, rng)
            failures = rng.poisson(
                np.minimum(np.repeat(exposure, self.repeats, axis=1) * frailty, 1e15)
            ).astype(float)
            return _Batch(
                means, p_failure, Sampled(failures.sum(axis=0)), failures.sum(axis=2).T, None, trouble, spoilt
            )
        first, second = (frailty_mean(outlook, self.vectors, now, power) for power in (1, 2))
        spans = np.stack([exposure, np.cumsum(exposure, axis=0)])
        mean = spans * first
        variance = mean + spans**2 * np.maximum(second - first**2, 0.0)
        count = Moments(mean[1, -1].mean(axis=0), variance[1, -1].mean(axis=0) + mean[1, -1].var(axis=0))
        return _Batch(
            means,
            p_failure,
            count,
            mean[0].sum(axis=2).T,
            variance.sum(axis=3).transpose(2, 0, 1),
            trouble,
            spoilt,
        )

    def _simulated(
        self, z: np.ndarray, now: Present, systems: np.ndarray, repeats: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, ...]:
        frailty = frailty_draws(self.outlook, z, now, repeats, rng)
        random = {
            "seed": self.seed,
            "replicate": np.repeat(np.arange(len(frailty)), len(systems)),
            "system": np.tile(systems, len(frailty)),
        }
        future = project(self.outlook, z, now, systems, self.ends[:, systems], frailty, **random)
        return future.failures, future.exposure, future.trouble[-1]


def _events_each(outlook: Outlook, ends: np.ndarray) -> float:
    """About how many steps one path takes, from a trial on a few systems."""
    few = np.unique(np.linspace(0, len(outlook.systems) - 1, 64).astype(int))
    due = outlook.pm.nth(few, np.array(1)) - np.minimum(outlook.pm.nth(few, np.array(0)), 1e300)
    steps = len(ends) + np.mean(ends[-1, few] / np.maximum(due, 1e-2 * ends[-1, few] + 1e-300))
    if outlook.process._structure.is_poisson:
        return float(steps)
    z = outlook.process._z[:, None]
    trial = project(
        outlook, z, outlook.present(z, few), few, ends[-1:, few], np.ones((1, len(few))), system=few
    )
    return float(steps + trial.failures.mean())

"""Combine forecasts by how each did before, and widen them as far as that record requires.

The fleet's total and the systems' shares of it are judged apart. A thousand systems say a great deal about
shares, but they have one winter and one workshop, so each origin gives only one look at the total.

Total: one member is taken to be right but for a factor on the whole fleet, lognormal with some spread. Each
pair of a member and a spread is weighted by the chance that it gave to the past totals, and they are mixed.
Shares: the mixture of the members' that best foresaw which systems failed (stacking).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...data.views.arrays import ratio
from ...decisions.forecasts.counts import Count, Moments, Sampled, interval
from .members import Guess

# The spread of the fleet's factor, and its chance before any record: most likely none, but up to twofold.
_SPREADS = np.array([0.0, 0.03, 0.06, 0.12, 0.25, 0.5, 1.0])
_SPREAD_PRIOR = np.array([0.6, 0.1, 0.1, 0.1, 0.06, 0.03, 0.01])
_TAIL = 10  # degrees of freedom of the errors, so that one odd stretch does not decide all
_PLAUSIBLE, _STEEPNESS = 3.0, 4.0  # past 3 times the pace, or a third, a total loses weight as this power
_WIDENINGS = 1.1 ** np.arange(30)  # of a system's variance
_MOST_SYSTEMS = 10_000  # of one origin, to settle that widening


class Trial(NamedTuple):
    """The members' forecasts from one origin, with the pace's last, and what then happened."""

    guesses: Sequence[Guess]
    actual: np.ndarray  # by system


class Lessons(NamedTuple):
    """What a track record has taught."""

    total: np.ndarray  # weights, by member and spread
    shares: np.ndarray  # weights, by member
    prior: np.ndarray  # by member, before any record
    widening: float = 1.0  # of each system's variance


class Pool(NamedTuple):
    by_system: Moments
    by_period: np.ndarray
    draws: np.ndarray  # as a member's, but in no order
    total_weights: np.ndarray  # by member
    share_weights: np.ndarray
    spread: float  # the root mean square of the fleet's factor, on the log scale

    def count_of(self, system: int) -> Count:
        alone = np.array_equal(np.flatnonzero(self.by_system.mean), [system])
        return Sampled(self.draws[:, 1, -1]) if alone else self.by_system.at(system)


def learnt(trials: Sequence[Trial], prior: np.ndarray, level: float) -> Lessons:
    """`prior` has the members' weights before any record."""
    with np.errstate(divide="ignore"):
        score = np.log(np.outer(prior, _SPREAD_PRIOR))
    for trial in trials:
        score += [_log_chance(guess, trial.actual.sum()) for guess in trial.guesses]
    total = np.exp(score - score.max())
    prior = prior / prior.sum()
    lessons = Lessons(total / total.sum(), _stacked(trials, prior), prior)
    return lessons._replace(widening=_widening(trials, lessons, level)) if trials else lessons


def _log_chance(guess: Guess, actual: float) -> np.ndarray:
    """By spread. On the log scale, a count's distribution is near enough to a Student's curve."""
    logs, size = np.log1p(guess.totals), guess.means.sum()
    # The last term is for counts so small that their few values are not a curve.
    variance = logs.var() + (_SPREADS * size / (size + 1)) ** 2 + 0.1 / (size + 1) ** 2
    return -np.log(variance) / 2 - (_TAIL + 1) / 2 * np.log1p(
        (np.log1p(actual) - logs.mean()) ** 2 / variance / _TAIL
    )


def _stacked(trials: Sequence[Trial], prior: np.ndarray) -> np.ndarray:
    """By the EM algorithm. The prior counts as one failure for each member."""
    if not trials:
        return prior
    shares = np.hstack([[ratio(g.means, g.means.sum(), 0.0) for g in trial.guesses] for trial in trials])
    actual = np.concatenate([trial.actual for trial in trials])
    totals = np.concatenate([np.full(len(trial.actual), trial.actual.sum()) for trial in trials])
    # Failures that come in bursts say less than as many single ones.
    dispersion = max(
        float(ratio(((actual - totals * shares) ** 2).sum(axis=1).min(), actual.sum(), 1.0)), 1.0
    )
    shares, actual, weights = shares[:, actual > 0], actual[actual > 0] / dispersion, prior
    for _ in range(500):
        earned = weights * (shares @ ratio(actual, weights @ shares, 0.0)) + prior * len(prior)
        weights, before = earned / earned.sum(), weights
        if np.abs(weights - before).max() < 1e-5:
            break
    return weights


def _widening(trials: Sequence[Trial], lessons: Lessons, level: float) -> float:
    """The least at which the intervals missed no more often than they said they would, but for chance.

    Their own claim is the yardstick, since a system that never fails is inside any interval.
    """
    rows = []
    for trial in trials:
        count = pooled(trial.guesses, lessons, 0).by_system
        some = np.flatnonzero(count.mean > 0)
        some = some[:: 1 + len(some) // _MOST_SYSTEMS]
        rows.append([count.mean[some], count.variance[some], trial.actual[some]])
    mean, variance, actual = np.hstack(rows)
    for factor in _WIDENINGS:
        count = Moments(mean, variance * factor)
        lower, upper = interval(count, level)
        due = (1 - count.cdf(upper) + count.cdf(lower - 1)).sum()
        if ((actual < lower) | (actual > upper)).sum() <= due + np.sqrt(due) + 0.5:
            break
    return float(factor)


def pooled(
    guesses: Sequence[Guess], lessons: Lessons, seed: int, reach: float = 1.0, paced: bool = True
) -> Pool:
    """The combined forecast.

    Args:
        reach: The horizon as a multiple of that in the record. The fleet's factor wanders like a random walk.
        paced: Whether the last guess is the recent pace, from which a total cannot plausibly be very far.
    """
    rng, totals = np.random.default_rng(seed), np.array([guess.totals for guess in guesses])
    apart = np.abs(np.log1p(totals) - np.log1p(guesses[-1].means.sum())) * paced
    plausible = np.exp(-_STEEPNESS * np.maximum(apart - np.log(_PLAUSIBLE), 0.0))
    joint = lessons.total * plausible.mean(axis=1)[:, None] + 1e-300
    if paced:
        # A model that runs away is no reason to trust the pace. Its prior passes to the widest spread.
        lost = lessons.prior @ (1 - plausible.mean(axis=1))
        joint[-1, -1] *= 1 + lost / (lessons.prior[-1] * _SPREAD_PRIOR[-1])
    joint /= joint.sum()
    weights = joint.sum(axis=1)

    n = 2 * totals.shape[1]
    chances = np.cumsum(weights[:, None] * plausible / plausible.sum(axis=1, keepdims=True))
    member, rank = np.divmod(
        np.searchsorted(chances, (np.arange(n) + 0.5) / n * chances[-1]), totals.shape[1]
    )
    draws = np.concatenate([guess.draws[rank[member == at]] for at, guess in enumerate(guesses)])
    spreads = np.minimum(_SPREADS * np.sqrt(max(reach, 1.0)), _SPREADS[-1])
    steps = (joint / weights[:, None]).cumsum(axis=1)[member, :-1]
    factor = np.exp(spreads[(rng.random((n, 1)) > steps).sum(axis=1)] * rng.standard_normal(n))
    draws = np.round(draws * factor[:, None, None])

    # A geometric mean, so that one member that runs away cannot drag the rest with it.
    sizes = np.array([guess.means.sum() for guess in guesses])
    logs = np.log1p(totals)
    reined = (plausible * logs).sum(axis=1) / plausible.sum(axis=1) - logs.mean(axis=1)
    least = 1e-3 * min(sizes.max(), 1.0) + 1e-300
    expected = np.exp(weights @ (np.log(np.maximum(sizes, least)) + reined)) * sizes.any()
    profile = weights @ [ratio(guess.by_period, guess.by_period.sum(), 0.0) for guess in guesses]

    shares = lessons.shares * plausible.mean(axis=1) * (sizes > 0) + 1e-300
    shares /= shares.sum()
    common = np.log1p(draws[:, 1, -1]).var() - shares @ logs.var(axis=1)  # what the members leave out
    by_system = _by_system(guesses, shares, expected, max(common, 0.0), lessons.widening)
    spread = float(np.sqrt(joint.sum(axis=0) @ spreads**2))
    return Pool(by_system, expected * ratio(profile, profile.sum(), 0.0), draws, weights, shares, spread)


def _by_system(
    guesses: Sequence[Guess], weights: np.ndarray, total: float, common: float, widening: float
) -> Moments:
    scales = ratio(total, [guess.means.sum() for guess in guesses], 0.0)[:, None]
    means = scales * [guess.means for guess in guesses]
    excess = scales**2 * [guess.variances - guess.means for guess in guesses]
    mean = weights @ means
    variance = mean + weights @ (np.maximum(excess, -means) + (means - mean) ** 2) + common * mean**2
    return Moments(mean, variance * widening)


def figures_of(pool: Pool, level: float) -> np.ndarray:
    """By system: expected, lower, upper and p_failure. A system that is the whole fleet has the fleet's."""
    count = pool.by_system
    figures = np.vstack([count.mean, interval(count, level), 1 - count.cdf(np.zeros(1))])
    if np.count_nonzero(count.mean) == 1:
        figures[1:3, count.mean > 0] = interval(Sampled(pool.draws[:, 1, -1:]), level)
    return figures

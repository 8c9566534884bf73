"""The partial likelihood, its derivatives, and its maximum."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .risk import Risk

_UNEQUAL = 1e8  # between risk sets' weights: past this a running sum keeps fewer than eight digits
_MOST_STEPS, _MOST_HALVINGS = 60, 30
_CLOSE = 1e-8  # twice the gain that a step promises. Newton's method squares it, so one more is enough.
_CLOSE_A_FAILURE = 1e-11  # if that is more: any closer, rounding would hide a coefficient that runs away
_STILL_MOVING = 0.01  # a step, in the log rate of some system, that gains nothing and so will never end


class Point:
    """The likelihood at some coefficients. `total` and `mean` are of each factor's risk set."""

    def __init__(self, risk: Risk, coefficients: np.ndarray) -> None:
        predictor = coefficients @ risk.x
        self.coefficients, self.shift = coefficients, (predictor.max() + predictor.min()) / 2
        predictor -= self.shift
        self.weight = np.exp(predictor) if risk.units is None else np.exp(predictor) * risk.units
        self.risk, self.total = risk, risk.by_factor(self.weight)
        if not _UNEQUAL * self.total.min() > max(self.total.max(), self.weight.max()):
            self.risk, self.total = risk.careful, risk.careful.by_factor(self.weight)
        self.loglik = float(risk.in_span @ predictor - risk.power @ np.log(self.total))

    @cached_property
    def step(self) -> np.ndarray:
        """What each factor adds to the baseline."""
        return self.risk.power / self.total

    @cached_property
    def mean(self) -> np.ndarray:
        """Of the covariates, by factors."""
        mean = np.empty((len(self.risk.x), len(self.total)))
        for own, x in zip(mean, self.risk.x, strict=True):
            np.divide(self.risk.by_factor(self.weight * x), self.total, out=own)
        return mean

    @cached_property
    def expected(self) -> np.ndarray:
        """Failures, by span."""
        return self.weight * self.risk.by_span(self.step)

    @cached_property
    def gradient(self) -> np.ndarray:
        return self.risk.x @ (self.risk.in_span - self.expected)

    @cached_property
    def information(self) -> np.ndarray:
        return self._spread(self.expected, self.risk.power)

    def weighted_information(self, emphasis: np.ndarray) -> np.ndarray:
        """With each factor's part multiplied by its `emphasis`."""
        return self._spread(self.accrued(emphasis), self.risk.power * emphasis)

    def _spread(self, expected: np.ndarray, power: np.ndarray) -> np.ndarray:
        return _products(self.risk.x, expected) - _products(self.mean, power)

    def accrued(self, values: np.ndarray) -> np.ndarray:
        """By span: a value for each factor, summed over the failures that were expected."""
        return self.weight * self.risk.by_span(self.step * values)

    def residual(self, values: np.ndarray) -> np.ndarray:
        """The same over the failures that were observed, less that."""
        return self.risk.at_failures(values) - self.accrued(values)

    @cached_property
    def contrast(self) -> np.ndarray:
        """Covariates by spans: how far each lies from its risk sets' means, over the failures expected."""
        return self._contrast(self.expected, self.mean)

    def _contrast(self, expected: np.ndarray, means: np.ndarray) -> np.ndarray:
        contrast = self.risk.x * expected
        for own, mean in zip(contrast, means, strict=True):
            own -= self.accrued(mean)
        return contrast

    def scores(self, emphasis: np.ndarray | None = None) -> np.ndarray:
        """Each system's share of the gradient: covariates by systems."""
        risk = self.risk
        if emphasis is None:
            failures, means, contrast = risk.in_span, self.mean, self.contrast
        else:
            failures, means = risk.at_failures(emphasis), self.mean * emphasis
            contrast = self._contrast(self.accrued(emphasis), means)
        rows = zip(risk.x, means, contrast, strict=True)
        return np.array(
            [risk.by_system(x * failures - risk.at_failures(mean) - own) for x, mean, own in rows]
        )


def _products(x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """x diag(weights) x', in pieces that stay in the processor's cache."""
    size = max(2**15 // len(x), 512)
    pieces = (slice(first, first + size) for first in range(0, len(weights), size))
    return sum(((x[:, each] * weights[each]) @ x[:, each].T for each in pieces), np.zeros((len(x), len(x))))


def inverse(information: np.ndarray) -> np.ndarray:
    """Whatever the covariates' units, and with nothing for a direction that has no information left."""
    size = np.sqrt(np.abs(np.diag(information)))
    sizes = np.outer(*[np.where(size > 0, size, 1.0)] * 2)
    return np.linalg.pinv(information / sizes, 1e-14, hermitian=True) / sizes


class Peak(NamedTuple):
    point: Point
    runaway: np.ndarray  # by coefficient: the likelihood rises for as long as it grows
    converged: bool


def climb(point: Point) -> Peak:
    """Newton's method. The log-likelihood is concave, so halving a step that overshoots is enough."""
    risk, close = point.risk, False
    tolerance = max(_CLOSE, _CLOSE_A_FAILURE * risk.amount.sum())
    for _ in range(_MOST_STEPS):
        step = inverse(point.information) @ point.gradient
        promise = step @ point.gradient
        if close or promise < _CLOSE**2 or (better := _stepped(risk, point, step)) is None:
            break
        point, close = better, promise < tolerance
    runaway = np.abs(step) * np.ptp(risk.x, axis=1) > _STILL_MOVING
    return Peak(point, runaway, bool(promise < tolerance))


def _stepped(risk: Risk, point: Point, step: np.ndarray) -> Point | None:
    floor = point.loglik - 1e-9 * abs(point.loglik)  # allows for rounding
    for halvings in range(_MOST_HALVINGS):
        with np.errstate(all="ignore"):
            trial = Point(risk, point.coefficients + step / 2**halvings)
            if floor <= trial.loglik < np.inf and np.isfinite(trial.information).all():
                return trial
    return None

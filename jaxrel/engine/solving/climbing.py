"""Drive Newton's method from the host, which compiles nothing and drops each problem as it finishes."""

from collections.abc import Callable
from itertools import count

import numpy as np

from .newton import Peaks, Problems, Rules, begun, taken, turn

# From points, and the numbers of their problems, to the values, gradients and Hessians.
Evaluate = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]


def climb(evaluate: Evaluate, z: np.ndarray, problems: Problems, rules: Rules) -> Peaks:
    """Maximise each column, from `z`."""
    live, climbers = np.arange(z.shape[1]), begun(problems, z)
    peaks = taken(climbers.now, live)
    with np.errstate(all="ignore"):
        for number in count():
            if problems.rivals is not None and np.diff(problems.rivals).all() and rules.hopeless == np.inf:
                problems = problems._replace(rivals=None)
            climbers = turn(problems, rules, climbers, evaluate(climbers.trial, live), number)
            if climbers.done.any():
                done, going = np.flatnonzero(climbers.done), np.flatnonzero(~climbers.done)
                for whole, part in zip(peaks, climbers.now, strict=True):
                    whole[..., live[done]] = part[..., done]
                if not len(going):
                    break
                live, climbers, problems = taken((live, climbers, problems), going)
    return peaks

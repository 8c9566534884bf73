"""The profile likelihood: the best that the other parameters can do with one held."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..engine.rows import Groups, Rows
from ..engine.search import Search
from ..engine.starts import Constraints
from ..engine.verdict import Cause
from ..errors import ModelError
from ..models.structure import Structure
from ..process.parameters import checked_values
from ..results import Result, check_choice, normal_quantile

if TYPE_CHECKING:
    from .fit import Fit

_NEAR_ONE = 1 - np.array([0.05, 0.02, 0.005, 0.001])  # shares of a finite range, where narrow peaks lie


@dataclass(frozen=True, eq=False, repr=False)
class Profile(Result):
    """`table` has, by the parameter's value, `loglik` and `deviance`: twice the drop from the fit's."""

    table: pd.DataFrame

    def plot(self, ax: Any = None) -> Any:
        from ..report.plots import profile

        return profile(self, ax=ax)

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        yield f"Profile likelihood of {self.table.index.name}. The 95% interval is where the deviance is below 3.84."
        yield self.table


class Profiler:
    def __init__(self, structure: Structure, rows: Rows, constraints: Constraints, name: str) -> None:
        self.name, self.constraints = name, constraints
        self.search = Search(structure, rows, self._holding(np.ones(1)))

    def _holding(self, values: np.ndarray) -> Constraints:
        return replace(self.constraints, fixed={**self.constraints.fixed, self.name: values})

    def __call__(self, groups: Groups, values: np.ndarray, params: np.ndarray) -> np.ndarray:
        """Each group's log-likelihood with the parameter at its value, climbing from `params`."""
        self.search.constraints = self._holding(values)
        start = np.array(np.broadcast_to(params, (len(params), len(values))))
        start[self.search.structure.names.index(self.name)] = values
        verdict = self.search.warm(groups, start).verdict
        return np.where(verdict.cause == Cause.NO_LIKELIHOOD, -np.inf, verdict.loglik)


def _deviance_of(fit: "Fit", name: str) -> Any:
    profiler = Profiler(fit.process._structure, fit._rows, fit._constraints, name)
    everyone = Groups.equal(1, fit._rows.n_systems)
    return lambda values: (
        2
        * (
            fit.loglik
            - profiler(everyone.take(np.zeros(len(values), int)), values, fit.process._values[:, None])
        )
    )


def profile_interval(fit: "Fit", name: str, level: float) -> np.ndarray:
    """The outermost values that the likelihood ratio does not reject; an end of the range if it never does."""
    structure, critical, deviance = fit.process._structure, normal_quantile(level), _deviance_of(fit, name)
    at = structure.names.index(name)
    link, unlink = (np.log, np.exp) if structure.positive[at] else (np.asarray, np.asarray)
    estimate, stderr = fit.process._values[at], np.sqrt(fit._cov[at, at])
    with np.errstate(divide="ignore"):
        centre, limits = float(link(estimate)), link(fit._ranges[:, at])
    step = stderr / estimate if structure.positive[at] else stderr
    step = min(step if step > 0 else 2 / np.sqrt(fit._n_failures), 1.0 if structure.positive[at] else np.inf)
    points, roots = np.array([centre]), np.zeros(1)

    def add(new: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        new = np.setdiff1d(np.clip(new, *limits), points)
        found = np.sqrt(np.maximum(deviance(unlink(new)), 0)) if len(new) else new
        order = np.argsort(np.append(points, new))
        return np.append(points, new)[order], np.append(roots, found)[order]

    grid = centre + critical * step * np.array([-1.2, -0.9, 0.9, 1.2])
    if not structure.positive[at] and np.isfinite(width := limits[1] - limits[0]) and step > 0.01 * width:
        grid = np.r_[grid, limits[0] + width * np.r_[np.linspace(0, 1, 11), _NEAR_ONE]]
    points, roots = add(grid)
    for factor in 2.0 ** np.arange(1, 8):
        if not (
            sides := [side for side in (0, -1) if roots[side] < critical and points[side] != limits[side]]
        ):
            break
        points, roots = add(
            centre
            + np.clip(
                critical * step * factor * np.where(np.array(sides) < 0, 1, -1),
                *([-200, 200] if structure.positive[at] else [-np.inf, np.inf]),
            )
        )

    def crossings() -> Iterator[tuple[float, bool]]:
        inside = np.flatnonzero(roots <= critical)
        for side, inner, outer in (0, inside[0], inside[0] - 1), (1, inside[-1], inside[-1] + 1):
            if not 0 <= outer < len(points):
                yield limits[side], True
                continue
            # The root of the deviance is nearly straight.
            share = (
                (critical - roots[inner]) / (roots[outer] - roots[inner])
                if np.isfinite(roots[outer])
                else 0.5
            )
            miss, gap = np.abs(roots[[inner, outer]] - critical).min(), points[outer] - points[inner]
            done = miss < 2e-4 or abs(gap) < 1e-5 * step
            yield points[inner] + gap * (share if done or miss < 0.1 else np.clip(share, 0.15, 0.85)), done

    for _ in range(25):
        if not (wanted := [point for point, done in crossings() if not done]):
            break
        points, roots = add(np.array(wanted))
    return unlink(np.array([point for point, _ in crossings()]))


def profile(fit: "Fit", name: str, values: Sequence[float] | None) -> Profile:
    fit._check_usable()
    structure = fit.process._structure
    at = structure.names.index(check_choice(name, "parameter", structure.names))
    if values is None and name in fit._constraints.fixed:
        raise ModelError(f"{name} was fixed. Give the values to try.")
    if values is None:
        estimate, positive = fit.process._values[at], structure.positive[at]
        near = (
            estimate * np.array([1e-3, 1e3])
            if positive
            else estimate + np.array([-100, 100]) * max(abs(estimate), 1)
        )
        ends = np.clip(profile_interval(fit, name, 0.999), *near)
        grid = np.union1d((np.geomspace if positive else np.linspace)(*ends, 41), estimate)
    else:
        grid = np.array(
            [
                checked_values(structure, {name: v}, "values", fit._constraints.bounds)[name]
                for v in np.ravel(values)
            ]
        )
    deviance = _deviance_of(fit, name)(grid)
    return Profile(
        pd.DataFrame({"loglik": fit.loglik - deviance / 2, "deviance": deviance}, pd.Index(grid, name=name))
    )

"""Covariates as arrays. Only the columns that change within a system are kept for every row."""

from dataclasses import dataclass, replace

import numpy as np

from ..exchange import total


@dataclass(frozen=True, eq=False)
class Covariates:
    steady: np.ndarray  # a row a system; 0 in the columns that change
    changing: tuple[int, ...]  # those columns
    path: np.ndarray  # their values, a row a row
    # Over the rows of the fleet that these were first read from:
    mean: np.ndarray
    covariance: np.ndarray

    @staticmethod
    def of(
        steady: np.ndarray, changing: list[int], path: np.ndarray, offsets: np.ndarray, sharded: bool
    ) -> "Covariates":
        lengths = np.diff(offsets).astype(float)
        sums = lengths @ steady
        sums[changing] = np.ones(len(path)) @ path
        n_rows = total(offsets[-1], sharded)
        mean = total(sums, sharded) / n_rows
        by_system, by_row = _less(steady, changing, path, mean)
        cross = by_system.T @ np.add.reduceat(by_row, offsets[:-1])
        by_system *= np.sqrt(lengths)[:, None]
        products = by_system.T @ by_system
        products[:, changing], products[changing] = cross, cross.T
        products[np.ix_(changing, changing)] = by_row.T @ by_row
        covariance = total(products, sharded) / n_rows
        differs = np.diag(covariance) > (1e-11 * mean) ** 2  # by more than rounding
        return Covariates(steady, tuple(changing), path, mean, covariance * np.outer(differs, differs))

    @property
    def spread(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance))

    def less(self, centre: np.ndarray) -> "Covariates":
        steady, path = _less(self.steady, list(self.changing), self.path, centre)
        return replace(self, steady=steady, path=path, mean=self.mean - centre)

    def take(self, rows: np.ndarray, systems: np.ndarray) -> "Covariates":
        """`rows` come from `systems`."""
        return replace(self, steady=self.steady[systems], path=self.path[rows])

    def predictor(self, coefficients: np.ndarray, rows: np.ndarray, systems: np.ndarray) -> np.ndarray:
        """At each of `rows`, given beside the system that it belongs to."""
        return (self.steady @ coefficients)[systems] + self.path[rows] @ coefficients[list(self.changing)]

    def extreme(self, how: np.ufunc, offsets: np.ndarray) -> np.ndarray:
        """Each system's least or greatest values."""
        values = self.steady.copy()
        values[:, self.changing] = how.reduceat(self.path, offsets[:-1])
        return values


def _less(
    steady: np.ndarray, changing: list[int], path: np.ndarray, centre: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    steady = steady - centre
    steady[:, changing] = 0.0
    return steady, path - centre[changing]

"""The Anderson-Darling statistic for uniformity, and its large-sample tail."""

import numpy as np


def statistic(positions: np.ndarray) -> float:
    """For positions strictly between 0 and 1."""
    ordered, n = np.sort(positions), len(positions)
    return float(-n - np.arange(1, 2 * n, 2) @ (np.log(ordered) + np.log1p(-ordered[::-1])) / n)


def upper_tail(value: float) -> float:
    """The p-value, by Smirnov's series for a sum of chi-squares with weights 1 / (j (j + 1)).

    Term k integrates between the roots j (j + 1), for j = 2k - 1 and 2k, of the determinant
    -cos(pi sqrt(1/4 + y)) / (pi y). Chebyshev nodes handle the singularity at each end.
    """
    if value < 0.02:  # the p-value rounds to 1 here; for larger values 40 terms are enough
        return 1.0
    k, angle = np.arange(1, 41)[:, None], (np.arange(200) + 0.5) * np.pi / 200
    y = 4 * k**2 + 2 * k * np.cos(angle)
    integrand = (
        2
        * k
        * np.sin(angle)
        * np.exp(-value * y / 2)
        / np.sqrt(y * np.cos(np.pi * np.sqrt(0.25 + y)) / np.pi)
    )
    return float(np.clip(((-1.0) ** (k + 1) * integrand).mean(axis=1).sum(), 0, 1))

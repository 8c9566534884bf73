"""How to compute a forecast: the method, and as many draws and paths as about a second buys."""

from typing import Any

import numpy as np
import pandas as pd

from ...engine.solving.space import logged
from ...errors import ModelError
from ...models.structure import Structure
from ..futures import simulated
from ..outlook import Outlook
from ..uncertainty import WEIGHTED_FROM, Uncertainty
from .methods import MOST_PATHS, ByFewPaths, ByFormula, ByFormulaOnce, ByPaths, Prediction

_EVENTS, _ROWS = 3e6, 2e6  # simulated, and replayed
_FEWEST_PATHS = 8
_ENOUGH_PATHS = 1000  # to read a 2.5% tail off them
_VAST = 20_000  # systems, and rows of data
_MOST_VECTORS, _FEW_VECTORS = 4000, 64


def prediction_of(
    outlook: Outlook,
    ends: np.ndarray,
    uncertainty: Uncertainty | None,
    draws: pd.DataFrame | None,
    paths: int | None,
    seed: int,
) -> tuple[Prediction, list[str]]:
    """The method that suits the model and the fleet's size, and what to know about it."""
    structure, n = outlook.process.structure, len(outlook.systems)
    paths = paths or int(np.clip(_EVENTS / n / _events_each(outlook, ends), _FEWEST_PATHS, MOST_PATHS))
    many = paths >= _ENOUGH_PATHS
    rows = max(len(outlook.history.gap) if outlook.history else n, uncertainty.rows if uncertainty else 0)
    wanted = int(min(paths // 2 if many else _FEW_VECTORS, _MOST_VECTORS, _ROWS / rows))

    vectors, notes = outlook.estimate, []
    if draws is not None:
        vectors = _vectors_of(draws, structure, max(wanted, _FEW_VECTORS))
    elif uncertainty is not None:
        vectors, notes = uncertainty.draws(wanted, np.random.default_rng(seed)), list(uncertainty.notes)

    skewed = vectors.shape[1] >= WEIGHTED_FROM or any(
        not each.traits.gamma for each in structure.blocks_of("frailty")
    )
    if outlook.is_exact and uncertainty is not None and min(n, uncertainty.rows) >= _VAST and not many:
        return ByFormulaOnce(outlook, ends, vectors, 1, seed), notes
    if outlook.is_exact and not (many and skewed):
        return ByFormula(outlook, ends, vectors, vectors.shape[1], seed), notes
    if many:
        return ByPaths(outlook, ends, vectors, paths, seed), notes
    notes.append(
        f"Each system's figures come from {paths} simulated futures and are rough; paths= sets more."
    )
    return ByFewPaths(outlook, ends, vectors, paths, seed), notes


def _vectors_of(draws: Any, structure: Structure, most: int) -> np.ndarray:
    names = list(structure.names)
    usable = isinstance(draws, pd.DataFrame) and set(names) <= set(draws)
    values = draws[names].apply(pd.to_numeric, errors="coerce").dropna() if usable else ()
    if not len(values):
        raise ModelError(
            f"draws must be a DataFrame of numbers, a row a draw, with columns {', '.join(names)}."
        )
    vectors = np.array(values, float)[:: -(-len(values) // most)].T
    if not (np.isfinite(vectors).all() and (vectors[structure.positive] > 0).all()):
        raise ModelError("draws must be finite, and positive for the parameters that are.")
    return logged(structure, vectors)


def _events_each(outlook: Outlook, ends: np.ndarray) -> float:
    """About how many steps one path takes, from a trial on a few systems."""
    few = np.unique(np.linspace(0, len(outlook.systems) - 1, 64).astype(int))
    listed = np.diff(outlook.pm.offsets)[few] * (outlook.pm.nth(few, 0) < ends[-1, few])
    steps = len(ends) + np.mean(listed + ends[-1, few] / outlook.pm.interval[few])
    if outlook.is_exact:
        return float(steps)
    now = outlook.present(outlook.estimate, few)
    trial = simulated(outlook, outlook.estimate, now, few, ends[-1:, few], np.ones((1, len(few))), 0)
    return float(steps + trial.failures.mean())

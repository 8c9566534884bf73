"""The failures that were to be expected of a row, where its system might have retired."""

import numpy as np

from ...engine.kernels.lives import Lives
from ...engine.packing.record import record_of
from ...engine.packing.rows import Rows
from ...events import END
from ...models.structure import Structure
from ...ragged import running_sum, shifted

_STEPS = 3  # in which a row's exposure and its hazard of retirement are taken to grow together


def hazards_by_row(structure: Structure, rows: Rows, z: np.ndarray) -> tuple[Lives, np.ndarray, np.ndarray]:
    """The cumulative hazard of retirement at each row's start and end. `z` comes from `vectors_by_row`."""
    assert rows.inputs
    lives = Lives(structure, z, np.exp(structure.retirement_predictor(z, rows.inputs.values.T)))
    after = lives.hazard(running_sum(rows.gap, rows.offsets))[0]
    return lives, shifted(after, rows.offsets, 0.0), after


def among_survivors(
    structure: Structure,
    rows: Rows,
    z: np.ndarray,
    seen: np.ndarray,
    exposed: np.ndarray,
    exposure: np.ndarray,
) -> np.ndarray:
    """Under a shared frailty, of which a long life tells. `seen` and `exposed` are those before the row."""
    lives, before, after = hazards_by_row(structure, rows, z)
    total = np.zeros(len(exposure))
    for step in range(_STEPS):
        hazard = before + (after - before) * (step + 0.5) / _STEPS
        start, stop = (
            lives.log_mean(seen, exposed + exposure * at / _STEPS, hazard) for at in (step, step + 1)
        )
        total += start - stop
    return total


def frailty_of_survivors(
    lives: Lives,
    failures: np.ndarray,
    exposure: np.ndarray,
    hazard: np.ndarray,
    more: int = 1,
    retired: np.ndarray | float = 0.0,
) -> np.ndarray:
    """E[Z ** more], given a history and the life that went with it."""
    after, before = (lives.log_mean(failures + n, exposure, hazard, retired) for n in (more, 0))
    return np.exp(after - before)


def frailty_moments(
    structure: Structure, rows: Rows, z: np.ndarray, exposure: np.ndarray
) -> list[np.ndarray]:
    """By system: the mean of its frailty, and of the square."""
    lives, (_, end, retired) = Lives.of(structure, z[:, None], rows.system_inputs), record_of(rows)
    hazard = lives.hazard(end)[0]
    return [frailty_of_survivors(lives, rows.failures, exposure, hazard, n, retired * 1.0) for n in (1, 2)]


def unless_gone(structure: Structure, rows: Rows, z: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Under silent retirement, from what was `expected` of a system that is known to run.

    The longer a system is silent, the less is expected of it. Within a row, its failures and its hazard of
    retirement are taken to keep in proportion.
    """
    from scipy import special  # slow to import, and a plain fit needs none of it

    _, before, after = hazards_by_row(structure, rows, z)
    hazard = np.maximum(after - before, 0.0)
    either = np.clip(expected + hazard, 0.0, 700.0)
    # A silence runs over several rows only where its `end` row has been cut into pieces.
    offsets = np.append(np.flatnonzero(shifted(rows.kind != END, rows.offsets, True)), len(expected))
    passed = running_sum(either, offsets)
    left = hazard * special.exprel(-either) * np.exp(either - passed)
    quiet = -np.log(np.maximum(running_sum(left, offsets) + np.exp(-passed), 1e-300))
    return np.maximum(quiet - shifted(quiet, offsets, 0.0), 0.0)

"""Why a simulated history cannot go on."""

from enum import IntEnum

import numpy as np

from ...errors import ModelError

MOST_FAILURES = 10**7  # of one system


class Trouble(IntEnum):
    NONE = 0
    NEGATIVE = 1
    EXPLODED = 2
    ENDLESS = 3
    TOO_MANY = 4


TROUBLES = {
    Trouble.NEGATIVE: "the intensity turns negative: repairs took off more than the falling baseline has "
    "left. Use an ARA effect, a baseline that does not fall, or a shorter horizon",
    Trouble.EXPLODED: f"the process explodes: a system passes {MOST_FAILURES:,} failures, or fails "
    "infinitely often in a finite time. Use a shorter horizon, or check the parameters and their units",
    Trouble.ENDLESS: "the intensity dies away, so a system may never reach its count of failures. "
    "End observation at a time as well",
    Trouble.TOO_MANY: "a system fails too often to be simulated, so the process explodes or the time is far "
    "too long for it. Use a shorter horizon, or check the parameters and their units",
}


def refuse_trouble(trouble: np.ndarray, work: str) -> None:
    if trouble.any():
        raise ModelError(f"Cannot {work}: {TROUBLES[Trouble(trouble[trouble > 0][0])]}.")

"""Where rows came from, so that an error can point at them."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError


@dataclass(frozen=True, eq=False)
class Origin:
    """The source's name and its label for each row: a file's line numbers, or a DataFrame's index."""

    name: str
    labels: pd.Index
    noun: str = "row"
    parts: tuple[tuple[int, str], ...] = ()  # of several files: the rows before each, and its name

    def take(self, rows: np.ndarray) -> "Origin":
        return replace(self, labels=self.labels[rows])

    def place(self, bad: np.ndarray) -> str:
        """`log.csv, lines 3, 8`, for a mask over the rows."""
        labels = self.labels[bad].unique()
        shown = ", ".join(self._spell(label) for label in labels[:5])
        more = f" and {len(labels) - 5:,} more" if len(labels) > 5 else ""
        return f"{self.name}, {self.noun}{'s' if len(labels) > 1 else ''} {shown}{more}"

    def refuse(self, bad: np.ndarray, problem: str) -> None:
        """Raise if any row is bad. `problem` gives the cause and the fix."""
        if bad.any():
            raise DataError(f"{self.place(bad)}: {problem}")

    def _spell(self, label: Any) -> str:
        if not self.parts or isinstance(label, str):
            return str(label)
        before, name = self.parts[bisect_left(self.parts, (label, "")) - 1]
        return f"{label - before} of {name}"

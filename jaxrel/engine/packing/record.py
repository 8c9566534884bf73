"""What a model of retirement reads of each system's life, as its last inputs."""

from dataclasses import replace

import numpy as np

from ...events import START
from ...models.inputs import RECORD
from .rows import Rows


def with_record(rows: Rows, retired: np.ndarray | None) -> Rows:
    """Fills in `RECORD` from the rows themselves, in place. `retired` is by system."""
    assert rows.inputs
    heads = rows.offsets[:-1]
    entry = np.where(rows.kind[heads] == START, rows.gap[heads], 0.0)
    record = entry, rows.by_system(rows.gap), np.zeros(len(heads)) if retired is None else retired
    rows.inputs.values[:, -len(RECORD) :] = np.repeat(np.column_stack(record), rows.lengths, axis=0)
    return replace(rows, inputs=replace(rows.inputs, has_record=True))


def record_of(rows: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By system: the ages at entry and at the end, and whether that end was a recorded retirement."""
    assert rows.inputs and rows.inputs.has_record
    entry, end, retired = rows.inputs.values[rows.offsets[:-1], -len(RECORD) :].T
    return entry, end, retired > 0

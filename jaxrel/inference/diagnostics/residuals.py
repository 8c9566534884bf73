"""What a fitted process expected of each stretch of history, against what happened."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...data.fleet import Fleet
from ...engine.kernels.curves import log_frailty_mean
from ...engine.packing.rows import Rows
from ...errors import ModelError
from ...events import COUNT, END, FAILURE, READING, START
from ...models.learning import learnt_frailty, learnt_moments
from ...models.structure import Structure
from ...process.parameterised import Parameterised
from ...ragged import expand, offsets_of, running_sum
from ...results import check_choice, check_whole
from .leaving import among_survivors, frailty_moments, frailty_of_survivors, hazards_by_row, unless_gone
from .retirements import chance_running


def failures_by_row(rows: Rows) -> np.ndarray:
    return (rows.kind == FAILURE).astype(float) if rows.count is None else rows.count


def vectors_by_row(structure: Structure, rows: Rows, z: np.ndarray) -> np.ndarray:
    """`z`, with a column for each row if the frailty's or retirement's parameters follow a formula."""
    varies = structure.varies("frailty", "retirement")
    return structure.resolved(z, rows.inputs.values.T) if rows.inputs and varies else z


def compensator(structure: Structure, rows: Rows, exposure: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The failures that each row was expected to bring, knowing only the rows before it.

    `z` comes from `vectors_by_row`.
    """
    expected = _while_running(structure, rows, exposure, z)
    return unless_gone(structure, rows, z, expected) if structure.is_silent else expected


def frailty_so_far(
    structure: Structure, rows: Rows, z: np.ndarray, seen: np.ndarray, exposed: np.ndarray
) -> np.ndarray:
    """By row, its mean given these failures and this exposure, for a system that ran to the row's end."""
    if not structure.shares_frailty:
        return np.exp(log_frailty_mean(structure, seen, exposed, z, 1))
    lives, _, hazard = hazards_by_row(structure, rows, z)
    return frailty_of_survivors(lives, seen, exposed, hazard)


def _while_running(structure: Structure, rows: Rows, exposure: np.ndarray, z: np.ndarray) -> np.ndarray:
    if structure.frailty is None:
        return exposure
    failures = failures_by_row(rows)
    seen, exposed = (np.maximum(running_sum(each, rows.offsets) - each, 0) for each in (failures, exposure))
    if rows.count is None and structure.shares_frailty:
        return among_survivors(structure, rows, z, seen, exposed, exposure)
    if rows.count is None:
        return -log_frailty_mean(structure, seen, exposed, z, 0, exposure)
    # Nothing is learnt at a PM inside a counted interval: its rows take the frailty as known at its start.
    opens = np.append(True, rows.kind[:-1] == COUNT)
    opens[rows.offsets[:-1]] = True
    first = np.maximum.accumulate(np.where(opens, np.arange(len(opens)), 0))
    return exposure * frailty_so_far(structure, rows, z, seen, exposed[first])


def expected_by_row(process: Parameterised, rows: Rows) -> np.ndarray:
    structure, replay = process.structure, process.replay(rows, by_row=True)
    assert replay.by_row is not None
    z = vectors_by_row(structure, rows, process.z[:, None])
    expected, last = compensator(structure, rows, replay.by_row, z), rows.offsets[1:] - 1
    if structure.is_silent and np.count_nonzero(rows.kind == END) == np.count_nonzero(rows.kind[last] == END):
        # A last silence can be long, and the likelihood has its exact chance.
        _, before, after = hazards_by_row(structure, rows, z)
        exact = (_while_running(structure, rows, replay.by_row, z) + after - before)[
            last
        ] + replay.log_running
        expected[last] = np.where(replay.log_running < 0, np.maximum(exact, 0.0), expected[last])
    return expected


class Spells(NamedTuple):
    """The stretches that end at a failure, a count or a system's last row."""

    row: np.ndarray
    expected: np.ndarray
    observed: np.ndarray


def spells(rows: Rows, expected: np.ndarray) -> Spells:
    closes = rows.kind == (FAILURE if rows.count is None else COUNT)
    closes[rows.offsets[1:] - 1] = True
    row = np.flatnonzero(closes)
    return Spells(row, np.add.reduceat(expected, np.append(0, row[:-1] + 1)), failures_by_row(rows)[row])


def squared_distances(process: Parameterised, rows: Rows) -> float:
    gaps = running_sum(expected_by_row(process, rows) - failures_by_row(rows), rows.offsets)
    squares = np.where((rows.kind == FAILURE) | (rows.kind == COUNT), gaps**2, 0.0)
    return float(rows.weighted(rows.by_system(squares)).sum())


def table(process: Parameterised, fleet: Fleet, rows: Rows, kind: str) -> pd.DataFrame:
    if check_choice(kind, "kind", ("rescaled", "martingale")) == "rescaled" and rows.count is not None:
        raise ModelError("Counts have no gaps between failures to rescale. Use kind='martingale'.")
    by_row = expected_by_row(process, rows)
    if kind == "martingale" and rows.count is None:
        return _differences(pd.DataFrame(index=fleet.systems), rows.failures, rows.by_system(by_row))
    row, expected, observed = spells(rows, by_row)
    frame = pd.DataFrame({"system": fleet.systems[fleet.owner[row]], "time": fleet.time[row]})
    if rows.count is None:
        return frame.assign(residual=expected, censored=observed == 0)
    return _differences(frame, observed.astype(int), expected)[rows.kind[row] == COUNT].reset_index(drop=True)


def _differences(frame: pd.DataFrame, observed: np.ndarray, expected: np.ndarray) -> pd.DataFrame:
    return frame.assign(observed=observed, expected=expected, residual=observed - expected)


def frailties(process: Parameterised, rows: Rows, others: tuple[Any, Any] = (0, 0.0)) -> pd.DataFrame:
    """`others` are the failures and the exposure of other modes that share the frailty."""
    structure = process.structure
    if structure.frailty is None and not learnt_frailty(structure):
        raise ModelError(
            "The model has no frailty. Give frailty='gamma' to Model, or see jaxrel.heterogeneity."
        )
    failures, replay = (rows.failures + others[0]).astype(int), process.replay(rows)
    replay = replay._replace(exposure=replay.exposure + others[1])
    z = structure.resolved(process.z[:, None], rows.system_inputs)
    if structure.shares_frailty:
        mean, square = frailty_moments(structure, rows, process.z, replay.exposure)
        exposure, variance = replay.exposure, square - mean**2
    elif structure.frailty:
        mean, square = (np.exp(log_frailty_mean(structure, failures, replay.exposure, z, n)) for n in (1, 2))
        exposure, variance = replay.exposure, square - mean**2
    else:
        exposure, mean, variance = learnt_moments(structure, z, replay.condition)
    stderr = np.sqrt(np.maximum(variance, 0))
    table = pd.DataFrame({"failures": failures, "expected": exposure, "frailty": mean, "stderr": stderr})
    return table.assign(running=chance_running(process, rows)) if structure.is_silent else table


def fitted_mcf(process: Parameterised, fleet: Fleet, rows: Rows, points: int) -> pd.DataFrame:
    """Failures, and the compensator, over the mean number of systems at risk in each band of age."""
    edges = np.linspace(0, fleet.end_time.max(), check_whole(points, "points", 1, 10_000) + 1)
    sums = np.zeros((3, points))
    for systems in np.array_split(np.arange(rows.n_systems), 1 + rows.n_systems * points // 2**20):
        own = slice(rows.offsets[systems[0]], rows.offsets[systems[-1] + 1])
        units = fleet.units[own] if fleet.units is not None and fleet.is_pooled else None
        sums += _by_band(process, rows.select(systems), fleet.time[own], edges, units)
    at_risk = np.where(sums[2] > 0, sums[2] / np.diff(edges), np.inf)
    curves = np.cumsum(np.pad(sums[:2] / at_risk, [(0, 0), (1, 0)]), axis=1)
    return pd.DataFrame(curves.T, pd.Index(edges, name="time"), ["observed", "fitted"])


def _by_band(
    process: Parameterised, rows: Rows, stop: np.ndarray, edges: np.ndarray, units: np.ndarray | None
) -> np.ndarray:
    """Failures, expected failures and observed time in each band. `stop` is each row's age."""
    structure, start, n_bands = process.structure, stop - rows.gap, len(edges) - 1
    first = np.clip(np.searchsorted(edges, start, "right") - 1, 0, n_bands - 1)
    last = np.maximum(np.searchsorted(edges, stop) - 1, first)
    # A piece for each row in each band that it touches.
    touched = last - first + 1
    row, band = np.repeat(np.arange(len(stop)), touched), expand(first, touched)
    gap = np.maximum(np.minimum(stop[row], edges[band + 1]) - np.maximum(start[row], edges[band]), 0)
    closes, observed = band == last[row], rows.kind[row] != START
    if rows.count is None and (structure.rate_from == "current" or not structure.uses_usage):
        pieces = rows.with_rows(row, offsets_of(rows.by_system(touched)), np.arange(rows.n_systems))
        cut = END if structure.is_silent else READING  # a reading would show that the system was running
        pieces = replace(pieces, gap=gap, kind=np.where(closes | ~observed, pieces.kind, cut))
        failures, expected = failures_by_row(pieces), expected_by_row(process, pieces)
    else:
        # Cutting these rows would change their meaning, so each is spread evenly over its time.
        share = np.divide(gap, rows.gap[row], out=np.ones(len(row)), where=rows.gap[row] > 0)
        failures = failures_by_row(rows)[row] * (closes if rows.count is None else share)
        expected = expected_by_row(process, rows)[row] * share
    at_risk = observed if units is None else observed * units[row]
    weight = 1.0 if rows.weight is None else np.repeat(rows.weight, rows.lengths)[row]
    return np.array(
        [np.bincount(band, each * weight, n_bands) for each in (failures, expected, gap * at_risk)]
    )


def exponential_quantiles(rescaled: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The rescaled times between failures in rising order, and their unit exponential quantiles.

    Each record's last, unfinished gap counts as censored: leaving it out would make the gaps look short.
    """
    table = rescaled.sort_values(["residual", "censored"])
    seen = ~table["censored"].to_numpy()
    quantile = np.cumsum(seen / np.arange(len(seen), 0, -1))  # Nelson-Aalen
    return table["residual"].to_numpy()[seen], quantile[seen]

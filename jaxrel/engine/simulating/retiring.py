"""Systems that may retire: their frailty, the age at which they leave, and their histories up to it."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...events import COUNT, END, START
from ...models.passage import FOREVER
from ...models.structure import Structure
from ...ragged import offsets_of, shifted
from ..kernels.lives import Lives
from ..packing.record import record_of
from ..packing.rows import Rows
from .frailties import drawn_frailty

if TYPE_CHECKING:
    from .fleets import Design, Histories

_TRIES = 200  # of rejection sampling; after them the best of the draws is taken, by its likelihood
_BEYOND = 3.0  # times the greatest age: how long systems would be watched that outlive every unretired one


def surviving_frailty(
    lives: Lives, rng: np.random.Generator, failures: np.ndarray, exposure: np.ndarray, hazard: np.ndarray
) -> np.ndarray:
    """One for each history of a system that has come through this cumulative hazard of retirement."""
    structure, shape = lives.structure, failures.shape
    if structure.frailty is None:
        return np.ones(shape)
    if np.all(lives.power == 1):
        return drawn_frailty(structure, rng, failures, exposure + hazard, lives.z)
    if not (np.any(lives.power) and hazard.any()):
        return drawn_frailty(structure, rng, failures, exposure, lives.z)
    z = np.broadcast_to(lives.z, (len(lives.z), *shape)).reshape(len(lives.z), -1)
    failures, exposure, hazard, power = (
        np.broadcast_to(each, shape).ravel() for each in (failures, exposure, hazard, lives.power)
    )
    drawn, best, waiting = np.ones(len(power)), np.full(len(power), -np.inf), np.arange(len(power))
    for _ in range(_TRIES):
        trial = drawn_frailty(structure, rng, failures[waiting], exposure[waiting], z[:, waiting])
        risk = hazard[waiting] * np.maximum(trial, 1e-30) ** power[waiting]
        kept, score = rng.standard_exponential(len(risk)) >= risk, rng.gumbel(size=len(risk)) - risk
        drawn[waiting] = np.where(kept | (score > best[waiting]), trial, drawn[waiting])
        best[waiting] = np.maximum(score, best[waiting])
        if not len(waiting := waiting[~kept]):
            break
    return drawn.reshape(shape)


def drawn_lives(
    structure: Structure, z: np.ndarray, template: Rows, rngs: list[np.random.Generator]
) -> tuple[np.ndarray, np.ndarray]:
    """By replicate and system: the frailty and the age of retirement, given that it lived to be observed."""
    lives, entry = Lives.of(structure, z[:, None], template.system_inputs), record_of(template)[0]
    nothing, hazard = np.zeros(len(entry)), lives.hazard(entry)[0]
    frailty = np.array([surviving_frailty(lives, rng, nothing, nothing, hazard) for rng in rngs])
    uniform = np.array([1 - rng.random(len(entry)) for rng in rngs])
    return frailty, lives.drawn_age(entry, frailty, uniform)


def without_retirements(structure: Structure, template: Rows, design: "Design") -> "Design":
    """How long each system would have been watched, had it not retired.

    Silent retirement needs an end that does not wait for a failure. After a recorded one the end is
    unknown, and is taken from the systems that were watched for longer.
    """
    _, end, retired = record_of(template)
    freed = design.span >= FOREVER if structure.is_silent else retired
    end = end if structure.is_silent else _ends_of_watch(end, retired)
    gap, kind, last = design.gap.copy(), design.kind.copy(), design.offsets[1:][freed] - 1
    gap[last] = np.maximum(end[freed] - design.begin[last], 0.0)
    kind[last] = END if template.count is None else COUNT
    return replace(design, gap=gap, kind=kind, stop_after=np.where(freed, np.inf, design.stop_after))


def _ends_of_watch(end: np.ndarray, retired: np.ndarray) -> np.ndarray:
    """Spread over the Kaplan-Meier curve of the ends that were not retirements, beyond each system's own."""
    order = np.lexsort((~retired, end))
    watched, left = np.empty(len(end)), np.cumprod(1 - ~retired[order] / np.arange(len(end), 0, -1))
    shares = np.arange(1, len(end) + 1) * (5**0.5 - 1) / 2 % 1  # the golden ratio's multiples spread evenly
    watched[order] = np.append(end[order], _BEYOND * end.max())[np.searchsorted(-left, -left * shares)]
    return np.where(retired, watched, end)


def cut_short(
    structure: Structure, template: Rows, histories: "Histories", leaves: np.ndarray
) -> "Histories":
    """Without the rows after each retirement. A silent one keeps its `end`, and a recorded one moves it."""
    offsets, begin = histories.offsets, histories.design.begin[histories.stretch]
    owner, time = np.repeat(np.arange(len(leaves)), np.diff(offsets)), begin + histories.elapsed
    late = time > leaves[owner]
    gone, last = late[offsets[1:] - 1], offsets[1:] - 1
    closes = last[gone] if structure.is_silent else np.flatnonzero(late & ~shifted(late, offsets, False))
    kept = ~late
    kept[closes] = True
    gap, elapsed, kind = histories.gap.copy(), histories.elapsed.copy(), histories.kind.copy()
    stop = time[closes] if structure.is_silent else leaves[gone]
    gap[closes] = stop - np.maximum.reduceat(np.where(late, 0.0, time), offsets[:-1])[gone]
    elapsed[closes], count = stop - begin[closes], histories.count
    unseen = (kind[closes] == START) & (not structure.is_silent)
    kind[closes] = np.where(unseen, START, END if count is None else COUNT)
    if count is not None:  # the count that was due to close the interval
        count = count.copy()
        count[closes] = np.add.reduceat(count * late, offsets[:-1])[gone]
    retired = np.resize(record_of(template)[2], len(gone)) & ~gone if structure.is_silent else gone
    return replace(
        histories,
        offsets=offsets_of(np.bincount(owner[kept])),
        stretch=histories.stretch[kept],
        gap=gap[kept],
        elapsed=elapsed[kept],
        kind=kind[kept],
        count=None if count is None else count[kept],
        retired=retired,
    )

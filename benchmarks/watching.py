"""Watch the engine's kernels from outside: their time, the host's waits, and the turns of their loops."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from unittest.mock import patch

import jax
import numpy as np

from jaxrel.engine.compiling import compiled

_run, _while, _fori = compiled.run, jax.lax.while_loop, jax.lax.fori_loop


def share_outside(work: Callable[[], Any], clock: Callable[[], float]) -> float:
    """Of the work's time, that in which no kernel runs. Each launch counts as outside, at an empty one's."""
    spans = []

    def timed(*args: Any) -> Any:
        began, result = clock(), jax.block_until_ready(_run(*args))
        spans.append((began, clock()))
        return result

    empty = jax.jit(lambda x: x)
    empty(np.zeros(1))
    began = clock()
    for _ in range(200):
        empty(np.zeros(1)).block_until_ready()
    launch, began = (clock() - began) / 200, clock()
    with patch.object(compiled, "run", timed):
        work()
    whole, (starts, stops) = clock() - began, np.array(sorted(spans)).T
    covered = np.maximum.accumulate(stops)
    inside = (covered - np.maximum(starts, np.append(began, covered[:-1]))).sum()
    return float(1 - (inside - launch * len(spans)) / whole)


@dataclass
class Counts:
    round_trips: int = 0  # the host reads a result, with a launch since it last did
    conditions: int = 0  # of loops whose length the compiler does not know
    likelihood_conditions: int = 0
    rows: int = 0  # that the likelihood's lanes pass through
    lane_steps: int = 0
    launched: bool = False


@dataclass(frozen=True)
class Result:
    """Stands in for a kernel's result, to see when the host reads it."""

    array: Any
    counts: Counts

    def __array__(self, *args: Any, **options: Any) -> np.ndarray:
        self.counts.round_trips += self.counts.launched
        self.counts.launched = False
        return np.array(self.array)

    def __int__(self) -> int:
        return int(np.asarray(self))

    def __len__(self) -> int:
        return len(self.array)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape


@contextmanager
def counting() -> Iterator[Counts]:
    """For a process that has compiled nothing yet, since the loops are given their counters when traced."""
    counts = Counts()

    def count() -> None:
        counts.conditions += 1

    def counted(body: Callable[..., Any]) -> Callable[..., Any]:
        jax.debug.callback(count)
        return lambda *args: (jax.debug.callback(count), body(*args))[1]

    def while_loop(condition: Any, body: Any, initial: Any) -> Any:
        return _while(condition, counted(body), initial)

    def fori_loop(lower: Any, upper: Any, body: Any, initial: Any, **options: Any) -> Any:
        known = isinstance(lower, int) and isinstance(upper, int)
        return _fori(lower, upper, body if known else counted(body), initial, **options)

    def run(kernel: Any, structure: Any, shape: Any, device: Any, *given: Any) -> Any:
        args = jax.tree.map(lambda each: each.array if isinstance(each, Result) else each, given)
        before, result = counts.conditions, _run(kernel, structure, shape, device, *args)
        jax.effects_barrier()
        if kernel.__name__ == "derivatives":
            counts.likelihood_conditions += counts.conditions - before
            counts.rows += int(np.asarray(args[1].table)[1].sum())
            counts.lane_steps += shape.steps * shape.lanes
        counts.launched = True
        return jax.tree.map(lambda array: Result(array, counts), result)

    with (
        patch.multiple(jax.lax, while_loop=while_loop, fori_loop=fori_loop),
        patch.multiple(compiled, run=run, _rejected={compiled._FUSING}),  # a fused loop cannot call back
    ):
        yield counts

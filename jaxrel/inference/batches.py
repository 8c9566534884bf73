"""Run replicates in batches of bounded size, with a progress bar, on one machine or several."""

import io
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import jax
import numpy as np

from ..engine.devices import gathered_bytes, sizes
from ..results import check_whole

Arrays = dict[str, np.ndarray]  # replicates are the last axis

MOST_REPLICATES = 10**6


def check_replicates(replicates: int) -> int:
    return check_whole(replicates, "replicates", 2, MOST_REPLICATES)


def batch_size(rows_each: float) -> int:
    return int(np.clip(sizes().batch / 4 / max(rows_each, 1), 1, 4096))


@contextmanager
def progress_bar(label: str, work: int, wanted: bool | None) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with work done. Unless `wanted`, the bar shows only on a long run that is watched."""
    began, done = time.monotonic(), 0
    watched = sys.stderr is not None and sys.stderr.isatty() or "ipykernel" in sys.modules
    bars = []
    with ExitStack() as stack:

        def advance(amount: int) -> None:
            nonlocal done
            done += amount
            if not bars and (
                wanted or (wanted is None and watched and done < work and time.monotonic() - began > 2)
            ):
                from rich.console import Console
                from rich.progress import Progress

                bar = stack.enter_context(Progress(console=Console(stderr=True), transient=not wanted))
                bars.append((bar, bar.add_task(label, total=work)))
            for bar, task in bars:
                bar.update(task, completed=done)

        advance(0)
        yield advance


def own_share(n: int, distributed: bool) -> np.ndarray:
    return (
        np.array_split(np.arange(n), jax.process_count())[jax.process_index()]
        if distributed
        else np.arange(n)
    )


def joined(parts: list[Arrays], distributed: bool = False) -> Arrays:
    """Batches end to end; with `distributed`, those of every process."""
    whole = (
        {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]} if parts else {}
    )
    if not distributed:
        return whole
    message = io.BytesIO()
    np.savez(message, allow_pickle=False, **whole)
    return joined(
        [own for each in gathered_bytes(message.getvalue()) if (own := dict(np.load(io.BytesIO(each))))]
    )


def in_batches(
    run: Callable[[np.ndarray], Arrays],
    replicates: int,
    rows_each: float,
    label: str,
    progress: bool | None,
    distributed: bool = False,
) -> Arrays:
    """`run` takes the numbers of some replicates."""
    own, size, parts = own_share(replicates, distributed), batch_size(rows_each), []
    with progress_bar(label, len(own), progress) as advance:
        for at in range(0, len(own), size):
            parts.append(run(own[at : at + size]))
            advance(len(own[at : at + size]))
    return joined(parts, distributed)

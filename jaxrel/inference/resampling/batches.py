"""Run replicates in batches of bounded size, with a progress bar, on one machine or several."""

import io
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import jax
import numpy as np

from ...engine.devices import sizes
from ...engine.exchange import gathered_bytes, in_step
from ...errors import ModelError
from ...results import check_whole

Arrays = dict[str, np.ndarray]  # replicates are the last axis
Run = Callable[[np.ndarray], Arrays]  # from the numbers of some replicates

MOST_REPLICATES = 10**6
_MOST_ROWS = 2e10  # over all replicates, at roughly a microsecond each
_LONG = 2.0  # seconds, after which a run gets a progress bar unasked


def check_replicates(replicates: int) -> int:
    return check_whole(replicates, "replicates", 2, MOST_REPLICATES)


def check_work(replicates: int, rows_each: float) -> None:
    """Refuse at once what would run for many hours. `replicates` is this process's share."""
    if replicates * rows_each > _MOST_ROWS:
        raise ModelError(
            f"{replicates:,} replicates of about {rows_each:,.0f} rows each are too many to simulate and "
            f"refit: the limit is {_MOST_ROWS:.0e} rows in all. Ask for at most "
            f"{int(_MOST_ROWS / rows_each):,}. With so much data, Wald intervals are as good."
        )


def batch_size(rows_each: float) -> int:
    """As many as fit in memory, but no more than fill the lanes, so that the progress bar moves."""
    return int(np.clip(sizes().batch / 4 / max(rows_each, 1), 1, sizes().lanes))


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def progress_bar(label: str, work: int, wanted: bool | None) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with work done. `wanted=None` shows the bar on a long, watched run."""
    began, done, bar = time.monotonic(), 0, None

    def is_due() -> bool:
        if wanted is None:
            return done < work and time.monotonic() - began > _LONG and _is_watched()
        return wanted

    def advance(amount: int) -> None:
        nonlocal done, bar
        done += amount
        if bar is None and is_due():
            from rich.console import Console
            from rich.progress import Progress

            bar = stack.enter_context(Progress(console=Console(stderr=True), transient=not wanted))
            bar.add_task(label, total=work)
        if bar is not None:
            bar.update(bar.task_ids[0], completed=done)

    with ExitStack() as stack:
        advance(0)
        yield advance


def own_share(n: int, distributed: bool) -> np.ndarray:
    if not distributed:
        return np.arange(n)
    return np.array_split(np.arange(n), jax.process_count())[jax.process_index()]


def cut(numbers: np.ndarray, size: int) -> list[np.ndarray]:
    return [numbers[at : at + size] for at in range(0, len(numbers), size)]


def joined(parts: list[Arrays], distributed: bool = False) -> Arrays:
    """Batches end to end; with `distributed`, those of every process."""
    names = parts[0] if parts else ()
    whole = {name: np.concatenate([part[name] for part in parts], axis=-1) for name in names}
    if not distributed:
        return whole
    message = io.BytesIO()
    np.savez(message, **whole)  # type: ignore[arg-type]
    shares = [dict(np.load(io.BytesIO(each))) for each in gathered_bytes(message.getvalue())]
    return joined([share for share in shares if share])


@in_step
def in_batches(
    run: Run,
    replicates: int,
    rows_each: float,
    label: str,
    progress: bool | None,
    distributed: bool = False,
    batch: int | None = None,
) -> Arrays:
    own, parts = own_share(replicates, distributed), []
    check_work(len(own), rows_each)
    with progress_bar(label, len(own), progress) as advance:
        for numbers in cut(own, batch or batch_size(rows_each)):
            parts.append(run(numbers))
            advance(len(numbers))
    return joined(parts, distributed)

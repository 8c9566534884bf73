"""`jaxrel.reliability` and `jaxrel.next_failure`: each system's next failure, given its own history."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..data.read import FleetLike
from ..engine.simulator import TROUBLES, Trouble, age_row
from ..errors import ModelError
from ..process.templates import Each, Schedule, for_each
from ..results import Result, check_level
from .outlook import Outlook, Present, outlook_of, source_of
from .projection import batches, frailty_mean, passage, project

_NEGATIVE = f"Where there is no number, {TROUBLES[Trouble.NEGATIVE]}."
# ln of the exposure at failure, in units of its typical value: fine near 0, and far out for heavy tails.
_STEP = 0.04
_NODES = np.arange(-3.4, 5.0, _STEP)


@dataclass(frozen=True, eq=False, repr=False)
class Reliability(Result):
    """`table` has a row for each system and a column for each time ahead: the chance of no failure until then."""

    table: pd.DataFrame
    notes: tuple[str, ...]
    _unit: str | None

    def plot(self, ax: Any = None) -> Any:
        from ..report.plots import reliability

        return reliability(self, ax=ax)

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        yield "The chance of no failure in the time ahead:"
        yield self.table.iloc[:, :: -(-self.table.shape[1] // 8)]
        yield from self.notes


@dataclass(frozen=True, eq=False, repr=False)
class NextFailure(Result):
    """`table` by system: age, virtual_age, intensity, and the mean and quantiles of the time to its next failure."""

    table: pd.DataFrame
    notes: tuple[str, ...]

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        yield "Each system now, and the time to its next failure:"
        yield self.table
        yield from self.notes


def reliability(
    source: Any,
    ahead: Each,
    *,
    fleet: FleetLike | None = None,
    new: int | None = None,
    usage_rate: Each | None = None,
    covariates: Any = None,
    pm: Schedule | None = None,
) -> Reliability:
    """Each system's chance of running a further `ahead` without failure. The keywords are `forecast`'s."""
    known = source_of(source, fleet)
    outlook = outlook_of(known, new, usage_rate, covariates, pm)
    asked = for_each(np.ravel(ahead), pd.RangeIndex(np.size(ahead)), "ahead", zero=True)
    times, order = np.unique(asked, return_inverse=True)
    z, parts = outlook.process._z[:, None], []
    for systems in batches(len(outlook.systems), len(times)):
        now = outlook.present(z, systems)
        future = project(outlook, z, now, systems, np.repeat(times[:, None], len(systems), axis=1))
        survival = frailty_mean(
            outlook, z, now, 0, np.nan_to_num(np.cumsum(future.exposure, axis=0), nan=np.inf)
        )
        parts.append(np.where(future.trouble > 0, np.nan, survival)[order, 0].T)
    table = pd.DataFrame(np.vstack(parts), outlook.systems, pd.Index(asked, name="ahead"))
    notes = outlook.notes + (_NEGATIVE,) * bool(table.isna().any().any())
    return Reliability(table, notes, known.fleet.unit if known.fleet else None)


def next_failure(
    source: Any,
    quantiles: Sequence[float] = (0.1, 0.5, 0.9),
    *,
    fleet: FleetLike | None = None,
    new: int | None = None,
    usage_rate: Each | None = None,
    covariates: Any = None,
    pm: Schedule | None = None,
) -> NextFailure:
    """Each system's present intensity and its time to the next failure. The keywords are `forecast`'s."""
    outlook = outlook_of(source_of(source, fleet), new, usage_rate, covariates, pm)
    shares = np.array([check_level(share, "A quantile") for share in np.ravel(quantiles).tolist()])
    if len(set(shares)) < len(shares):
        raise ModelError("Give each quantile once.")
    z, parts = outlook.process._z[:, None], []
    for systems in batches(len(outlook.systems), len(_NODES)):
        now = outlook.present(z, systems)
        level = project(outlook, z, now, systems, np.zeros((1, len(systems)))).intensity[0, 0]
        times = passage(outlook, z, now, systems, _exposures(outlook, z, now, shares))
        virtual_age = now.condition[age_row(outlook.process._structure), 0]
        # The kernels stand a tiny age in for 0, where the baseline may vanish or be infinite.
        level = np.where(
            (virtual_age == 0) & (level * np.nanmin(times, axis=0, initial=1e30) > 1e3), np.inf, level
        )
        parts.append(
            np.vstack(
                [
                    virtual_age,
                    level * frailty_mean(outlook, z, now)[0],
                    _mean_time(outlook, z, now, systems),
                    times,
                ]
            )
        )
    names = ["virtual_age", "intensity", "mean", *(f"q{100 * share:g}" for share in shares)]
    table = pd.DataFrame(np.hstack(parts).T, outlook.systems, names)
    table.insert(0, "age", outlook.age)
    notes = list(outlook.notes)
    if table["mean"].isna().any():
        notes.append(_NEGATIVE)
    if np.isinf(table["mean"]).any():
        notes.append(
            "An infinite mean says that the system may never fail again, or that very long waits are too likely for a mean to exist. Use the quantiles."
        )
    return NextFailure(table, tuple(notes))


def _exposures(outlook: Outlook, z: np.ndarray, now: Present, shares: np.ndarray) -> np.ndarray:
    """The exposure by which each share has failed. Newton's method rises to it, as the log survival is convex."""
    goal = np.log1p(-shares)[:, None]
    exposure = -goal / frailty_mean(outlook, z, now)
    for _ in range(200 if outlook.process._structure.frailty else 0):
        survival = frailty_mean(outlook, z, now, 0, exposure)
        step = (np.log(survival) - goal) * survival / frailty_mean(outlook, z, now, 1, exposure)
        exposure = exposure + step
        if not (np.abs(step) > 1e-10 * exposure).any():
            break
    return exposure


def _mean_time(outlook: Outlook, z: np.ndarray, now: Present, systems: np.ndarray) -> np.ndarray:
    """The time to each exposure, averaged over the density of the exposure at failure."""
    exposure = np.exp(2 * np.sinh(_NODES))[:, None] / frailty_mean(outlook, z, now)
    weight = frailty_mean(outlook, z, now, 1, exposure) * exposure * (2 * _STEP * np.cosh(_NODES))[:, None]
    # A rhythm of PMs would have to be followed for ever to reach the far tail, where it makes no difference.
    rhythmic = np.isfinite(outlook.pm.interval[systems])
    needed = (weight > np.where(rhythmic, 1e-9, 1e-290)) | (_NODES < 0)[:, None]
    used = needed.any(axis=1)
    times = passage(outlook, z, now, systems, np.where(needed, exposure, 0.0)[used])
    # An intensity that turns negative only after failure is certain does no harm.
    terms = np.where(
        np.isnan(times) & (weight[used] < 1e-12), 0.0, times * np.where(needed, weight, 0.0)[used]
    )
    mean, last = terms.sum(axis=0), terms[needed[used].sum(axis=0) - 1, np.arange(len(systems))]
    return np.where((last > 1e-4 * mean) & ~rhythmic, np.inf, mean)

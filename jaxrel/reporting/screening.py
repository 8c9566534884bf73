"""Faults in a log that would change the answers, found before any model is fitted."""

from collections.abc import Iterator

import numpy as np

from ..data.alerts import RECORD, WARNING, is_alert
from ..data.checks.record import NO_END
from ..data.checks.ties import advice_on_ties
from ..data.fleet import Fleet
from ..data.options import option
from ..data.table import counted
from ..errors import DataError
from ..events import END, FAILURE
from ..process.grain import grain_of, rounding_ties

FEWEST_FAILURES = 5  # below this, only a constant rate is fitted
MANY_TIES, TOO_MANY_TIES = 0.05, 1 / 3  # as shares of the failures


def ties(fleet: Fleet) -> np.ndarray:
    """Rows with a failure at the very time of the system's previous one.

    None, if rounded times explain them: the models allow for those.
    """
    failed = (fleet.kind == FAILURE) & (not fleet.is_pooled)  # a cohort's ties are of different units
    repeats = failed & np.roll(failed, 1) & (fleet.gap == 0)
    repeats[fleet.offsets[:-1]] = False
    by_rounding = rounding_ties(fleet)
    return repeats & (repeats.sum() > by_rounding + 4 * by_rounding**0.5)


def tied_share(fleet: Fleet) -> float:
    return float(ties(fleet).sum() / max(fleet.n_failures, 1))


def _at_zero(fleet: Fleet) -> np.ndarray:
    return (fleet.kind == FAILURE) & (fleet.time == 0)


def refuse_distorted(fleet: Fleet) -> None:
    """The best of the few models that such a log allows would pass for the best of all."""
    tied, at_zero = ties(fleet), _at_zero(fleet)
    merge = advice_on_ties(fleet)
    chosen = f"To keep them, name a model that allows them, such as {option('baseline', 'log-linear')}."
    also = f" Also, {counted(tied.sum(), 'failure')} repeat the time of the one before. {merge}."
    fleet.origin.refuse(
        at_zero,
        f"{counted(at_zero.sum(), 'failure')} at age 0 rule{'s' * int(at_zero.sum() == 1)} out most models. "
        f"Leave them out with {option('drop_age_zero', True)}, or count ages from an earlier in-service "
        f"date.{also * bool(tied.any())} {chosen}",
    )
    if fleet.n_failures >= FEWEST_FAILURES and tied_share(fleet) > TOO_MANY_TIES:
        raise DataError(
            f"{fleet.origin.place(tied)}: {tied.sum():,} of {fleet.n_failures:,} failures repeat the time of "
            f"the one before, which rules out most repair models and distorts the rest. {merge}. {chosen}"
        )


def alerts(fleet: Fleet) -> Iterator[str]:
    """What a reader must know before the answers."""
    yield from (note.removeprefix(RECORD).removeprefix(WARNING) for note in fleet.notes if is_alert(note))
    if n := int(ties(fleet).sum()):
        harms = ["rules out the models in which a repair renews a system"] * (not grain_of(fleet))
        if tied_share(fleet) > MANY_TIES:
            harms += [
                "makes the intervals too narrow, and makes the systems look more different than they are"
            ]
        yield (
            f"Tied failures: {n:,} of {fleet.n_failures:,} came at the same time as the system's previous "
            f"one. That {', '.join(harms) or 'is more than rounded times explain'}. {advice_on_ties(fleet)}."
        )
    if n := int(_at_zero(fleet).sum()):
        yield f"Failures at age 0: {n:,}, which most models cannot describe. --drop-age-zero leaves them out."
    # A fleet that was simulated, or saved by an earlier release, has no note on this.
    if (n := open_records(fleet)) and not any(note.startswith(RECORD + NO_END) for note in fleet.notes):
        yield (
            f"The records of {n:,} of {fleet.n_systems:,} systems stop at their last event. If they in fact "
            "ran on, or systems that never failed are missing, the failure rate and the wear-out are "
            "overstated: add `end` rows, or --observed-until."
        )


def open_records(fleet: Fleet) -> int:
    """How many records have no stated end, where one missing gap in each would be over 5% of all gaps."""
    n = int((fleet.kind[fleet.last] != END).sum())
    return n if not fleet.has_counts and fleet.n_systems > 1 and n > 0.05 * fleet.n_failures else 0

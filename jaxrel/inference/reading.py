"""The log as a call to fit models means it."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from ..data.cohorts.sizes import unless_named
from ..data.fleet import Fleet
from ..data.read import FleetLike, read
from ..process.model import Model, structure_of
from ..process.modes.modes import Modes
from ..process.row_columns import columns_read


def read_for(source: FleetLike, *jobs: Any, weights: Any = None) -> Fleet:
    """`jobs` are models, collections of them, and columns' names. They overrule a guess at the units."""
    return unless_named(read(source), _columns(jobs), weights is not None)


def _columns(jobs: Iterable[Any]) -> Iterator[str]:
    for job in jobs:
        if isinstance(job, str):
            yield job
        elif isinstance(job, Model):
            yield from columns_read(structure_of(job))
        elif isinstance(job, Modes):
            yield from _columns(job.by_mode.values())
        elif isinstance(job, Mapping | list | tuple | set):
            yield from _columns(job.values() if isinstance(job, Mapping) else job)

"""Which systems ended because they left service, and not because the records did."""

import numpy as np
import pandas as pd

from ..cells.durations import words_in
from ..cells.event_map import plain
from ..cells.words import DISPOSALS, TRUTH
from ..layouts.log import Log
from ..table import key

_WORDS = DISPOSALS | {"retired", "retire", "sale", "scrapping", "decommissioning", "death", "died", "dead"}


def says_disposal(name: str) -> bool:
    return key(name) in _WORDS or not _WORDS.isdisjoint(words_in(name))


def flagged_rows(log: Log) -> np.ndarray | None:
    """The rows that mark a retirement: by their event, or by a yes in a column such as `scrapped`."""
    flags = log.retires
    for name in filter(says_disposal, log.table.names):
        codes, values = pd.factorize(log.table.frame[name].astype(str).where(log.table.frame[name].notna()))
        if len(values) <= len(TRUTH) and all(plain(value) in TRUTH for value in values):
            yes = np.array([*(TRUTH[plain(value)] for value in values), False])[codes]
            flags = yes if flags is None else flags | yes
    return flags


def retired_systems(log: Log, left: pd.Series | None) -> pd.Index:
    """Those whose history stops at a flagged row, or at the age in `left` (by system) when they were sold."""
    if log.retires is None and left is None:
        return pd.Index([])
    last = log.time == pd.Series(log.time).groupby(log.owner()).transform("max").to_numpy()
    retires = np.zeros(len(last), bool) if log.retires is None else log.retires
    if left is not None:
        retires = retires | (log.time == left.reindex(log.system).to_numpy())
    return pd.Index(np.asarray(log.system[last & retires])).unique()

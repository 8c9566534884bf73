"""The notes that a reader must see before any result. They are marked by how they begin."""

import re
from collections.abc import Callable, Iterable
from typing import Any

from .options import option

RECORD = "Check the record: "  # the record itself looks incomplete
WARNING = "Warning: "  # reading left data out, or had to guess
_PM_WORDS = r"(?<![a-z])(pms?|ppm|services?|servicing|planned|scheduled)(?![a-z])|prevent|overhaul"


def is_alert(note: str) -> bool:
    return note.startswith((RECORD, WARNING))


def with_unread_pms(note: str, unread: Iterable[str]) -> str:
    """A note on the sheets or files that were not read. It comes first if one is named like a list of PMs."""
    pms = [name for name in unread if re.search(_PM_WORDS, name, re.IGNORECASE)]
    return f"{WARNING}{note} If {pms[0]!r} lists PMs, add {option('pms', pms[0])}." if pms else note


def alerts_first(notes: Iterable[str]) -> tuple[str, ...]:
    return tuple(
        sorted(dict.fromkeys(notes), key=lambda note: (not note.startswith(WARNING), not is_alert(note)))
    )


class Notes:
    """A dataclass field of notes. Given a function in their place, it calls that when they are first read.

    Checking a large record takes longer than fitting it, and a program may never look at the notes.
    """

    def __set__(self, owner: Any, notes: tuple[str, ...] | Callable[[], tuple[str, ...]]) -> None:
        vars(owner)["notes"] = notes

    def __get__(self, owner: Any, kind: type | None = None) -> tuple[str, ...]:
        if owner is None:
            return ()  # the field's default
        if callable(notes := vars(owner)["notes"]):
            notes = vars(owner)["notes"] = notes()
        return notes

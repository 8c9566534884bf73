"""The notes that a reader must see before any result. They are marked by how they begin."""

from collections.abc import Iterable

RECORD = "Check the record: "  # the record itself looks incomplete
WARNING = "Warning: "  # reading left data out, or had to guess


def is_alert(note: str) -> bool:
    return note.startswith((RECORD, WARNING))


def alerts_first(notes: Iterable[str]) -> tuple[str, ...]:
    return tuple(
        sorted(dict.fromkeys(notes), key=lambda note: (not note.startswith(WARNING), not is_alert(note)))
    )

"""A part as plain JSON values, and back. This is part of the format of saved fits."""

from typing import Any

from ...errors import ModelError
from ..parts.superposed import Sum
from ..protocol.by import By
from ..protocol.kinds import Part, is_built_in
from . import names


def spelled(part: Part | str | None) -> Any:
    """A file holds no code, so a user's own part is only named."""
    if not isinstance(part, Part):
        return part
    if type(part) is Sum:
        return {"sum": [spelled(each) for each in part.components]}
    if isinstance(part, By):  # pairs, since other programs may sort an object's keys
        return {"by": part.column, "effects": [[key, spelled(each)] for key, each in part.effects.items()]}
    return part.name if is_built_in(part) else {"own": part.name}


def unspelled(stored: Any, own: list[Part]) -> Any:
    """Own parts that share a name are taken from `own` in turn, and the last one stays."""
    if not isinstance(stored, dict):
        return stored
    if "sum" in stored:
        return Sum(*(names.baseline(unspelled(each, own)) for each in stored["sum"]))
    if "by" in stored:
        return By(stored["by"], {key: unspelled(each, own) for key, each in stored["effects"]})
    named = [at for at, part in enumerate(own) if part.name == stored["own"]]
    if not named:
        raise ModelError(
            f"It uses your own part {stored['own']}, whose code it does not hold. "
            f"Load it with jaxrel.load(path, parts=[{stored['own']}()])."
        )
    return own.pop(named[0]) if len(named) > 1 else own[named[0]]

"""The numbers that a model's parts read from each row of the log, beside its time and its kind of event."""

from typing import Any, NamedTuple

from ..events import FAILURE, PM, REPAIR

Terms = str | tuple[str, ...]  # a formula, or columns

EVENT_OF = {"repair": FAILURE, "pm": PM}
CALENDAR = ("year at age 0", "years per unit of time")
RECORD = ("age at entry", "age at the end", "retired")
RETIREMENT_TERMS = "coef_retirement"  # stands for a parameter, in the formula of a retirement's covariates


class Input(NamedTuple):
    """One such number.

    | kind     | source            | detail                                |
    | column   | its name          |                                       |
    | type     | the column's name | the types; the number is a type's place |
    | term     | a formula         | one of the terms that it makes        |
    | calendar |                   | one of `CALENDAR`                     |
    | hazard   | a formula         | the same as `term`, for retirement    |
    | record   |                   | one of `RECORD`                       |
    """

    kind: str
    source: Terms
    detail: Terms
    needed: str  # on which rows: those of a `repair` or a `pm`, every `interval`, or once for each `system`


def needed_by(role: str) -> str:
    return role if role in EVENT_OF else "interval" if role == "dynamics" else "system"


def calls_for(role: str, kind: Any) -> Any:
    """Whether a row of this kind brings a `repair`, or a `pm`."""
    return (kind == FAILURE) | (kind == REPAIR) if role == "repair" else kind == PM

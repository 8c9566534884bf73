"""A row of units under the header, told apart from a first record."""

import re
from collections.abc import Sequence

from ..table import PADDING, is_value

_WORDS = (
    r"ms|s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?|d|days?|w|wks?|weeks?|mo|mths?|months?|y|yrs?|years?|"
    r"std|stunden|tage|heures|jours|horas|d[ií]as|fh|cycles?|starts|landings|revs?|"
    r"m|mm|km|mi|miles?|kilomet(er|re)s?|nm|kg|t|tons?|tonnes?|l|lit(er|re)s?|gal|[km]?wh?|bar|psi|[km]?pa|rpm|"
    r"°[cf]|%|pcs|count|k?(eur|usd|gbp|chf|jpy|cny|inr|aud|cad|nzd|sek|nok|dkk|pln|czk|brl|zar)|euros?|"
    r"dollars?|k?[$€£¥₹]|(date|utc)|[dmy]{1,4}([-/.][dmy]{1,4}){1,2}( h+:mm(:ss)?)?|h+:mm(:ss)?|m+:ss"
)
_UNIT = re.compile(
    rf"(in |(operating|running|engine|flight|op\.?) |x? ?1[, ]?000 ?)?({_WORDS})\.?(/({_WORDS}))?",
    re.IGNORECASE,
)
_NONE = re.compile(r"[-–—_=/. ]*|n/?a|none|text|id|name|code|units?:?", re.IGNORECASE)
_BRACKETED = re.compile(r"\((.*)\)|\[(.*)\]")
_LONGEST = 16  # characters in a unit that is not one of those above


def is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(_bare(cell)))


def units_in(row: Sequence[str], below: Sequence[Sequence[str]]) -> dict[int, str] | None:
    """The units by column, or None if the row may be a record. A row of dashes gives no units.

    A record has a number, a date, or a word in a column of words such as the ids. A row of units has none
    of these, and at least one known unit over a column of numbers or dates.
    """
    cells = [cell.strip(PADDING) for cell in row]
    units, sure = {}, False
    for at, cell in enumerate(cells):
        if _NONE.fullmatch(unit := _bare(cell)):
            continue
        under = [text for other in below if at < len(other) and (text := other[at].strip(PADDING))]
        numeric = 2 * sum(is_value(text.strip("$€£¥₹ ")) for text in under) > len(under)
        if is_value(unit) or not (numeric or unit != cell or (not under and is_unit(unit))):
            return None
        if not (is_unit(unit) or unit != cell) and (len(unit) > _LONGEST or unit[0].isdigit() or at == 0):
            return None
        units[at] = unit
        sure |= numeric and is_unit(unit)
    if units:
        return units if sure else None
    rule = len(cells) > 1 and any(cells) and all(re.fullmatch(r"[-–—_=+ ]*", cell) for cell in cells)
    return {} if rule else None


def _bare(cell: str) -> str:
    found = _BRACKETED.fullmatch(cell)
    return (found[1] or found[2] or "").strip() if found else cell

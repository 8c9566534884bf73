"""The user's own event words: single words, patterns such as `fault_*`, and look-up tables."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from unicodedata import normalize

from ...errors import DataError
from ...events import END, WORDS
from ..options import option
from ..table import PADDING, spell

IGNORED, RETIRED = -3, END + 1  # these codes never reach a Fleet
KINDS = WORDS | {"retired": RETIRED, "ignore": IGNORED}
EVERY_OTHER, NO_WORD = "*", "(blank)"
TYPED_PM, PM_TYPE = "pm:", "pm_type"  # the kind `pm:minor` puts `minor` in this column


def plain(word: object) -> str:
    return " ".join(normalize("NFKC", spell(word)).strip(PADDING).casefold().split()).removesuffix(".0")


@dataclass
class EventMap:
    words: dict[str, int] = field(default_factory=dict)  # from plain words and patterns; "" is a blank cell
    looked_up: set[str] = field(default_factory=set)  # those that came from a table, which lists all codes
    pm_types: dict[str, str] = field(default_factory=dict)  # for some of `words`

    def __bool__(self) -> bool:
        return bool(self.words)

    def add(self, word: object, kind: object) -> None:
        pm_type = ""
        if plain(kind).startswith(TYPED_PM):
            kind, pm_type = "pm", str(kind).partition(":")[2].strip()
        if plain(kind) not in KINDS:
            raise DataError(
                f"{option('event_map')} takes pairs such as PM01=failure,PM02=pm, each ending in one of "
                f"{', '.join(KINDS)}; got {f'{word}={kind}'!r}."
            )
        code = KINDS[plain(kind)]
        if word is None or (isinstance(word, float) and math.isnan(word)) or plain(word) == NO_WORD:
            self.words.setdefault(NO_WORD, code)  # a pivot table writes it out
            word = ""
        other_type = pm_type and self.pm_types.setdefault(plain(word), pm_type) != pm_type
        if self.words.setdefault(plain(word), code) != code or other_type:
            raise DataError(f"{option('event_map')} gives {word!r} two meanings. Keep one.")

    def by_pattern(self, word: str) -> int | None:
        return None if (pattern := self._pattern_for(word)) is None else self.words[pattern]

    def pm_type(self, word: str) -> str | None:
        """For a word that means a PM."""
        return self.pm_types.get(word if word in self.words else self._pattern_for(word) or EVERY_OTHER)

    def _pattern_for(self, word: str) -> str | None:
        """Of several patterns that match, the one that spells out most of the word wins."""
        fits = {
            pattern: len(pattern.replace("*", "")) for pattern in self._patterns() if _fits(word, pattern)
        }
        best = [pattern for pattern, letters in fits.items() if letters == max(fits.values())]
        if len({(self.words[pattern], self.pm_types.get(pattern)) for pattern in best}) > 1:
            raise DataError(
                f"In {option('event_map')}, {word!r} fits both {best[0]!r} and {best[-1]!r}. Give it a pair "
                "of its own."
            )
        return best[0] if best else None

    def unused(self, found: Iterable[str]) -> list[str]:
        found = set(found)
        used = {EVERY_OTHER, NO_WORD, "", *found, *self.looked_up}
        used |= {pattern for pattern in self._patterns() if any(_fits(word, pattern) for word in found)}
        return [word for word in self.words if word not in used]

    def _patterns(self) -> list[str]:
        return [word for word in self.words if "*" in word and word != EVERY_OTHER]


def _fits(word: str, pattern: str) -> bool:
    """Only `*` is special: event words do hold brackets and question marks."""
    return fnmatchcase(word, re.sub(r"[?\[]", r"[\g<0>]", pattern))

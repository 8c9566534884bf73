"""Numbers and lists as a reader wants them: rounded to what the data can support."""

import math
from collections.abc import Iterable
from typing import NamedTuple


class Answer(NamedTuple):
    """`answer` is the whole text. It opens with `verdict`, which can stand alone."""

    question: str
    answer: str
    verdict: str

    @staticmethod
    def of(question: str, verdict: str, *details: str) -> "Answer":
        return Answer(question, " ".join(filter(None, (verdict, *details))), verdict)


def figure(value: float, digits: int = 3) -> str:
    """Significant digits, with no exponent in the everyday range."""
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "∞" if value > 0 else "-∞"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if 10 ** (digits - 1) <= abs(rounded) < 1e12 else f"{rounded:,.{digits}g}"


def span(value: float, unit: str | None, digits: int = 3) -> str:
    """A length of time."""
    return f"{figure(value, digits)} {unit or 'time units'}"


def between(lower: float, upper: float, form: str = "") -> str:
    """An interval, to three digits or in a format such as `.0%`."""
    return " to ".join(format(end, form) if form else figure(end) for end in (lower, upper))


def p_value(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def listed(names: Iterable[object], most: int = 5) -> str:
    """`a, b and c`, or the first few and how many more."""
    every = [str(name) for name in names]
    shown = every if len(every) <= most else [*every[:most], f"{len(every) - most:,} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))

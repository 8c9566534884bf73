"""How much of the time is it up?"""

from ...data.fleet import Fleet
from ...nonparametric.availability import availability
from ...results import percent
from ..words import Answer, span

QUESTION = "How much of the time is it up?"


def answer(fleet: Fleet) -> Answer:
    found = availability(fleet)
    total, shares = found.total, found.table["availability"]
    interval = f" (95% interval {percent(total['lower'])} to {percent(total['upper'])})"
    verdict = f"{percent(total['availability'])} so far{interval * bool(total['lower'] > 0)}."
    repairs = f"A repair took {span(total['mttr'], fleet.unit)} on average." if total["repairs"] > 0 else ""
    planned = f"But for planned stops it would be {percent(total['inherent'])}." * bool(total["planned"] > 0)
    worst = f"System {shares.idxmin()} was up least, at {percent(shares.min())}." * (fleet.n_systems > 1)
    return Answer.of(QUESTION, verdict, repairs, planned, worst, *found.notes)

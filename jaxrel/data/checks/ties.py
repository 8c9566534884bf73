"""What to do about tied failures depends on where they came from."""

from ..fleet import Fleet
from ..options import option


def advice_on_ties(fleet: Fleet) -> str:
    """A sentence without its full stop. Merging would destroy a table of counts."""
    headings = fleet.headings
    if "count" in headings and "event" not in headings:
        return (
            f"They come from column {headings['count']!r}. If it counts the failures since the row before, "
            f"read it so with {option('stop', headings['time'])}"
        )
    return f"If each tie was one stoppage, count it once with {option('merge_ties', True)}"

"""A system that pools the failures of many like units."""

from ...events import UNITS
from ..protocol.arrays import Array, Values
from ..protocol.kinds import Dynamics
from ..protocol.state import State


class Cohort(Dynamics):
    """The intensity is one unit's, times the units at risk. A log with `units` adds this part by itself."""

    name = "cohort"
    parameters = ()
    columns = (UNITS,)

    def cumulative(self, state: State, elapsed: Array, base: Array, p: Values) -> Array:
        return base * state.row[UNITS]

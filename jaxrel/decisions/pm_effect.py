"""What the PM of a plan does, which need not be what the PMs in the data did."""

from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from ..errors import ModelError
from ..models import catalogue
from ..models.effects import Minimal, Perfect, Reduction
from ..models.parts import Effect, Parameter, State, Values
from ..models.structure import Structure
from ..process.process import Process
from ..results import check_positive


class ShiftedReduction(Effect):
    """A PM at time x leaves the virtual age shift + (1 - rho) x. It never makes a system older."""

    name = "proportional age reduction"
    parameters = (Parameter("rho", bounds=(0.0, 1.0)), Parameter("shift", bounds=(0.0, np.inf)))
    carries = {"removed": 0.0}
    _changes = frozenset({"age"})

    def apply(self, state: State, p: Values) -> State:
        elapsed = state.age + state.removed
        age = (p["shift"] + (1 - p["rho"]) * elapsed).clip(max=state.age)
        return state.replace(age=age, removed=elapsed - age)


def renews(structure: Structure, z: np.ndarray) -> bool:
    if isinstance(structure.pm, ShiftedReduction):
        return z[structure.entries_of(2)].tolist() == [1.0, 0.0]
    return isinstance(structure.pm, Perfect)


def does_nothing(structure: Structure, z: np.ndarray) -> bool:
    if isinstance(structure.pm, Reduction | ShiftedReduction):
        return bool(z[structure.entries_of(2)][0] <= 0)
    return isinstance(structure.pm, Minimal)


@dataclass(frozen=True)
class PmChoice:
    """The keywords of `plan_maintenance` that describe the PM. `limited` is for the intensity limit."""

    name: str | None = None
    rho: float | None = None
    shift: float | None = None
    limited: bool = False

    def __post_init__(self) -> None:
        rho: object = self.rho
        if rho is not None and (
            isinstance(rho, bool) or not (isinstance(rho, Real) and 0 <= float(rho) <= 1)
        ):
            raise ModelError(f"rho is the share that a PM removes, from 0 to 1; got {rho!r}.")
        if self.shift not in (None, 0):
            check_positive(self.shift, "shift")

    def applied(self, process: Process) -> Process:
        """The process with this PM in place of its own."""
        effect, values = self._effect(process._structure), dict(process.params)
        if isinstance(effect, ShiftedReduction):
            values.setdefault("rho_pm", 1.0)
            lowest = process.least_intensity_age if self.shift is None else self.shift
            values["shift_pm"] = lowest if np.isfinite(lowest) else 0.0
        elif self.shift is not None:
            raise ModelError("shift belongs to the PM that rho= alone describes, under minimal repair.")
        if self.rho is not None:
            if "rho" not in [each.name for each in effect._declared]:
                raise ModelError(f"pm={effect.name!r} has no rho. Leave it out.")
            values["rho_pm"] = self.rho
        changed = replace(process._structure, pm=effect)
        if missing := [name for name in changed.names if name not in values]:
            fix = "give rho=, or fit" if missing[0] == "rho_pm" else "fit"
            raise ModelError(f"pm={effect.name!r} needs {missing[0]}: {fix} a model with that PM.")
        numbers = np.array([values[name] for name in changed.names], float)
        return replace(process, _structure=changed, _values=numbers)

    def _effect(self, structure: Structure) -> Effect:
        if self.limited and (not structure.is_poisson or self.name is not None):
            raise ModelError(
                "The intensity-limit policy assumes minimal repair and its own kind of PM. "
                "Use policy='periodic' or 'optimal'."
            )
        if self.name is not None:
            return catalogue.effect(self.name, "pm")
        if self.rho is None and not self.limited:
            return Perfect() if isinstance(structure.pm, Minimal) else structure.pm
        if structure.is_poisson:
            return ShiftedReduction()
        return Reduction(getattr(structure.repair, "of", "age"), 1)


def described(planned: Process, original: Process) -> list[str]:
    """A note on the PM, unless it is the model's own."""
    effect, params = planned._structure.pm, planned.params
    if isinstance(effect, ShiftedReduction):
        age = f"{params['shift_pm']:.5g} + {1 - params['rho_pm']:.3g} x".removeprefix("0 + ")
        return [f"A PM at time x is taken to leave the virtual age {age}."]
    if effect is original._structure.pm:
        return []
    return [f"A PM is taken to be {'as good as new' if isinstance(effect, Perfect) else effect.name}."]

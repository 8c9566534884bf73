"""What the PM of a plan does, which need not be what the PMs in the data did."""

from dataclasses import dataclass, replace
from numbers import Real

import jax.numpy as jnp
import numpy as np

from ...errors import ModelError
from ...models import catalogue
from ...models.parts.effects import Minimal, Perfect, Reduction
from ...models.protocol import Effect, Parameter, State, Values
from ...models.structure import Structure
from ...process.process import Process
from ...results import check_positive


class ShiftedReduction(Effect):
    """A PM removes the share rho of the virtual age gained since the last PM, or since the age shift / rho.

    Under minimal repair, one at time x so leaves the age shift + (1 - rho) x, unless that would be older.
    """

    name = "proportional age reduction"
    parameters = (Parameter("rho", bounds=(0.0, 1.0)), Parameter("shift", bounds=(0.0, np.inf)))
    carries = {"left": 0.0}  # the age that the last PM left
    _changes = frozenset({"age"})

    def apply(self, state: State, p: Values) -> State:
        removed = p["rho"] * state.age - jnp.maximum(p["rho"] * state.left, p["shift"])
        age = state.age - jnp.maximum(removed, 0.0)
        return state.replace(age=age, left=age)


def renews(structure: Structure, z: np.ndarray) -> bool:
    if isinstance(structure.pm, ShiftedReduction):
        return z[structure.entries_of(2)].tolist() == [1.0, 0.0] and structure.changes == {"age"}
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
            raise ModelError("shift belongs to the age reduction that rho= alone describes. Leave it out.")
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
        cuts_intensity, others = "offset" in structure.repair._changes, "policy='periodic' or 'optimal'"
        if self.limited and self.name is not None:
            raise ModelError(f"The intensity-limit policy has its own kind of PM. For another, use {others}.")
        if self.limited and cuts_intensity:
            raise ModelError(
                f"The intensity-limit policy's PMs cut the age, and repair={structure.repair.name!r} cuts "
                f"the intensity: together they could make it negative. Use {others}, or an ARA repair."
            )
        if self.name is not None:
            return catalogue.effect(self.name, "pm")
        if self.rho is None and not self.limited:
            return Perfect() if isinstance(structure.pm, Minimal) else structure.pm
        return Reduction("intensity", 1) if cuts_intensity else ShiftedReduction()


def described(planned: Process, original: Process) -> list[str]:
    """A note on the PM, unless it is the model's own."""
    effect, params = planned._structure.pm, planned.params
    if isinstance(effect, ShiftedReduction):
        return [_reduction_in_words(params["rho_pm"], params["shift_pm"], planned._structure.repair)]
    if effect is original._structure.pm:
        return []
    return [f"A PM is taken to be {'as good as new' if isinstance(effect, Perfect) else effect.name}."]


def _reduction_in_words(rho: float, shift: float, repair: Effect) -> str:
    if isinstance(repair, Minimal):
        age = " + ".join([f"{shift:.5g}"] * bool(shift) + [f"{1 - rho:.3g} x"] * bool(rho < 1)) or "0"
        return f"A PM at time x is taken to leave the virtual age {age}."
    floor = f", counting only that above {shift / rho:.5g}" if shift and rho else ""
    return f"A PM is taken to remove {100 * rho:.3g}% of the virtual age gained since the last PM{floor}."

"""What the PM of a plan does, which need not be what the PMs in the data did."""

from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd

from ...errors import ModelError
from ...models import catalogue
from ...models.blocks import Block
from ...models.parts.effects import Perfect, Reduction, ShiftedReduction
from ...models.probing import footprint
from ...models.protocol import Effect, parameters_of
from ...models.structure import Structure
from ...process.parameterised import Parameterised
from ...results import check_positive

SHIFTED = ShiftedReduction()  # the PM that `rho` and `shift` describe


def is_shifted(structure: Structure) -> bool:
    """Whether a PM is the one whose ages the intensity-limit policy knows."""
    return structure.pm == SHIFTED


def renews(structure: Structure, params: pd.Series) -> bool:
    if is_shifted(structure):
        return (params["rho_pm"], params["shift_pm"]) == (1, 0) and structure.changes <= {
            "age",
            *SHIFTED.carries,
        }
    return structure.renews("pm")


def does_nothing(structure: Structure, params: pd.Series) -> bool:
    """Or does harm, with a share below 0."""

    def idle(block: Block[Effect]) -> bool:
        neutral = block.traits.neutral
        return params[block.outer(neutral[0])] <= neutral[1] if neutral else not footprint(block.part).sets

    return all(map(idle, structure.blocks_of("pm")))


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

    def applied(self, process: Parameterised) -> Parameterised:
        """The process with this PM in place of its own."""
        effect, values = self._effect(process.structure), dict(process.params)
        if effect == SHIFTED:
            values.setdefault("rho_pm", 1.0)
            lowest = process.least_intensity_age if self.shift is None else self.shift
            values["shift_pm"] = lowest if np.isfinite(lowest) else 0.0
        elif self.shift is not None:
            raise ModelError("shift belongs to the age reduction that rho= alone describes. Leave it out.")
        if self.rho is not None:
            if "rho" not in [each.name for each in parameters_of(effect)]:
                raise ModelError(f"pm={effect.name!r} has no rho. Leave it out.")
            values["rho_pm"] = self.rho
        changed = replace(process.structure, pm=effect)
        if missing := [name for name in changed.names if name not in values]:
            fix = "give rho=, or fit" if missing[0] == "rho_pm" else "fit"
            raise ModelError(f"pm={effect.name!r} needs {missing[0]}: {fix} a model with that PM.")
        numbers = np.array([values[name] for name in changed.names], float)
        return replace(process, structure=changed, values=numbers)

    def _effect(self, structure: Structure) -> Effect:
        cuts_intensity, others = "offset" in structure.changed_by("repair"), "policy='periodic' or 'optimal'"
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
            return structure.pm if structure.acts("pm") else Perfect()
        return Reduction("intensity", 1) if cuts_intensity else SHIFTED


def described(planned: Parameterised, original: Parameterised) -> list[str]:
    """A note on the PM, unless it is the model's own."""
    effect, params = planned.structure.pm, planned.params
    if effect == SHIFTED:
        return [_reduction_in_words(params["rho_pm"], params["shift_pm"], planned.structure.acts("repair"))]
    if effect is original.structure.pm:
        return []
    return [f"A PM is taken to be {'as good as new' if planned.structure.renews('pm') else effect.name}."]


def _reduction_in_words(rho: float, shift: float, repairs_act: bool) -> str:
    if not repairs_act:
        age = " + ".join([f"{shift:.5g}"] * bool(shift) + [f"{1 - rho:.3g} x"] * bool(rho < 1)) or "0"
        return f"A PM at time x is taken to leave the virtual age {age}."
    floor = f", counting only that above {shift / rho:.5g}" if shift and rho else ""
    return f"A PM is taken to remove {100 * rho:.3g}% of the virtual age gained since the last PM{floor}."

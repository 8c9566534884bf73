"""A model with numbers, as the rest of the package works with it. Users see it as a `Process`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..data.cohorts.sizes import unless_named
from ..data.fleet import Fleet
from ..data.read import FleetLike, read
from ..data.terms.formula import learns
from ..engine.kernels.curves import least_intensity_age
from ..engine.packing.packed import Packed, Replay
from ..engine.packing.rows import Groups, Rows
from ..engine.solving.space import logged, unlogged
from ..errors import ModelError
from ..models.inputs import EVENT_OF
from ..models.structure import Structure
from .binding import Binding
from .cohorts import per_unit
from .inputs import Learnt
from .row_columns import columns_read, default_events, drawable

if TYPE_CHECKING:
    from .model import Model


@dataclass(frozen=True, eq=False)
class Parameterised:
    model: "Model"
    structure: Structure
    values: np.ndarray  # in the order of `structure.names`
    learnt: Learnt | None = None  # None until the model has met a log

    @property
    def params(self) -> pd.Series:
        names = pd.Index(self.structure.names, name="parameter")
        return pd.Series(self.values, names, name="estimate", copy=True)

    @cached_property
    def z(self) -> np.ndarray:
        """The values as the kernels take them: positive ones as logs."""
        return logged(self.structure, self.values)

    @cached_property
    def of_one_unit(self) -> "Parameterised":
        """Apart from the cohorts that it may have been fitted to."""
        structure = per_unit(self.structure)
        return self if structure is self.structure else replace(self, structure=structure)

    def at(self, z: np.ndarray) -> "Parameterised":
        return replace(self, values=unlogged(self.structure, z))

    @cached_property
    def least_intensity_age(self) -> float:
        if self.structure.awaits_data:
            self.check_needs_no_data()
        return least_intensity_age(self.structure, self.structure.resolved(self.z, None))

    def replay(self, rows: Rows, by_row: bool = False) -> Replay:
        return Packed(self.structure, rows).replay(Groups.equal(1, rows.n_systems), self.z[:, None], by_row)

    def bound(self, binding: Binding) -> "Parameterised":
        """With what its parts and formulas took from a log."""
        if binding.structure.names != self.structure.names:
            raise ModelError(
                f"On this data the model has the parameters {', '.join(binding.structure.names[:40])}. Give "
                "those, or use a fit."
            )
        return replace(self, structure=binding.structure, learnt=binding.learnt)

    def events(self, given: set[str]) -> dict[str, pd.DataFrame]:
        """What future events draw their columns from, but for those that are `given` for each system."""
        found, learnt = {}, self.learnt or Learnt()
        for role in EVENT_OF:
            logged, usual = learnt.events.get(role), default_events(self.structure, role)
            known = usual if logged is None or not set(usual) <= set(logged) else logged
            found[role] = known[
                [name for name in drawable(self.structure, role, given | learnt.held) if name in known]
            ]
        return {role: own for role, own in found.items() if own.size}

    @property
    def columns(self) -> list[str]:
        return columns_read(self.structure)

    def read(self, source: FleetLike) -> Fleet:
        """A log to apply the process to. A column that had another job in the fit is not taken for units."""
        return unless_named(read(source), self.learnt.plain if self.learnt else self.columns)

    @property
    def plain_numbers(self) -> tuple[str, ...]:
        """Those of them that enter as they are, so that 0 stands for the reference system."""
        inputs = self.structure.inputs
        read = [
            str(each.source if each.kind == "column" else each.detail)
            for each in inputs
            if each.kind != "type"
        ]
        return *self.structure.covariates, *read

    def check_needs_no_data(self) -> None:
        for terms in [self.structure.terms, *(each.terms for each in self.structure.vary)]:
            if self.learnt is None and learns(terms):
                raise ModelError(
                    f"The formula {terms!r} takes its meaning from data. Use a fit, or plain arithmetic."
                )
        if self.structure.awaits_data:
            raise ModelError(
                "A part of this model takes its knots, or the like, from data. Use a fit, give a log, or "
                "give the part its own."
            )

"""A model with numbers, as the rest of the package works with it. Users see it as a `Process`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..engine.kernels.curves import least_intensity_age
from ..engine.packing.packed import Packed, Replay
from ..engine.packing.rows import Groups, Rows
from ..engine.solving.space import logged, unlogged
from ..errors import ModelError
from ..models.structure import Structure
from .covariates import Encoding
from .formula import learns

if TYPE_CHECKING:
    from .model import Model


@dataclass(frozen=True, eq=False)
class Parameterised:
    model: "Model"
    structure: Structure
    values: np.ndarray  # in the order of `structure.names`
    encoding: Encoding | None = None

    @property
    def params(self) -> pd.Series:
        names = pd.Index(self.structure.names, name="parameter")
        return pd.Series(self.values, names, name="estimate", copy=True)

    @cached_property
    def z(self) -> np.ndarray:
        """The values as the kernels take them: positive ones as logs."""
        return logged(self.structure, self.values)

    def at(self, z: np.ndarray) -> "Parameterised":
        return replace(self, values=unlogged(self.structure, z))

    @cached_property
    def least_intensity_age(self) -> float:
        return least_intensity_age(self.structure, self.z)

    def replay(self, rows: Rows, by_row: bool = False) -> Replay:
        return Packed(self.structure, rows).replay(Groups.equal(1, rows.n_systems), self.z[:, None], by_row)

    def check_needs_no_data(self) -> None:
        if self.encoding is None and learns(terms := self.structure.terms):
            raise ModelError(
                f"The formula {terms!r} takes its meaning from data. Use a fit, or plain arithmetic."
            )

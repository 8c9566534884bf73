"""The coordinates that the solver works in, and the way back to the parameters that users see.

Positive parameters are logs, and those that follow a formula are on its scale. Where the model allows,
covariates and the terms of formulas are centred and usage is counted in units of its mean rate,
which makes the likelihood nearly quadratic whatever the data's units.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from ...models.probing import footprint
from ...models.protocol.kinds import listed_in
from ...models.structure import Structure
from ..packing.rows import Rows


@dataclass(frozen=True, eq=False)
class Space:
    """Parameters are the first axis of every array."""

    structure: Structure
    centre: np.ndarray | None = None  # of the covariates
    rate_unit: float | None = None
    input_centre: np.ndarray | None = None  # 0 for an input that is no term of a formula

    @staticmethod
    def suited(structure: Structure, rows: Rows, pinned: Collection[str] = ()) -> "Space":
        """A fixed or bounded parameter has to stay as it is, so `pinned` can rule a change out."""
        centre = rate_unit = None
        probe = np.full((len(structure.names), 1), 0.7)
        baseline, scale = structure.block("baseline"), structure.block("scale")
        if structure.is_penalised:  # a penalty is on the parameters as users see them
            return Space(structure)
        if (
            rows.x is not None
            and _follows_the_level(structure)
            and baseline.part.multiplied_by(0.0, baseline.pieces(probe)) is not None
        ):
            unpinned = Space(structure, centre=np.ones_like(rows.x.mean))._leaves(pinned, probe)
            centre = rows.x.mean if unpinned else None
        convertible = baseline.traits.unit_free and scale.part.in_other_units(2.0, scale.pieces(probe))
        # An effect may hold ages or intensities of its own, which a change of unit would not reach.
        unit_free = all(block.traits.unit_free for block in structure.effects)
        plain = not (
            structure.dynamics or structure.varies("baseline", "scale") or _shares_parameters(structure)
        )
        if convertible and unit_free and plain and Space(structure, rate_unit=2.0)._leaves(pinned, probe):
            rate_unit = rows.mean_rate
        input_centre = None
        if rows.inputs is not None and structure.vary:
            held = [at for each in structure.varied if each.name in pinned for at in each.inputs]
            # An indicator stays as it is, so that the reference level can come to rest on a bound.
            moves = [
                each.kind == "term" and "[T." not in each.detail and at not in held
                for at, each in enumerate(structure.inputs)
            ]
            input_centre = np.where(moves, rows.inputs.mean, 0.0)
            if _centres_retirement(structure, pinned, probe):
                terms = list(structure.retirement_slopes.values())
                input_centre[terms] = rows.inputs.mean[terms]
        return Space(structure, centre, rate_unit, input_centre)

    def _leaves(self, pinned: Collection[str], probe: np.ndarray) -> bool:
        which = [name in pinned for name in self.structure.names]
        return not any(which) or np.allclose(self._moved(probe, 1)[which], probe[which])

    def rows(self, rows: Rows) -> Rows:
        """The data as the solver sees it."""
        if self.centre is not None and rows.x is not None:
            rows = replace(rows, x=rows.x.less(self.centre))
        if self.rate_unit is not None and rows.rate is not None:
            rows = replace(rows, rate=rows.rate / self.rate_unit, mean_rate=rows.mean_rate / self.rate_unit)
        if self.input_centre is not None and rows.inputs is not None:
            rows = replace(rows, inputs=replace(rows.inputs, values=rows.inputs.values - self.input_centre))
        return rows

    def natural(self, z: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self._moved(unlogged(self.structure, self._shifted(z, 1)), 1)

    def internal(self, params: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self._shifted(logged(self.structure, self._moved(params, -1)), -1)

    def jacobian(self, z: np.ndarray) -> np.ndarray:
        """d params[i] / d z[j], exact to rounding by a complex step."""
        return self.natural(z[:, None] + 1e-30j * np.eye(len(z))[:, :, None]).imag * 1e30

    def _shifted(self, z: np.ndarray, direction: int) -> np.ndarray:
        """From varied parameters at the mean of their terms to those at 0, or with direction -1 back."""
        if self.input_centre is None:
            return z
        z = z.copy()
        for each in self.structure.varied:
            z[each.at] -= direction * np.tensordot(self.input_centre[list(each.inputs)], z[each.slopes], 1)
        return z

    def _moved(self, params: np.ndarray, direction: int) -> np.ndarray:
        """From the solver's data to the user's, or with direction -1 the other way."""
        structure, params = self.structure, params.copy()
        baseline, scale = structure.block("baseline"), structure.block("scale")
        if self.centre is not None:
            shift = np.tensordot(self.centre, params[structure.coefficients], 1)
            baseline.put(
                params, baseline.part.multiplied_by(-direction * shift, baseline.pieces(params.copy()))
            )
        if self.input_centre is not None and self.input_centre[[*structure.retirement_slopes.values()]].any():
            block, shift = (
                structure.block("retirement"),
                structure.retirement_predictor(params, self.input_centre),
            )
            block.put(params, block.part.multiplied_by(-direction * shift, block.pieces(params.copy())))
        if self.rate_unit is not None:
            values, factor = scale.part.in_other_units(self.rate_unit**direction, scale.pieces(params.copy()))
            for at, entry in enumerate(structure.entries[baseline.entries], baseline.first):
                params[at] = params[at] * factor ** (entry.time_power or 0)
            scale.put(params, values)
        return params


def _centres_retirement(structure: Structure, pinned: Collection[str], probe: np.ndarray) -> bool:
    if not structure.retirement_slopes or structure.varies("retirement"):
        return False
    block = structure.block("retirement")
    return (
        set(pinned).isdisjoint(block.names) and block.part.multiplied_by(0.0, block.pieces(probe)) is not None
    )


def _shares_parameters(structure: Structure) -> bool:
    return any(listed_in(part, "other_parameters") for part in structure.parts)


def _follows_the_level(structure: Structure) -> bool:
    """Whether a baseline that is twice as high makes the whole intensity twice as high."""
    others = [footprint(block.part) for block in structure.effects if not block.traits.reduces]
    absolute = any("offset" in each.changes or each.reads & {"intensity", "the baseline"} for each in others)
    return not (
        absolute or structure.dynamics or structure.varies("baseline") or _shares_parameters(structure)
    )


def logged(structure: Structure, params: np.ndarray) -> np.ndarray:
    z = np.array(params, float)
    z[structure.positive] = np.log(z[structure.positive])
    for each in structure.varied:
        z[each.at] = each.link(z[each.at]) if each.link else z[each.at]
    return z


def unlogged(structure: Structure, z: np.ndarray) -> np.ndarray:
    params = z.copy()
    params[structure.positive] = np.exp(z[structure.positive])
    for each in structure.varied:
        params[each.at] = each.link.inverse(z[each.at]) if each.link else params[each.at]
    return params

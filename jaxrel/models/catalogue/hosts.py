"""A roomier model that has this one as a special case, so that nested models share compiled code."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..parts.baselines import Constant, LogLinear, PowerLaw
from ..parts.effects import Minimal, Perfect, Reduction
from ..parts.frailties import GammaFrailty
from ..structure import Structure

_SHARED_MEMORY = 4  # each row pays for all of it, so longer memories get a host of their own


class Host(NamedTuple):
    """The host's vector is `filler`, with the guest's own entries put at `places`."""

    structure: Structure
    filler: np.ndarray
    places: np.ndarray

    @staticmethod
    def itself(structure: Structure) -> "Host":
        return Host(structure, np.zeros(len(structure.names)), np.arange(len(structure.names)))

    @staticmethod
    def of(guest: Structure) -> "Host":
        if not guest.is_built_in or guest.inputs or guest.dynamics:
            return Host.itself(guest)
        host = replace(guest, frailty=guest.frailty or GammaFrailty(), least_marks=_SHARED_MEMORY)
        names, renewing = list(guest.names), set()
        if isinstance(guest.baseline, Constant):
            host, names[0] = replace(host, baseline=LogLinear()), "alpha"
        effects = guest.repair, guest.pm
        arithmetic = all(isinstance(each, Minimal | Perfect | Reduction) for each in effects)
        if isinstance(guest.baseline, PowerLaw) and arithmetic:
            of = guest.reduces or "age"
            if isinstance(guest.repair, Minimal):
                host = replace(host, repair=Reduction(of, 0))
            for role, effect, name in zip(("repair", "pm"), effects, ("rho", "rho_pm"), strict=True):
                if isinstance(effect, Perfect) and of == "age":
                    host = replace(host, **{role: Reduction(of, np.inf)})  # type: ignore[arg-type]
                    renewing.add(name)
        # Every other extra parameter does nothing at 0.
        filler = np.array([name in renewing for name in host.names], float)
        return Host(host, filler, np.array([host.names.index(name) for name in names]))

    @property
    def derivative_rows(self) -> np.ndarray:
        """The guest's share of a value, a gradient and a flattened Hessian, stacked."""
        size, own = len(self.filler), self.places
        return np.r_[0, 1 + own, 1 + size + (own[:, None] * size + own).ravel()]

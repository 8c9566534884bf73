"""A model's parts put together, and the order of their parameters in one vector."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from ..errors import ModelError
from .checks import with_units
from .parts.effects import Minimal, Reduction
from .parts.frailties import Frailty
from .parts.scales import Time
from .protocol import REAL, Array, Baseline, Effect, Parameter, Part, Scale, Values


class Settings(NamedTuple):
    """Numbers that compiled code takes at run time, so that changing them compiles nothing."""

    repair_memory: Array
    pm_memory: Array
    first_rate: Array  # stands in for the usage rate before any has been seen
    barrier: Array = 0.0  # weight of the term that keeps an ARI intensity off 0


class Params(NamedTuple):
    """Each part's parameters under its own names."""

    baseline: Values
    repair: Values
    pm: Values
    scale: Values
    settings: Settings


@dataclass(frozen=True)
class Structure:
    """The vector holds the core (baseline, repair, pm, scale), then coefficients, then the frailty."""

    baseline: Baseline
    repair: Effect
    pm: Effect
    scale: Scale
    frailty: Frailty | None = None
    rate_from: str = "current"
    unobserved: str | None = None
    covariates: tuple[str, ...] = ()
    shared: bool = False  # on small data, run on a host's kernels: slower, but nested models compile once
    least_marks: int = 1

    def __post_init__(self) -> None:
        if len({each.of for each in self.reductions}) > 1:
            raise ModelError(
                f"repair={self.repair.name!r} and pm={self.pm.name!r} cannot share one history: one keeps "
                "pieces of age and the other of intensity. Use ARA for both, or ARI for both."
            )
        if len(set(self.names)) < len(self.names):
            twice = next(name for name in self.names if self.names.count(name) > 1)
            raise ModelError(f"Two parameters of the model are called {twice!r}. Rename one.")

    @property
    def parts(self) -> tuple[Part, ...]:
        return self.baseline, self.repair, self.pm, self.scale

    @cached_property
    def by_part(self) -> tuple[tuple[Parameter, ...], ...]:
        return with_units(self.baseline), *(part._declared for part in self.parts[1:])

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        baseline, repair, pm, scale = self.by_part
        # A PM is the rarer event and its peak the broader, so it gets fewer starts.
        pm = tuple(replace(each, name=f"{each.name}_pm", start=_thinned(each.start)) for each in pm)
        coefficients = [Parameter(f"coef_{name}", bounds=REAL, start=0.0) for name in self.covariates]
        return (
            *baseline,
            *repair,
            *pm,
            *scale,
            *coefficients,
            *(self.frailty._declared if self.frailty else ()),
        )

    @cached_property
    def entries(self) -> tuple[Parameter, ...]:
        """The parameter behind each entry of the vector."""
        return tuple(each for each in self.parameters for _ in np.ndindex(each._shape))

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(
            f"{each.name}[{','.join(map(str, index))}]" if index else each.name
            for each in self.parameters
            for index in np.ndindex(each._shape)
        )

    @cached_property
    def positive(self) -> np.ndarray:
        return np.array([each.bounds is None for each in self.entries])

    def ranges(self, bounds: Mapping[str, tuple[float, float]]) -> np.ndarray:
        """Each parameter's lower and upper end, as two rows: the user's `bounds`, or else its own."""
        pairs = zip(self.names, self.entries, strict=True)
        return np.array([bounds.get(name, each.bounds or (0, np.inf)) for name, each in pairs], float).T

    @cached_property
    def n_core(self) -> int:
        return len(self.names) - len(self.covariates) - (self.frailty is not None)

    @property
    def coefficients(self) -> slice:
        return slice(self.n_core, self.n_core + len(self.covariates))

    def entries_of(self, part: int) -> slice:
        """Where the parameters of one of `parts` lie in the vector."""
        sizes = [sum(int(np.prod(each._shape)) for each in own) for own in self.by_part]
        return slice(sum(sizes[:part]), sum(sizes[: part + 1]))

    @property
    def reductions(self) -> list[Reduction]:
        return [each for each in (self.repair, self.pm) if isinstance(each, Reduction)]

    @cached_property
    def n_marks(self) -> int:
        """Room for the memory, rounded up to a power of 4."""
        longest = max([self.least_marks, *(e.memory for e in self.reductions if np.isfinite(e.memory))])
        return 4 ** (((int(longest) - 1).bit_length() + 1) // 2) if self.reductions else 0

    @cached_property
    def changes(self) -> frozenset[str]:
        return self.repair._changes | self.pm._changes

    @property
    def is_poisson(self) -> bool:
        """Failures change nothing, so that given the frailty their counts are Poisson."""
        return isinstance(self.repair, Minimal) and (self.rate_from == "current" or not self.uses_usage)

    @property
    def uses_usage(self) -> bool:
        return not isinstance(self.scale, Time)

    @cached_property
    def key(self) -> Hashable:
        """Structures with one key share compiled code."""
        keys = tuple(part and part._key for part in (*self.parts, self.frailty))
        return *keys, self.rate_from, self.unobserved, len(self.covariates), self.n_marks

    def settings(self, first_rate: float = 1.0, barrier: float = 0.0) -> np.ndarray:
        memories = (getattr(each, "memory", 0) if each._built_in else 0 for each in (self.repair, self.pm))
        return np.array([*memories, first_rate, barrier], float)

    def split(self, vector: Array, settings: Array, logged: bool = False) -> Params:
        """The core of a vector by part. If `logged`, positive parameters arrive as their logs."""
        parts: list[dict[str, Array]] = []
        at = 0
        for own in self.by_part:
            parts.append({})
            for each in own:
                size = int(np.prod(each._shape))
                value = vector[at : at + size].reshape(each._shape) if each._shape else vector[at]
                if logged and each.bounds is None:
                    parts[-1][f"log {each.name}"], value = value, jnp.exp(value)
                parts[-1][each.name] = value
                at += size
        named = Settings(*settings)
        for effect, p, memory in zip((self.repair, self.pm), parts[1:3], named[:2], strict=True):
            if isinstance(effect, Reduction):
                p["memory"] = memory
        return Params(parts[0], parts[1], parts[2], parts[3], named)


def _thinned(start: Array) -> Array:
    return start[1::2] if isinstance(start, tuple) and len(start) > 4 else start

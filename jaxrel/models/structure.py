"""A model's parts put together: its parameters, and what follows from its parts."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..errors import ModelError
from .arrays import Array
from .blocks import Block, Valued
from .parameters import REAL, Parameter, entry_names, size_of
from .probing import footprint, uses_rate, with_units
from .protocol import Baseline, Effect, Frailty, Part, Scale, code_key, is_built_in, parameters_of


class Params(NamedTuple):
    """What one step through a history needs: each part with its numbers."""

    baseline: Valued[Baseline]
    effects: tuple[Valued[Effect], ...]  # in the order of `Structure.effects`
    scale: Valued[Scale]
    barrier: Array  # weight of the term that keeps an ARI intensity off 0


@dataclass(frozen=True)
class Structure:
    """The vector holds the core, which steers each step, then the coefficients, then the frailty."""

    baseline: Baseline
    repair: Effect
    pm: Effect
    scale: Scale
    frailty: Frailty | None = None
    rate_from: str = "current"
    unobserved: str | None = None
    terms: str | tuple[str, ...] = ()  # the covariates as they were asked for: a formula, or columns
    covariates: tuple[str, ...] = ()  # the columns that those make; known once there is data
    shared: bool = False  # on small data, run on a host's kernels: slower, but nested models compile once
    least_marks: int = 1

    def __post_init__(self) -> None:
        if len({block.traits.reduces for block in self.reductions}) > 1:
            raise ModelError(
                f"repair={self.repair.name!r} and pm={self.pm.name!r} cannot share one history: one keeps "
                "pieces of age and the other of intensity. Use ARA for both, or ARI for both."
            )
        if len(set(self.names)) < len(self.names):
            twice = next(name for name in self.names if self.names.count(name) > 1)
            raise ModelError(f"Two parameters of the model are called {twice!r}. Rename one.")

    @cached_property
    def core(self) -> tuple[Block[Any], ...]:
        blocks: list[Block[Any]] = [Block("baseline", self.baseline, with_units(self.baseline), 0)]
        for role, part in ("repair", self.repair), ("pm", self.pm), ("scale", self.scale):
            blocks.append(Block(role, part, parameters_of(part), blocks[-1].entries.stop))
        return tuple(blocks)

    @cached_property
    def blocks(self) -> tuple[Block[Any], ...]:
        if self.frailty is None:
            return self.core
        return *self.core, Block("frailty", self.frailty, parameters_of(self.frailty), self.coefficients.stop)

    def blocks_of(self, *roles: str) -> list[Block[Any]]:
        return [block for block in self.blocks if block.role in roles]

    def block(self, role: str) -> Block[Any]:
        """For a role that has exactly one."""
        (block,) = self.blocks_of(role)
        return block

    @cached_property
    def effects(self) -> list[Block[Effect]]:
        return self.blocks_of("repair", "pm")

    @property
    def parts(self) -> list[Part]:
        return [block.part for block in self.blocks]

    @property
    def n_core(self) -> int:
        return self.core[-1].entries.stop

    @property
    def coefficients(self) -> slice:
        return slice(self.n_core, self.n_core + len(self.covariates))

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return (
            *(each for block in self.core for each in block.parameters),
            *(Parameter(f"coef_{name}", bounds=REAL, start=0.0) for name in self.covariates),
            *(each for block in self.blocks_of("frailty") for each in block.parameters),
        )

    @cached_property
    def entries(self) -> tuple[Parameter, ...]:
        """The parameter behind each entry of the vector."""
        return tuple(each for each in self.parameters for _ in range(size_of(each)))

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(name for each in self.parameters for name in entry_names(each))

    def names_of(self, *roles: str) -> list[str]:
        return [name for block in self.blocks_of(*roles) for name in self.names[block.entries]]

    @cached_property
    def positive(self) -> np.ndarray:
        return np.array([each.bounds is None for each in self.entries])

    def ranges(self, bounds: Mapping[str, tuple[float, float]]) -> np.ndarray:
        """Each parameter's lower and upper end, as two rows: the user's `bounds`, or else its own."""
        pairs = zip(self.names, self.entries, strict=True)
        return np.array([bounds.get(name, each.bounds or (0, np.inf)) for name, each in pairs], float).T

    @cached_property
    def reductions(self) -> list[Block[Effect]]:
        """The effects that share the list of pieces."""
        return [block for block in self.effects if block.traits.reduces]

    @property
    def reduces(self) -> str | None:
        """What those pieces are of: "age" or "intensity"."""
        return self.reductions[0].traits.reduces if self.reductions else None

    @cached_property
    def n_marks(self) -> int:
        """Room for the longest finite memory, rounded up to a power of 4 so that memories share code."""
        memories = [block.traits.memory for block in self.reductions]
        longest = max([self.least_marks, *filter(np.isfinite, memories)])
        return 4 ** (((int(longest) - 1).bit_length() + 1) // 2) if memories else 0

    def acts(self, role: str) -> bool:
        """Whether a `repair`, or a `pm`, does anything."""
        return any(footprint(block.part).sets for block in self.blocks_of(role))

    def renews(self, role: str) -> bool:
        """Whether it always makes the system as good as new."""
        return all(footprint(block.part).renews for block in self.blocks_of(role))

    def changed_by(self, *roles: str) -> frozenset[str]:
        """The attributes of the state that these effects move."""
        return frozenset().union(*(footprint(block.part).changes for block in self.blocks_of(*roles)))

    @cached_property
    def changes(self) -> frozenset[str]:
        return self.changed_by("repair", "pm")

    @cached_property
    def is_poisson(self) -> bool:
        """Failures change nothing, so that given the frailty their counts are Poisson."""
        return not self.acts("repair") and (self.rate_from == "current" or not self.uses_usage)

    @cached_property
    def uses_usage(self) -> bool:
        return uses_rate(self.scale)

    @cached_property
    def is_built_in(self) -> bool:
        return all(map(is_built_in, self.parts))

    @cached_property
    def key(self) -> Hashable:
        """Structures with one key share compiled code."""
        parts = tuple((block.role, code_key(block.part)) for block in self.blocks)
        return parts, self.rate_from, self.unobserved, len(self.covariates), self.n_marks

    def settings(self, first_rate: float = 1.0, barrier: float = 0.0) -> np.ndarray:
        """Numbers that compiled code takes at run time, so that changing them compiles nothing.

        `first_rate` stands in for the usage rate before any has been seen.
        """
        return np.concatenate([[first_rate, barrier], *(block.run_time for block in self.blocks)])

    def valued(self, block: Block[Any], z: Array, settings: Array, logged: bool = True) -> Valued[Any]:
        at = 2 + sum(len(each.run_time) for each in self.blocks[: self.blocks.index(block)])
        return block.valued(z, settings[at : at + len(block.run_time)], logged)

    def valued_frailty(self, z: Array, settings: Array, logged: bool = True) -> Valued[Frailty] | None:
        return self.valued(self.block("frailty"), z, settings, logged) if self.frailty else None

    def split(self, z: Array, settings: Array, logged: bool = True) -> Params:
        """The core of a vector, by part. If `logged`, positive parameters arrive as their logs."""
        baseline, *effects, scale = (self.valued(block, z, settings, logged) for block in self.core)
        return Params(baseline, tuple(effects), scale, settings[1])


def first_rate_of(settings: Array) -> Array:
    return settings[0]

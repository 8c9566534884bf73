"""A model's parameters lie in one vector, as a named block for each part."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Generic, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np

from .protocol.arrays import Array, Values
from .protocol.kinds import Part, Traits, traits_of
from .protocol.parameters import Parameter, entry_names, shape_of, size_of

P = TypeVar("P", bound=Part)


class Valued(NamedTuple, Generic[P]):
    """A part with the numbers that its methods take."""

    part: P
    p: Values


@dataclass(frozen=True, eq=False)
class Block(Generic[P]):
    """One part in its role, and the place of its parameters in the model's vector."""

    role: str  # baseline, repair, pm, scale, dynamics, frailty or retirement
    part: P
    own: tuple[Parameter, ...]  # under the part's own names
    first: int  # entry of the vector
    level: str | None = None  # the type of event that it is for, under `By`

    @cached_property
    def traits(self) -> Traits:
        return traits_of(self.part)

    @cached_property
    def entries(self) -> slice:
        return slice(self.first, self.first + sum(map(size_of, self.own)))

    def outer(self, name: str) -> str:
        """What the model calls one of the part's parameters."""
        suffix = f"_{self.role}" if self.role in ("pm", "retirement") else ""
        return name + suffix + ("" if self.level is None else f"[{self.level}]")

    @property
    def neutral_name(self) -> str | None:
        """What the model calls the parameter that can switch the part off, such as `rho_pm`."""
        return self.outer(self.traits.neutral[0]) if self.traits.neutral else None

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """Under the model's names. A PM is the rarer event and its peak the broader: it gets fewer starts."""
        own = (replace(each, start=_thinned(each.start)) if self.role == "pm" else each for each in self.own)
        return tuple(replace(each, name=self.outer(each.name)) for each in own)

    @cached_property
    def names(self) -> list[str]:
        return [name for each in self.parameters for name in entry_names(each)]

    def pieces(self, vector: Any) -> dict[str, Any]:
        """The part's parameters by its own names, from an array with the vector as first axis, or a tuple."""
        found, at = {}, self.first
        for each in self.own:
            shape, size = shape_of(each), size_of(each)
            own = vector[at : at + size] if shape else vector[at]
            own = jnp.array(own) if isinstance(own, tuple) else own
            found[each.name] = own.reshape(*shape, *own.shape[1:]) if shape else own
            at += size
        return found

    def put(self, vector: np.ndarray, pieces: Any) -> None:
        """The reverse of `pieces`, for those of the parameters that are given."""
        at = self.first
        for each in self.own:
            if each.name in pieces:
                vector[at : at + size_of(each)].reshape(*shape_of(each), *vector.shape[1:])[...] = pieces[
                    each.name
                ]
            at += size_of(each)

    @cached_property
    def run_time(self) -> np.ndarray:
        """The attributes that compiled code takes as values, end to end."""
        return np.concatenate([np.empty(0), *(np.ravel(getattr(self.part, n)) for n in self.traits.run_time)])

    def valued(self, z: Array, run_time: Array, logged: bool) -> Valued[P]:
        """For compiled code. If `logged`, the positive parameters in `z` are logs."""
        p = self._separated(z[self.entries])
        positive = [each.name for each in self.own if logged and each.bounds is None]
        p |= {f"log {name}": p[name] for name in positive}
        if len(positive) == len(self.own) > 0 and not isinstance(z, tuple):  # as one array, however many
            p |= self._separated(jnp.exp(z[self.entries]))
        else:
            p |= {name: jnp.exp(p[name]) for name in positive}
        part, at = copy.copy(self.part) if self.traits.run_time else self.part, 0
        for name in self.traits.run_time:
            value = np.asarray(getattr(self.part, name))
            vars(part)[name], at = run_time[at : at + value.size].reshape(value.shape), at + value.size
        return Valued(part, p)

    def _separated(self, own: Any) -> dict[str, Array]:
        """The block's entries by parameter. Reverse mode undoes a split at less cost than it does slices."""
        edges = np.cumsum([0, *map(size_of, self.own)])
        if isinstance(own, tuple):
            parts = [jnp.array(own[a:b]) if b > a + 1 else jnp.asarray(own[a]) for a, b in pairwise(edges)]
        else:
            parts = jnp.split(own, edges[1:-1])
        return {each.name: part.reshape(shape_of(each)) for each, part in zip(self.own, parts, strict=False)}


def _thinned(start: Any) -> Any:
    return start[1::2] if isinstance(start, tuple) and len(start) > 4 else start

"""What an effect sees of a system."""

from collections.abc import Mapping

from .arrays import Array, Number

AS_NEW = {"age": 0.0, "offset": 0.0, "speed": 1.0}


class State:
    """A system's condition just before an event.

    `age` is its virtual age, `speed` how fast that grows, and `offset` what is taken off its intensity.
    `intensity` is speed * h(age) - offset, to read only. An effect's `carries` are attributes too.
    """

    def __init__(self, values: Mapping[str, Number], new: Mapping[str, Number]) -> None:
        self._values, self._new = values, new

    def __getattr__(self, name: str) -> Array:
        if name.startswith("_") or name not in self._values:
            raise AttributeError(f"the state has no {name!r}; declare it in the effect's `carries`")
        return self._values[name]  # type: ignore[return-value]

    def replace(self, **changes: Number) -> "State":
        """A copy with these attributes changed."""
        for name in changes:
            getattr(self, name)
        if "intensity" in changes:
            raise AttributeError("`intensity` follows from the rest: change `offset`, `age` or `speed`")
        return State({**self._values, **changes}, self._new)

    def renewed(self) -> "State":
        """The state of a new system."""
        return self.replace(**self._new)


def values_of(state: State) -> dict[str, Array]:
    return dict(state._values)  # type: ignore[arg-type]

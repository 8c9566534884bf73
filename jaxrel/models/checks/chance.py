"""Random numbers in a part. Compiled code draws them once, and that one draw then serves every event."""

import random
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import jax
import numpy as np

from ..probing import trial_numbers, trial_state
from ..protocol.arrays import Values
from ..protocol.kinds import Baseline, Dynamics, Effect, Frailty, Part, Scale, has_penalty
from ..protocol.state import State, values_of

# A draw that only steers an `if` shows when two traces differ. In 100, a chance of 1 in 10 all but surely
# does. So many are taken only of a part whose code has the name of some way to draw.
_FEW_TRACES, _MANY_TRACES = 2, 100
_WAYS_TO_DRAW = {*dir(np.random.Generator), *random.__all__, "rvs"} - {*dir(object), "power", "gamma", "f"}

_ADVICE = (
    "a likelihood holds no chance. Read a known outcome from the log, with `columns` or jaxrel.By, or "
    "average over an unknown one in a jaxrel.Dynamics or a jaxrel.Frailty"
)


def chance_faults(part: Part, p: Values) -> Iterator[str]:
    for name, (call, given) in _calls(part).items():
        traces = _MANY_TRACES if name != "sample" and _names_a_draw(part) else _FEW_TRACES
        before, codes = _global_generators(), set[Any]()
        # Whatever else is wrong with the method, later checks say so.
        with suppress(Exception):
            while len(codes) < 2 and (traces := traces - 1) >= 0:
                codes.add(_code(call, given, p))
        if len(codes) > 1 or _global_generators() != before:
            advice = "draw from `key`, with jax.random" if name == "sample" else _ADVICE
            yield f"`{name}` draws random numbers with NumPy or Python, which compiling freezes: {advice}"
            return
        if name == "apply" and any("random_bits" in code[0] for code in codes):
            yield f"`apply` draws random numbers from a fixed key, so every event gets the same: {_ADVICE}"


def _calls(part: Any) -> dict[str, tuple[Callable[[Any, Values], Any], Any]]:
    """Each method that gets compiled, as a function of one more argument than `p`, and that argument."""
    calls: dict[str, Any] = {}
    if isinstance(part, Baseline):
        own = [
            n
            for n in ("intensity", "log_of_intensity", "inverse")
            if getattr(type(part), n) is not getattr(Baseline, n)
        ]
        calls = {name: (getattr(part, name), 1.0) for name in ("cumulative", *own)}
    elif isinstance(part, Scale):
        calls = {"ageing": (part.ageing, 1.0)}
    elif isinstance(part, Frailty):
        calls = {
            "log_mean": (lambda x, p: part.log_mean(x, x, p), 1.0),
            "sample": (part.sample, jax.random.key(0)),
        }
    elif isinstance(part, Effect):
        calls = {"apply": (lambda x, p: part.apply(trial_state(part, x), p), trial_numbers(part))}
    elif isinstance(part, Dynamics):
        given = trial_numbers(part), 1.0
        calls = {
            "cumulative": (lambda x, p: part.cumulative(trial_state(part, x[0]), x[1], x[1], p), given),
            "advance": (lambda x, p: part.advance(trial_state(part, x[0]), x[1], x[1], x[1], p), given),
        }
    return calls | ({"penalty": (lambda _, p: part.penalty(p), 1.0)} if has_penalty(part) else {})


def _code(call: Callable[[Any, Values], Any], given: Any, p: Values) -> tuple[Any, ...]:
    """What would be compiled, with its constants."""

    def numbers(given: Any, p: Values) -> Any:  # a new function each time, or JAX would reuse its trace
        result = call(given, p)
        return values_of(result) if isinstance(result, State) else result

    traced = jax.make_jaxpr(numbers)(given, p)
    constants = (each for each in traced.consts if not jax.dtypes.issubdtype(each.dtype, jax.dtypes.prng_key))
    return str(traced), *(np.asarray(each).tobytes() for each in constants)


def _names_a_draw(part: Part) -> bool:
    methods = (each for kind in type(part).__mro__ for each in vars(kind).values())
    return any(
        _WAYS_TO_DRAW.intersection(each.__code__.co_names) for each in methods if hasattr(each, "__code__")
    )


def _global_generators() -> str:
    state: Any = np.random.get_state()
    return repr([state[1].tobytes(), state[2:], random.getstate()])

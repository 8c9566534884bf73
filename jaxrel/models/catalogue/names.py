"""From the name of a part to the part."""

import re
from collections.abc import Sequence
from functools import reduce
from typing import Any, TypeVar

import numpy as np

from ...errors import ModelError
from ..checks.parts import checked
from ..parts.baselines import Bounded, Constant, Gamma, LogLinear, Lognormal, Piecewise, PowerLaw
from ..parts.effects import (
    MEMORY_LIMIT,
    Geometric,
    Minimal,
    Perfect,
    Reduction,
    ShiftedReduction,
    TowardsLeastIntensity,
)
from ..parts.frailties import GammaFrailty, LognormalFrailty
from ..parts.scales import Additive, Exponential, Power, Time, Usage
from ..parts.superposed import BathtubBounded, Sum, SuperposedLogLinear, SuperposedPowerLaw
from ..protocol.by import By
from ..protocol.kinds import Baseline, Dynamics, Effect, Frailty, Part, Scale

P = TypeVar("P", bound=Part)


def _by_name(*parts: P) -> dict[str, P]:
    return {part.name: part for part in parts}


BASELINES: dict[str, Baseline] = _by_name(
    *(Constant(), PowerLaw(), LogLinear(), Bounded(), Lognormal(), Gamma()),
    *(SuperposedPowerLaw(), SuperposedLogLinear(), BathtubBounded()),
)
EFFECTS: dict[str, Effect] = _by_name(
    Minimal(), Perfect(), Geometric(), ShiftedReduction(), TowardsLeastIntensity()
)
EFFECTS |= {"kijima1": Reduction("age", 1), "kijima2": Reduction("age", np.inf)}
SCALES: dict[str, Scale] = _by_name(Time(), Usage(), Additive(), Power(), Exponential())
FRAILTIES: dict[str, Frailty] = _by_name(GammaFrailty(), LognormalFrailty())


def baseline(choice: str | Baseline) -> Baseline:
    if isinstance(choice, str) and 0 < choice.count("+") < 4:
        return reduce(Sum, (baseline(name.strip()) for name in choice.split("+")))
    if isinstance(choice, str) and choice.startswith("piecewise"):
        return _piecewise(choice)
    return _pick(
        choice, "baseline", Baseline, BASELINES, "piecewise:100,250, or a sum such as constant+power-law"
    )


def effect(choice: str | Effect | By, role: str) -> Effect | By:
    if isinstance(choice, str) and "=" in choice:
        column, _, types = choice.partition(":")
        pairs = [[word.strip() for word in pair.split("=")] for pair in types.split(",")]
        if any(len(pair) != 2 for pair in pairs) or len({pair[0] for pair in pairs}) < len(pairs):
            raise ModelError(
                f"Cannot read the {role} {choice!r}. For an effect by type, write COLUMN:TYPE=EFFECT,... "
                "with each type once, as in pm_type:minor=ara1,overhaul=perfect."
            )
        return By(column.strip(), dict(map(tuple, pairs)))  # type: ignore[arg-type]
    return choice if isinstance(choice, By) else single_effect(choice, role)


def single_effect(choice: str | Effect, role: str) -> Effect:
    if isinstance(choice, str) and (match := re.fullmatch(r"ar([ai])(-inf|[0-9]{1,99})", choice)):
        memory = np.inf if match[2] == "-inf" else int(match[2])
        if not (1 <= memory <= MEMORY_LIMIT or memory == np.inf):
            raise ModelError(
                f"The memory in {choice!r} must be from 1 to {MEMORY_LIMIT}. For no limit use "
                f"'ar{match[1]}-inf'."
            )
        return Reduction("age" if match[1] == "a" else "intensity", memory)
    return _pick(choice, role, Effect, EFFECTS, "ara1, ara2, ..., ara-inf, ari1, ari2, ..., ari-inf")


def scale(choice: str | Scale) -> Scale:
    return _pick(choice, "scale", Scale, SCALES)


def frailty(choice: str | Frailty | None) -> Frailty | None:
    return None if choice is None else _pick(choice, "frailty", Frailty, FRAILTIES)


def dynamics(choice: Dynamics | Sequence[Dynamics] | None) -> tuple[Dynamics, ...]:
    listed = choice if isinstance(choice, list | tuple) else [] if choice is None else [choice]
    return tuple(_pick(each, "dynamics", Dynamics, {}, "a jaxrel.Dynamics of your own") for each in listed)


def _pick(choice: Any, role: str, kind: type[P], known: dict[str, P], more: str = "") -> P:
    if isinstance(choice, kind):
        return checked(choice)
    if isinstance(choice, type) and issubclass(choice, kind):
        raise ModelError(f"The {role} must be an instance, not a class: write {choice.__name__}().")
    if not isinstance(choice, str) or choice not in known:
        raise ModelError(
            f"Unknown {role} {choice!r}. Choose from: {', '.join(filter(None, [*known, more]))}."
        )
    return known[choice]


def _piecewise(choice: str) -> Piecewise:
    try:
        breaks = np.array(choice.partition(":")[2].split(","), float)
    except ValueError:
        breaks = np.array([np.nan])
    if not (np.isfinite(breaks).all() and (np.diff(breaks, prepend=0) > 0).all() and len(breaks) <= 40):
        raise ModelError(
            f"Cannot read the baseline {choice!r}. List the ages at which the rate changes, positive, "
            "rising and at most 40: 'piecewise:100,250'."
        )
    return Piecewise(breaks.tolist())

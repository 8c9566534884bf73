"""Models, parameters and tests in plain words."""

import numpy as np

from ..models.parts.effects import Reduction
from ..process.model import Model

TRENDS = {
    "laplace": ("Laplace", "a steady trend within each record"),
    "mil-hdbk-189": ("MIL-HDBK-189", "a power-law trend within each record"),
    "lewis-robinson": ("Lewis-Robinson", "a steady trend, even if failures cluster"),
    "vaurio": ("Vaurio", "a bathtub, or its inverse"),
    "laplace-ttt": ("Laplace, whole fleet", "a trend across systems; misleads if they differ"),
}
PARAMETERS = {
    "rate": "failures a unit of time",
    "power-law eta": "age by which one failure is expected, without maintenance",
    "power-law beta": "above 1, risk grows with age; below 1, it falls",
    "log-linear alpha": "failure rate when new",
    "log-linear beta": "growth of the rate a unit of age",
    "superposed-log-linear alpha1": "rate of early failures when new",
    "superposed-log-linear beta1": "their decay a unit of age",
    "superposed-log-linear alpha2": "rate of wear-out failures when new",
    "superposed-log-linear beta2": "their growth a unit of age",
    "rho": "share that a repair takes back: 0 none, 1 all",
    "rho_pm": "share that a PM takes back: 0 none, 1 all",
    "speed": "factor on the speed of ageing after a repair",
    "speed_pm": "factor on the speed of ageing after a PM",
    "gamma": "weight of usage in ageing; 0 is time alone",
    "frailty_variance": "variance of the systems' relative rates",
}
_BASELINES = {
    "constant": "the risk does not change with age",
    "power-law": "the risk follows a power of the age",
    "log-linear": "the risk changes exponentially with age",
    "superposed-log-linear": "early failures fade while wear-out grows",
}
_EFFECTS = {"minimal": "leaves the risk as it was", "perfect": "makes the system as good as new"}


def described(model: Model) -> str:
    structure = model._structure
    parts = [_BASELINES.get(structure.baseline.name, f"the risk follows the {structure.baseline.name} curve")]
    for noun, effect in ("repair", structure.repair), ("PM", structure.pm):
        if isinstance(effect, Reduction):
            recent = "recent " * bool(np.isfinite(effect.memory))
            parts.append(f"a {noun} takes back part of the {recent}{'age' if effect.of == 'age' else 'risk'}")
        elif noun == "repair" or effect.name != "minimal":
            parts.append(f"a {noun} {_EFFECTS.get(effect.name, f'has the {effect.name} effect')}")
    parts += ["usage drives the age"] * structure.uses_usage
    parts += ["covariates multiply the risk"] * bool(model.covariates)
    parts += ["each system has a level of its own"] * bool(model.frailty)
    return ", ".join(parts[:-1]) + f", and {parts[-1]}"

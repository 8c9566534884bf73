"""Models, parameters and tests in plain words."""

import numpy as np

from ..data.terms.encoding import columns_of
from ..models.probing import footprint
from ..process.model import Model, structure_of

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


def described(model: Model) -> str:
    structure = structure_of(model)
    parts = [_BASELINES.get(structure.baseline.name, f"the risk follows the {structure.baseline.name} curve")]
    for block in structure.effects:
        noun, traits, does = "PM" if block.role == "pm" else "repair", block.traits, footprint(block.part)
        noun += "" if block.level is None else f" of type “{block.level}”"
        if traits.reduces:
            recent = "recent " * bool(np.isfinite(traits.memory))
            parts.append(
                f"a {noun} takes back part of the {recent}{'age' if traits.reduces == 'age' else 'risk'}"
            )
        elif does.renews:
            parts.append(f"a {noun} makes the system as good as new")
        elif does.sets:
            parts.append(f"a {noun} has the {block.part.name} effect")
        elif noun == "repair":
            parts.append("a repair leaves the risk as it was")
    parts += [f"{name} differs with {' and '.join(columns_of(terms))}" for name, terms, _ in structure.vary]
    parts += ["usage drives the age"] * structure.uses_usage
    parts += ["covariates multiply the risk"] * bool(model.covariates)
    parts += ["each system has a level of its own"] * bool(model.frailty)
    return ", ".join(parts[:-1]) + f", and {parts[-1]}"

"""Statistics of repairable systems, on JAX.

Names load on first use, so that reading data and the model-free tools never import JAX.
"""

from importlib import import_module
from typing import Any

from ._version import __version__ as __version__

_PUBLIC = {
    "errors": ["DataError", "FitWarning", "ModelError"],
    "data.fleet": ["Fleet"],
    "data.read": ["read"],
    "data.datasets": ["dataset"],
    "nonparametric.mcf": ["mcf"],
    "nonparametric.trend": ["trend"],
    "nonparametric.heterogeneity": ["heterogeneity"],
    "models.parts": ["Baseline", "Effect", "Parameter", "Scale"],
    "engine.cache": ["enable_cache"],
    "process.model": ["Model"],
    "process.process": ["Process"],
    "process.shards": ["read_shard"],
    "decisions.forecast": ["forecast"],
    "decisions.reliability": ["next_failure", "reliability"],
    "decisions.plan": ["plan_maintenance"],
    "inference.fit": ["Fit"],
    "inference.fitting": ["fit", "fit_each"],
    "inference.compare": ["compare"],
    "inference.nesting": ["lr_test"],
    "inference.study": ["study"],
    "inference.backtest": ["backtest"],
    "inference.saving": ["load"],
}
_HOME = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'jaxrel' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f".{_HOME[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return __all__

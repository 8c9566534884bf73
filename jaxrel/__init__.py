"""Statistics of repairable systems, on JAX.

Names load on first use, so that reading data and the model-free tools never import JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._version import __version__ as __version__

if TYPE_CHECKING:  # for editors and type checkers
    from .data.datasets import dataset as dataset
    from .data.fleet import Fleet as Fleet
    from .data.read import read as read
    from .decisions.forecast import forecast as forecast
    from .decisions.plan import plan_maintenance as plan_maintenance
    from .decisions.reliability import next_failure as next_failure
    from .decisions.reliability import reliability as reliability
    from .engine.cache import enable_cache as enable_cache
    from .errors import DataError as DataError
    from .errors import FitWarning as FitWarning
    from .errors import ModelError as ModelError
    from .inference.backtest import backtest as backtest
    from .inference.compare import compare as compare
    from .inference.fit import Fit as Fit
    from .inference.fitting import fit as fit
    from .inference.fitting import fit_each as fit_each
    from .inference.nesting import lr_test as lr_test
    from .inference.saving import load as load
    from .inference.study import study as study
    from .models.parts import Baseline as Baseline
    from .models.parts import Effect as Effect
    from .models.parts import Parameter as Parameter
    from .models.parts import Scale as Scale
    from .nonparametric.heterogeneity import heterogeneity as heterogeneity
    from .nonparametric.mcf import mcf as mcf
    from .nonparametric.trend import trend as trend
    from .process.model import Model as Model
    from .process.process import Process as Process
    from .process.shards import read_shard as read_shard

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

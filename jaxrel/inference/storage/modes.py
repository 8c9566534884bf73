"""A fit by mode as plain JSON values, and back. This is part of the saved format: see `saving.VERSION`."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...data.fleet import Fleet
from ...process.model import Model
from ...process.modes.modes import Modes
from ...process.modes.splitting import views_of
from ..fitted import Fitted
from ..modes.fitted import FittedModes
from .fleets import numbers_out

_CHOICES = ("column", "repairs", "pm_column", "fewest")


def modes_out(fit: FittedModes, fit_out: Callable[[Fitted], dict[str, Any]]) -> dict[str, Any]:
    """Dicts are lists of pairs, since other programs may sort an object's keys."""
    modes = fit.model
    return {
        "modes": {name: getattr(modes, name) for name in _CHOICES},
        "pms": [*modes.pms.items()] if isinstance(modes.pms, Mapping) else modes.pms,
        "shared_frailty": modes.frailty is not None,
        "fits": [[mode, fit_out(own)] for mode, own in fit.each.items()],
        "loglik": numbers_out([fit.loglik])[0],
        "cov": {"order": list(fit.process.names), "rows": [numbers_out(row) for row in fit.cov]},
        "notes": fit.split_notes,
    }


def modes_in(
    content: dict[str, Any],
    fleet: Fleet,
    model_in: Callable[[dict[str, Any]], Model],
    fit_in: Callable[[dict[str, Any], Model, Fleet], Fitted],
) -> FittedModes:
    stored, pms = dict(content["fits"]), content["pms"]
    models = whole = {mode: model_in(own["model"]) for mode, own in stored.items()}
    frailty = next(iter(whole.values())).frailty if content["shared_frailty"] else None
    if frailty is not None:
        models = {mode: replace(model, frailty=None) for mode, model in whole.items()}
    choices = {name: content["modes"][name] for name in _CHOICES}
    modes = Modes(models=models, pms=dict(pms) if isinstance(pms, list) else pms, frailty=frailty, **choices)
    each = {mode: fit_in(stored[mode], whole[mode], view) for mode, view in views_of(modes, fleet).items()}
    cov = np.array(content["cov"]["rows"], float)
    fit = FittedModes(modes, fleet, each, float(content["loglik"]), cov, tuple(content["notes"]))
    places = [content["cov"]["order"].index(name) for name in fit.process.names]
    return replace(fit, cov=cov[np.ix_(places, places)])

"""Fit `Modes`: each mode by itself, and then together if they share a frailty."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...data.fleet import Fleet
from ...data.options import option
from ...engine.packing.rows import Groups
from ...engine.solving.jumps import scanned
from ...engine.solving.search import Search
from ...engine.solving.shared import Member, Sharing
from ...errors import DataError, FitWarning, ModelError
from ...nonparametric.modes import stacked
from ...process.model import Model, structure_of
from ...process.modes.modes import Modes, naming, whole_models
from ...process.modes.process import ByMode, for_each_mode
from ...process.modes.splitting import Split, split
from ..diagnostics.scatter import excess_scatter
from ..doubts import SAMPLING_WEIGHTS, status_message
from ..estimation import fit_each, quiet_fit
from ..fitted import Fitted
from ..selection.fitter import side_by_side
from .fitted import FittedModes

_FEW_CLUSTERS = 30
_LARGE = 10_000  # systems; with fewer, condensing them would not repay the kernel that it compiles
_SAMPLED, _LARGEST_SHARE = 2000, 1 / 4  # failures; a larger share of them would save too little


def fit_modes(
    modes: Modes,
    fleet: Fleet,
    fixed: Any = None,
    bounds: Any = None,
    start: Any = None,
    solver: Any = "newton",
    robust: bool = False,
    weights: Any = None,
) -> FittedModes:
    if modes.frailty is not None and not (isinstance(solver, str) and solver == "newton"):
        raise ModelError("A frailty that the modes share is fitted by Newton's method. Leave out solver=.")
    parts = split(modes, fleet)
    held, limits, starts = (
        for_each_mode(parts.modes, *each) for each in ((fixed, "fixed"), (bounds, "bounds"), (start, "start"))
    )
    models, large = whole_models(parts.modes), fleet.n_systems >= _LARGE

    def fit_one(mode: str) -> Fitted:
        model, view, given = models[mode], parts.views[mode], (held[mode], limits[mode], starts[mode], solver)
        near = _from_a_sample(model, view, *given) if weights is None else []
        with naming(mode):
            own = quiet_fit(model, view, *given, weights=weights, near=near, condense=large)
        # On a large fleet the check would take as long as the fit.
        return own if robust or large else _checked_for_scatter(own)

    largest = max(parts.views.values(), key=lambda view: len(view.time))
    found = joined(parts, fleet, dict(zip(models, side_by_side(fit_one, list(models), largest), strict=True)))
    return with_robust_errors(found) if robust else found


def _checked_for_scatter(fit: Fitted) -> Fitted:
    """Among many modes, errors that are too small soon make one look worn, and a plan acts on that."""
    allowed_for = fit.structure.frailty or fit.fleet.is_pooled  # a fit to cohorts has made this check
    if allowed_for or not (fit.usable and excess_scatter(fit.process, fit.rows)):
        return fit
    doubt = (
        "The systems differ more than the model allows, so its intervals are too narrow, and slight wear may "
        f"be none. Add {option('frailty', 'gamma')}, or ask for robust errors, before planning PMs."
    )
    return replace(fit, notes=(*fit.notes, doubt), doubts=(*fit.doubts, doubt))


def _from_a_sample(
    model: Model, view: Fleet, fixed: Any, bounds: Any, start: Any, solver: Any
) -> list[pd.Series]:
    """Estimates to begin from, for a mode that is common in the fleet and yet rare in each system.

    Repairs show only where a mode came twice, so the search's own samples are too small to choose a peak.
    """
    share = _SAMPLED / max(view.n_failures, 1)
    sparse = view.n_systems >= _LARGE and share < _LARGEST_SHARE and view.n_failures < 3 * view.n_systems
    if not (sparse and structure_of(model).needs_failure_times) or start or solver != "newton":
        return []
    sample = view.select(Groups.equal(1, view.n_systems).sample(np.array([share])).systems)
    try:
        found = quiet_fit(model, sample, fixed, bounds, condense=True)
    except (DataError, ModelError):  # it may lack a level or a type that the whole has
        return []
    return [found.params] * (found.status == "converged")


def fit_each_mode(modes: Modes, fleet: Fleet, by: Any, fixed: Any, bounds: Any, weights: Any) -> pd.DataFrame:
    if modes.frailty is not None:
        raise ModelError("fit_each takes one mode at a time, so they cannot share a frailty. Leave it out.")
    parts, tables = split(modes, fleet), {}
    held, limits = for_each_mode(parts.modes, fixed, "fixed"), for_each_mode(parts.modes, bounds, "bounds")
    for mode, model in parts.modes.by_mode.items():
        with naming(mode):
            tables[mode] = fit_each(
                model, parts.views[mode], by=by, fixed=held[mode], bounds=limits[mode], weights=weights
            )
    for note in parts.notes:
        warnings.warn(note, FitWarning, stacklevel=4)
    return stacked(tables)


def joined(parts: Split, fleet: Fleet, each: Mapping[str, Fitted]) -> FittedModes:
    """From each mode's own fit. If they are to share a frailty, each has been fitted with one of its own."""
    process = ByMode(parts.modes, {mode: own.process for mode, own in each.items()})
    if process.shares_frailty:
        return _together(parts, fleet, each)
    cov = np.zeros((len(process.names),) * 2)
    for mode, own in each.items():
        cov[np.ix_(process.places[mode], process.places[mode])] = own.cov
    loglik = sum(own.loglik for own in each.values())
    return FittedModes(parts.modes, fleet, each, loglik, cov, parts.notes)


def members_of(each: Mapping[str, Fitted]) -> list[Member]:
    return [
        Member(own.structure, own.rows, own.constraints, own.process.values.copy()) for own in each.values()
    ]


def _together(parts: Split, fleet: Fleet, apart: Mapping[str, Fitted]) -> FittedModes:
    for mode, own in apart.items():
        if jumps := scanned(own.structure, own.constraints.fixed):
            raise ModelError(
                f"Mode {mode!r}: the likelihood jumps in {jumps[0]}, which cannot be searched for under a "
                "shared frailty. Hold it with fixed=, or give each mode a frailty of its own."
            )
    members = members_of(apart)
    commonest = max(apart.values(), key=lambda own: (own.usable, own.n_failures))
    for member in members:
        shared = commonest.process.values[commonest.structure.block("frailty").entries]
        member.start[member.structure.block("frailty").entries] = shared
    sharing = Sharing(members)
    found, each = sharing.maximised(), {}
    cov = found.cov
    for estimates, places in zip(found.each, sharing.places, strict=True):
        stderr = estimates.stderr[:, 0]
        cov[places[stderr == 0]] = cov[:, places[stderr == 0]] = 0.0
        cov[places[np.isnan(stderr)], places[np.isnan(stderr)]] = np.nan
    for (mode, own), estimates, places in zip(apart.items(), found.each, sharing.places, strict=True):
        process = replace(own.process, values=estimates.params[:, 0])
        each[mode] = replace(
            own,
            process=process,
            loglik=float(own.rows.weighted(process.replay(own.rows).loglik).sum()),
            status=estimates.status[0],
            message=status_message(estimates, own.rows, 0),
            cov=_blanked(cov[np.ix_(places, places)]),
            penalty=float(estimates.penalty[0, 0]),
        )
    loglik = found.loglik + sum(own.penalty for own in each.values())
    return FittedModes(parts.modes, fleet, each, loglik, _blanked(cov), parts.notes)


def _blanked(cov: np.ndarray) -> np.ndarray:
    """A parameter with no variance has no covariances either."""
    unknown = np.isnan(np.diag(cov))
    return np.where(unknown | unknown[:, None], np.nan, cov)


def with_robust_errors(fit: FittedModes) -> FittedModes:
    """Each system is one cluster over all its modes."""
    rows, bread, n_systems = fit.first.rows, np.nan_to_num(fit.cov), fit.first.n_systems
    if n_systems <= max(own.n_free for own in fit.each.values()):
        raise DataError(
            f"Robust errors need more systems than a mode has parameters, and {_FEW_CLUSTERS} or more to be "
            "good. Leave out robust."
        )
    if fit.process.shares_frailty:
        scores = Sharing(members_of(fit.each)).scores()
    else:
        alone = Groups.equal(rows.n_systems, 1)
        scores = np.vstack(
            [
                Search(own.structure, own.rows, own.constraints).scores(alone, own.process.values[:, None])
                for own in fit.each.values()
            ]
        )
    influence = bread @ scores
    if rows.has_copies and rows.weight is not None:  # each copy is a cluster of its own
        influence /= np.sqrt(np.maximum(rows.weight, 1))
    cov = influence @ influence.T + np.diag(0 * np.diag(fit.cov))
    few = (f"Robust errors from {n_systems} systems tend to be too small.",) * (n_systems < _FEW_CLUSTERS)
    each = {
        mode: replace(
            own,
            robust=True,
            cov=_blanked(cov[np.ix_(fit.process.places[mode], fit.process.places[mode])]),
            notes=(*(note for note in own.notes if note != SAMPLING_WEIGHTS), *few),
            doubts=tuple(doubt for doubt in own.doubts if doubt != SAMPLING_WEIGHTS),
        )
        for mode, own in fit.each.items()
    }
    return replace(fit, each=each, cov=_blanked(cov))

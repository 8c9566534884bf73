"""`render`: an analysis as one HTML file, with no script and no external request."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import jinja2

from .._version import __version__
from ..data.fleet import Fleet
from ..data.layouts.names import LIKELY
from ..data.table import counted, key
from ..errors import FitWarning
from ..events import PM
from . import sections
from .analysis import Analysis
from .words import listed, span


def render(analysis: Analysis, title: str) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        return template.render(
            title=title,
            summary=_summary(analysis.fleet),
            alerts=analysis.alerts,
            answers=analysis.answers,
            notes=list(_assumed(analysis)),
            overview=sections.overview(analysis),
            sections=list(sections.evidence(analysis)),
            caveats=list(dict.fromkeys(filter(None, _caveats(analysis)))),
            version=__version__,
            seed=analysis.seed,
        )


def _summary(fleet: Fleet) -> str:
    parts = [
        counted(fleet.n_systems, "system"),
        counted(fleet.n_failures, "failure") + " counted in intervals" * fleet.has_counts,
        *[counted((fleet.kind == PM).sum(), "PM")] * fleet.has_pm,
        f"ages up to {span(fleet.end_time.max(), fleet.unit, 5)}",
    ]
    if fleet.n_failures:
        parts.append(f"one failure in {span(fleet.exposure.sum() / fleet.n_failures, fleet.unit)} on average")
    return " · ".join(parts)


def _assumed(analysis: Analysis) -> Iterator[str]:
    fleet, fit = analysis.fleet, analysis.fit
    yield (
        f"Read {Path(fleet.origin.name).name}: {counted(fleet.n_systems, 'system')}, observed for "
        f"{span(fleet.exposure.sum(), fleet.unit)} in all."
    ) + f" {(fleet.failures == 0).sum():,} of them never failed." * bool(
        fleet.failures.max() > 0 and 0 in fleet.failures
    )
    yield from fleet.notes
    if not fleet.unit:
        yield "Times are in the log's own unit, which --unit can name."
    used = {"usage", "cost", *(LIKELY["usage"] if fleet.has_usage else ())}
    others = [name for name in fleet.columns if key(name) not in used]
    if others and fit and not fit.model.covariates:
        yield f"Not used: {listed(others, 8)}. To see whether a column matters, name it in --covariates."


def _caveats(analysis: Analysis) -> Iterator[str]:
    models = analysis.models
    if models:
        if models.rivals:
            names = listed((f"“{each.model.name}”" for each in models.rivals), 4)
            yield f"The data does not separate the model from {names}. No interval allows for that choice."
        if "rho" in models.chosen.params and models.comparison:
            yield "The form of the repair effect was picked from the data, so it is less sure than it looks."
        yield models.chosen.message
        # The advice to try a PM effect has been followed already.
        yield from (note for note in models.chosen.notes if models.given or "(--pm)" not in note)
        if models.comparison and (left := models.comparison.table["weight"].isna()).any():
            reason = models.comparison.table["message"][left].iloc[0]
            yield f"{counted(left.sum(), 'model')} could not be estimated. For “{left.idxmax()}”: {reason}"
    yield from analysis.skipped
    for result in analysis.mcf, analysis.forecast, analysis.plan:
        yield from result.notes if result else ()
    yield "All failures count alike, whatever their cause, and the future is taken to be like the past."

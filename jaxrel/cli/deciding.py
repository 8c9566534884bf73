"""`jaxrel forecast`, `jaxrel backtest` and `jaxrel plan`."""

import warnings
from collections.abc import Callable
from typing import Any

import click

from ..errors import DataError, FitWarning
from . import options
from .drawing import check_picture, draw, plot_option
from .modes import mode_options
from .output import Answer, blocks_of, output_options, working
from .reading import reading_options

_COMBINED = "the leading models and the recent pace, combined"
_auto = click.option(
    "--auto",
    is_flag=True,
    help="Choose no model: combine the leading ones and the recent pace by their record.",
)


def number_or_text(kind: type) -> Callable[..., Any]:
    """A callback for a flag that takes a number, or else a date or a word, which the library checks."""

    def parsed(ctx: click.Context | None, param: click.Parameter | None, text: str | None) -> Any:
        if text is None:
            return None
        try:
            return kind(text)
        except ValueError:
            return text.strip()

    return parsed


def _origins(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> Any:
    origins = [number_or_text(float)(ctx, param, each) for text in given for each in text.split(",")]
    return origins if len(origins) > 1 else origins[0]


def _check_auto(parts: dict[str, Any]) -> None:
    if chosen := [keyword for keyword in parts if keyword not in (*options.SEARCH_FLAGS, "modes")]:
        raise click.UsageError(f"--auto chooses the models itself. Leave out --{chosen[0]}, or --auto.")


def _compared(
    file: str | None, reading: dict[str, Any], parts: dict[str, Any], params: dict[str, float]
) -> Any:
    _check_auto(parts)
    if file is None or params:
        raise click.UsageError("--auto needs a log as FILE, and takes no --params.")
    fleet = options.fleet_of(file, reading)
    from ..inference.selection.compare import compare

    options.start_engine()
    return compare(fleet, **options.search_of(parts))


def _source_options(command: Callable[..., Answer]) -> Callable[..., None]:
    """The flags for a saved fit, a log or known parameters, for the future assumed, and for the output."""
    flags = (
        click.argument("file", required=False),
        options.cost_by_mode("--repair-cost", "Of one failure."),
        options.usage_rate,
        options.covariate_values,
        options.level,
        options.seed,
        options.params,
        options.model_options(),
        mode_options(),
        reading_options,
    )
    decorated = output_options(command)
    for flag in reversed(flags):
        decorated = flag(decorated)
    return decorated


def _path_in(file: str, constants: dict[str, Any]) -> Any:
    """The table of --covariate-path, with the values of --set on every row."""
    import pandas as pd

    from ..data.formats.sources import load
    from ..data.options import Options

    table = load(file, Options(), frozenset({"time", "system"}))
    if table.find("time") is None:
        raise DataError(
            f"{file} needs a column `time`, up to which each row's values hold. {table.listing()}"
        )
    if both := [name for name in constants if table.find(name)]:
        raise click.UsageError(f"{both[0]} is in both --set and {file}. Give it once.")
    frame = table.frame.rename(columns={table.find(name): name for name in ("time", "system")})
    for name in frame.columns.drop("system", errors="ignore"):
        numbers = pd.to_numeric(frame[name].astype(object), errors="coerce")
        if numbers.notna().all() and not frame[name].astype(str).str.match(r"0\d").any():  # 007 is a label
            frame[name] = numbers
    return frame.assign(**constants)


def _answer(
    source: Any,
    result: Any,
    figures: tuple[str, ...],
    table: Any,
    said: str = "",
    auto: bool = False,
    blocks: list[Any] | None = None,
    **more: Any,
) -> Answer:
    """What a fit assumed or doubts holds for all that follows from it. With `auto`, it only leads others."""
    known = not hasattr(source, "fleet")
    heading = f"Model: {source.model.name}" + (
        ", with known parameters." if known else f" ({source.status})."
    )
    inherited = [] if known else [source.message, *source.fleet.notes, *source.notes]
    if auto:
        heading, inherited = (
            f"Model: {_COMBINED}. The best by AIC is {source.model.name}.",
            [*source.fleet.notes],
        )
    inherited = [note for note in inherited if note and note not in result.notes]

    def document() -> dict[str, Any]:
        own = {name: getattr(result, name) for name in figures}
        return {
            "model": _COMBINED if auto else source.model.name,
            **own,
            **more,
            "notes": [*result.notes, *inherited],
        }

    return Answer(
        lambda: [heading, *(blocks or blocks_of(result)), said, *inherited], document, lambda: table
    )


@click.command()
@click.option(
    "--horizon",
    metavar="TIME|DATE",
    callback=number_or_text(float),
    help="How far ahead, from the end of each history; or up to which date.",
)
@click.option(
    "--warranty",
    metavar="AGE",
    callback=number_or_text(float),
    help="Count only failures up to this age, such as 730 or '24 months'. --horizon may then be left out.",
)
@click.option(
    "--periods",
    default="1",
    metavar="N|month",
    callback=number_or_text(int),
    help="Split the horizon into this many; or by week, month, quarter or year, which --csv then prints.",
)
@_auto
@click.option("--new", type=int, metavar="N", help="Forecast N new systems instead.")
@click.option("--paths", type=int, metavar="N", help="Simulated futures a system.")
@click.option("--service-level", type=float, default=0.95, show_default=True, help="For the spares.")
@click.option(
    "--covariate-path",
    metavar="FILE",
    help="Covariates that will change: a table with `time`, and optionally `system`. Each row's values hold "
    "up to that time from now.",
)
@plot_option("the forecast")
@click.option(
    "--next-mode",
    is_flag=True,
    help="With --modes: also each system's likeliest next mode, which --csv then prints.",
)
@options.pm_schedule
@_source_options
def forecast(
    file: str | None,
    reading: dict[str, Any],
    parts: dict[str, Any],
    params: dict[str, float],
    set: dict[str, Any],
    schedule: Any,
    service_level: float,
    covariate_path: str | None,
    next_mode: bool,
    auto: bool,
    plot: str | None,
    **choices: Any,
) -> Answer:
    """How many failures are to come, and in which systems. FILE is a saved fit, or a log to fit.

    \b
    Examples:
      jaxrel forecast log.xlsx --auto --horizon 365 --periods month
      jaxrel forecast air-conditioners --frailty gamma --horizon 500 --periods 5
      jaxrel forecast fit.json --horizon 365 --pm-every 90 --csv
      jaxrel forecast nevada.csv --warranty '24 months' --periods month --repair-cost 80
    """
    if choices["horizon"] is None and choices["warranty"] is None:
        raise click.UsageError("Missing option '--horizon'. Give it, or --warranty.")
    check_picture(plot, file, reading)
    choices |= {
        "covariates": set if covariate_path is None else _path_in(covariate_path, set),
        "pm": schedule,
    }
    if auto:
        models, fleet = _compared(file, reading, parts, params), None
        source, result = models.best, models.forecast(**choices)  # each has a progress bar of its own
    else:
        with working("Forecasting"):
            source, fleet = options.source_of(file, reading, parts, params)
            from ..decisions.forecasts.forecast import forecast

            result = forecast(source, fleet=fleet, **choices)
    if plot is not None:
        draw(result, [None], plot)
    if hasattr(result, "by_mode"):
        assumed = {name: choices[name] for name in ("new", "usage_rate", "covariates", "pm")}
        return _by_mode(
            source,
            result,
            service_level,
            assumed | {"fleet": fleet} if next_mode else None,
            choices["periods"],
        )
    if next_mode:
        raise click.UsageError("--next-mode needs failure modes. Name their column with --modes.")
    spares = None if result.total.isna().any() else result.spares(service_level)
    said = f"{spares} spares cover the fleet's failures with probability {service_level:g}."
    figures = ("total", "cost", "level", "periods", "table", *("members", "track_record") * auto)
    table = result.periods if isinstance(choices["periods"], str) else result.table
    return _answer(source, result, figures, table, said * (spares is not None), auto, spares=spares)


def _by_mode(
    source: Any, result: Any, service_level: float, assumed: dict[str, Any] | None, periods: Any
) -> Answer:
    """A forecast of failure modes. With what is `assumed` of the future, each system's next mode too."""
    from ..decisions.forecasts.reliability import next_failure
    from ..nonparametric.modes import stacked, with_total

    more = {"modes": result.by_mode(service_level), "by_system": result.by_system}
    table, blocks = more["modes"], [*result.blocks_for(service_level)]
    if isinstance(periods, str):
        table = with_total(stacked({mode: own.periods for mode, own in result.modes.items()}), result.periods)
    if assumed is not None:
        table = more["next_mode"] = next_failure(source, **assumed).table
        blocks += [
            "The time to each system's next failure, and its likeliest mode:",
            table.sort_values("q50"),
        ]
    return _answer(
        source, result, ("total", "cost", "level", "periods", "table"), table, blocks=blocks, **more
    )


@click.command()
@options.file
@click.option(
    "--cutoff",
    required=True,
    multiple=True,
    metavar="AGE|DATE,...",
    callback=_origins,
    help="Fit up to this age or date, and forecast from there. Give several for several origins.",
)
@click.option("--horizon", type=float, help="How far to forecast. By default, to the end of each record.")
@_auto
@plot_option("the forecasts and the outcomes")
@options.level
@options.seed
@options.model_options()
@mode_options()
@reading_options
@output_options
def backtest(
    file: str, reading: dict[str, Any], parts: dict[str, Any], auto: bool, plot: str | None, **choices: Any
) -> Answer:
    """Would this model have foreseen what came next?

    \b
    Examples:
      jaxrel backtest air-conditioners --frailty gamma --cutoff 1000
      jaxrel backtest log.xlsx --auto --cutoff 2022-01-01,2023-01-01 --horizon 365 --plot check.png
    """
    if auto:
        _check_auto(parts)
    if isinstance(choices["cutoff"], list) and choices["horizon"] is None:
        raise click.UsageError("Several origins need --horizon.")
    check_picture(plot, file, reading)
    fleet = options.fleet_of(file, reading)
    from ..inference.diagnostics.backtest import backtest

    model = options.model_of(parts)
    with working("Fitting and forecasting"):
        result = backtest(
            None if auto else model,
            fleet,
            progress=False,
            **choices,
            **(options.search_of(parts) if auto else {}),
        )
    if plot is not None:
        draw(result, ("totals", "ranking"), plot)
    figures = ("total", "coverage", "mean_absolute_error", "naive_error", "deviance", "top_tenth", "level")
    return _answer(
        result.fit,
        result,
        (*figures, "scores", "origins", "table"),
        result.table,
        auto=auto and "modes" not in parts,
    )


@click.command()
@click.option(
    "--policy",
    type=click.Choice(["periodic", "intensity-limit", "optimal", "repair-or-replace"]),
    default="periodic",
    show_default=True,
)
@options.cost_by_mode("--pm-cost", "Of one PM.")
@click.option(
    "--setup-cost", type=float, help="With --modes: of a visit, which the PMs of several modes can share."
)
@click.option("--replacement-cost", type=float, help="Of a new unit.")
@click.option(
    "--rho", type=float, help="The share that a planned PM removes of the age gained since the last."
)
@click.option("--planned-pm", metavar="NAME", help="What a planned PM does, if not the model's own PM.")
@click.option("--every", type=float, help="Cost a PM at this interval, and search for no other plan.")
@click.option("--times", metavar="AGE,...", callback=options.numbers, help="Likewise, PMs at these ages.")
@click.option("--shift", type=float, help="The age below which a PM cannot take a system.")
@click.option("--count", type=int, help="The number of PMs.")
@click.option("--life", type=float, help="Minimise the cost up to this age.")
@click.option(
    "--window",
    type=click.Choice(["wear-out", "life"]),
    default="wear-out",
    help="For intensity-limit: cost only the ages of wear-out (default), or all from 0.",
)
@click.option("--downtime-cost", type=float, help="Of each unit of time that a system is down.")
@options.outage_lengths
@click.option(
    "--discount-rate",
    metavar="RATE",
    callback=number_or_text(float),
    help="Such as '8% a year'; or a number, which is a rate per unit of time.",
)
@_source_options
def plan(
    file: str | None,
    reading: dict[str, Any],
    parts: dict[str, Any],
    params: dict[str, float],
    set: dict[str, Any],
    planned_pm: str | None,
    every: float | None,
    **choices: Any,
) -> Answer:
    """When to maintain or replace, and what it saves. FILE is a saved fit, or a log to fit.

    \b
    Examples:
      jaxrel plan fit.json --pm-cost 1 --repair-cost 5
      jaxrel plan fit.json --pm-cost 1 --repair-cost 5 --downtime-cost 2 --discount-rate '8% a year'
      jaxrel plan log.csv --modes cause --pm-cost seal=1,belt=2 --setup-cost 3 --repair-cost 20
      jaxrel plan --params eta=100,beta=2.5 --policy optimal --life 500 --rho 0.8 --pm-cost 1 --repair-cost 5
    """
    needs_cost = "modes" not in parts and not (file and options.names_a_fit(file))  # modes may have the log's
    if (choices["repair_cost"] is None and needs_cost) or (
        choices["pm_cost"] is None and choices["replacement_cost"] is None
    ):
        raise click.UsageError("A plan needs --repair-cost, and --pm-cost or --replacement-cost.")
    if every is not None and choices["times"] is not None:
        raise click.UsageError("Choose --every or --times, not both.")
    choices["times"] = choices["times"] or every
    with working("Planning"):
        source, fleet = options.source_of(file, reading, parts, params)
        import pandas as pd

        from ..decisions.plans.plan import plan_maintenance

        result = plan_maintenance(source, fleet=fleet, covariates=set, pm=planned_pm, **choices)
    if hasattr(result, "visit"):
        shown = ("message", "visit", "cost_rate", "cost_rate_alone", "saving", "window", "table")
        return _answer(source, result, shown, result.table)
    figures: tuple[str, ...] = (
        "policy",
        "message",
        "times",
        "cost_rate",
        "saving",
        "window",
        "uncertainty",
        "table",
    )
    figures += ("availability",) * (result.availability is not None)
    times = pd.DataFrame({"time": result.times, "cost_rate": result.cost_rate})
    if result.table is None and times.empty:
        # A CSV with no rows does not say why. Where the text says it already, it is not repeated.
        warnings.warn(result.message, FitWarning, stacklevel=1)
    return _answer(source, result, figures, times if result.table is None else result.table)

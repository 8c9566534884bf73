"""`jaxrel report`."""

from pathlib import Path
from typing import Any

import click

from . import options
from .fitting import fit_document
from .output import (
    check_one_format,
    check_outputs,
    collected_warnings,
    csv_text,
    deliver,
    json_text,
    rendered,
    tell,
    working,
)
from .reading import reading_options


@click.command()
@options.file
@click.option("-o", "--output", metavar="FILE", default="report.html", show_default=True, help="The page.")
@click.option("--horizon", type=float, help="How far ahead to forecast.")
@options.pm_cost
@options.repair_cost
@click.option("--title", help="The page's heading.")
@click.option("--json", "as_json", is_flag=True, help="Print the answers as JSON.")
@click.option("--csv", "as_csv", is_flag=True, help="Print the answers as CSV.")
@options.seed
@options.model_options()
@reading_options
def report(
    file: str,
    reading: dict[str, Any],
    parts: dict[str, Any],
    output: str,
    title: str | None,
    as_json: bool,
    as_csv: bool,
    **choices: Any,
) -> None:
    """Answer the usual questions about a log, on one HTML page.

    The model is the best of a comparison, unless its parts are given.

    \b
    Examples:
      jaxrel report air-conditioners
      jaxrel report log.xlsx --in-service Commissioned --pm-cost 400 --repair-cost 3000 -o trucks.html
    """
    check_one_format(as_json, as_csv)
    check_outputs({"file": file, "reading": reading}, output)
    with working("Reading") as progress, collected_warnings():
        fleet = options.fleet_of(file, reading)
        from ..reporting.analysis import analyse
        from ..reporting.page import render

        options.start_engine()
        searched = all(keyword in options.SEARCH_FLAGS for keyword in parts)
        model = parts if searched else {"model": options.model_of(parts)}
        analysis = analyse(fleet, **model, **choices, progress=progress)
        progress("Drawing the page")
        page = render(analysis, title or Path(file).name)
    deliver(page, output)
    tell(analysis.alerts)
    answers = [{"question": each.question, "answer": each.answer} for each in analysis.answers]
    if as_json:
        fit = None if analysis.fit is None else fit_document(analysis.fit)
        deliver(
            json_text({"output": output, "alerts": analysis.alerts, "answers": answers, "fit": fit}), None
        )
    elif as_csv:
        import pandas as pd

        deliver(csv_text(pd.DataFrame(answers)), None)
    elif Path(output).is_file():  # the page itself may have gone to stdout
        deliver(rendered([f"\n{each['question']}\n{each['answer']}" for each in answers], True), None)

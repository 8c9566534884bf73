"""Small made-up logs in the shape of real files that were once misread, through the command line's flags."""

import re
import shlex
from pathlib import Path

import click
import numpy as np
import pytest
from click.testing import CliRunner

import jaxrel as jr
from jaxrel.cli.main import cli
from jaxrel.cli.reading import reading_options
from jaxrel.reporting.screening import alerts

YEAR_2023 = "--observed-from 2023-01-01 --observed-until 2023-12-31"
MODES = "modes.csv --in-service 2023-01-01 --observed-until 2023-12-31"


@pytest.fixture(autouse=True)
def among_the_files(monkeypatch):
    monkeypatch.chdir(Path(__file__).parent / "files")


@click.command()
@click.argument("file")
@reading_options
def command(file, reading):
    return jr.read(file, **reading)


def read(line):
    return CliRunner().invoke(command, line, standalone_mode=False, catch_exceptions=False).return_value


def advised(line):
    """The flags in the error that this line gets."""
    with pytest.raises(jr.DataError) as error:
        read(line)
    return flags_in(str(error.value))


def flags_in(message):
    return " ".join(re.findall(r" \((--[\w-]+ (?:'[^']*'|[^')]+))\)", message))


def mtbf(fleet):
    return fleet.exposure.sum() / fleet.n_failures


def test_outages_are_not_windows_of_observation():
    line = "outage_windows.csv --in-service 2022-01-01"
    assert advised(line) == "--downtime end"
    assert read(f"{line} --downtime end").notes[0].startswith("Check the record: No end of observation")
    fleet = read(f"{line} --downtime end --observed-until 2022-12-31")
    assert mtbf(fleet) == pytest.approx((2 * 365 - 50 / 24) / 9)
    assert read(f"{line} --downtime none").exposure.sum() == pytest.approx(50 / 24)


def test_failures_under_a_merged_header():
    fleet = read("failure_cols.csv --event none --observed-until 'Hours run'")
    assert (fleet.n_failures, mtbf(fleet)) == (8, 446.875)
    assert flags_in(read("failure_cols.csv").notes[0]) == "--observed-until 'Hours run'"


@pytest.mark.parametrize("more", ["", "--skip-bad-lines"])
def test_a_blank_failure_time_is_a_system_that_never_failed(more):
    line = "blank_time.csv --time 'Failure hours' --event none"
    assert advised(line) == "--observed-until 'Hours run'"
    fleet = read(f"{line} --observed-until 'Hours run' {more}")
    assert (fleet.n_systems, mtbf(fleet)) == (8, 1202.5)


def test_a_row_for_each_system_is_not_read_sideways():
    fleet = read("row_per_system.xlsx")
    assert (list(fleet.systems), list(fleet.failures)) == ([1, 2, 3, 4], [5, 4, 6, 3])
    assert jr.fit(jr.Model(), fleet).params["beta"] == pytest.approx(2.83, abs=0.005)
    with pytest.raises(jr.DataError, match="sideways"):
        read("row_per_system.xlsx --wide --no-times-between")


def test_ignoring_the_other_modes_keeps_every_system():
    fleet = read(f"{MODES} --event part --event-map 'seal=failure,*=ignore'")
    assert (fleet.n_systems, mtbf(fleet)) == (6, pytest.approx(6 * 364 / 5))


def test_grouping_by_a_mode_points_to_a_curve_for_each():
    refusal = CliRunner().invoke(cli, f"mcf {MODES} --event none --by part").stderr
    assert "looks like failure modes" in refusal
    assert shlex.split(flags_in(refusal)) == ["--modes", "part"]
    curves = jr.mcf(read(f"{MODES} --event none"), modes="part").at([364])["mcf"]
    assert curves.to_dict() == pytest.approx({("belt", 364): 1.0, ("seal", 364): 5 / 6})


def test_a_year_is_a_date():
    window = "--observed-from 2005-01-01 --observed-until 2021-12-31"
    fleet = read(f"install_year.csv --event none --in-service laid {window}")
    assert fleet.time[1] == (np.datetime64("2011-03-04") - np.datetime64("1972-01-01")).astype(int)
    assert "'laid' were read as years" in " ".join(fleet.notes)
    same = read("install_year.csv --event none --in-service laid --observed-from 2005 --observed-until 2021")
    assert list(same.exposure) == list(fleet.exposure + 1)  # to the end of 31 December


def test_an_asset_table_of_ages():
    fleet = read(
        f"modes.csv --event none --systems modes_assets.csv --in-service age --unit years {YEAR_2023}"
    )
    _, start, stop = fleet.windows()
    assert start == pytest.approx([12, 3, 7, 15, 1, 9]) and stop - start == pytest.approx(364 / 365.25)


def test_the_advice_keeps_blank_events_as_ends():
    line = "blank_event.csv --event-map 'overheat=failure,short=failure,*=end'"
    for whole in (f"{line} {advised(line)}", f"blank_event.csv {advised(line)}"):
        fleet = read(whole)
        assert (list(fleet.failures), list(fleet.end_time)) == ([1, 0, 2], [400] * 3)


@pytest.mark.parametrize("flags", ["--wide", "--row-per-system"])
def test_a_nevada_chart_is_not_read_as_another_layout(flags):
    with pytest.raises(jr.DataError, match="Nevada chart"):
        read(f"nevada.csv {flags}")


def test_vans_bought_used():
    note = read("used_odometer.csv --time odometer").notes[0]
    assert "bought used" in note and flags_in(note) == "--observed-from 180000"
    assert list(read(f"used_odometer.csv --time odometer {flags_in(note)}").exposure) == [11500, 10600]
    fleet = read("used_odometer.csv --time odometer --observed-from first")
    assert (list(fleet.failures), list(fleet.exposure)) == ([4, 3], [10300, 10200])
    assert "bought used" not in " ".join(fleet.notes)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("silent_units.csv --in-service 2018-01-01 --observed-until last", "('V3', 'V4', 'V5') fell silent"),
        ("no_end_bathtub.csv", "No end of observation"),
        ("used_odometer.csv --time odometer", "bought used"),
    ],
)
def test_a_doubtful_record_is_said_first_everywhere(line, words):
    fleet, result = read(line), CliRunner().invoke(cli, f"trend {line}")
    assert words in fleet.notes[0] and words in repr(fleet).splitlines()[1] and words in next(alerts(fleet))
    assert words in result.stderr.splitlines()[0] and result.stdout.startswith("Check the record")


def test_a_column_of_scrappings_marks_retirements():
    assert list(read("terminal.csv").retired) == [True, True, False, False]

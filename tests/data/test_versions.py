"""What reading needs of other libraries. Each test fails with the release before the lowest one allowed."""

import io
import tomllib

import pyarrow as pa
import pytest
from support import ROOT

import jaxrel as jr


@pytest.mark.parametrize(
    ("library", "lowest"),
    [
        ("pandas", (3, 0)),  # the two tests of dates below
        ("pyarrow", (18,)),  # test_text_stored_as_views
        ("python-calamine", (0, 5)),  # test_errors_and_times_in_xls, in test_sheets.py
    ],
)
def test_releases_that_misread_cannot_be_installed(library, lowest):
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    floor = dict(need.split(">=") for need in needs if ">=" in need)[library]
    assert tuple(map(int, floor.split("."))) >= lowest


def test_the_year_9999_is_a_date():
    log = io.StringIO("system,date,sold\nA,2020-01-11,9999-12-31\n")
    fleet = jr.read(log, event="none", in_service="2020-01-01", observed_until=["sold", "2020-01-31"])
    assert list(fleet.time) == [10, 30]


def test_the_name_of_a_time_zone_is_never_passed_over():
    """Noon in New York is 17:00 UTC. A refusal is safe too; 12:00 UTC is not."""
    try:
        fleet = jr.read(io.StringIO("system,date\nA,2020-01-01 12:00:00 EST\n"), in_service="2020-01-01")
    except jr.DataError as error:
        assert "line 2" in str(error)
    else:
        assert fleet.time[0] == pytest.approx(17 / 24)


def test_text_stored_as_views():
    """As polars hands it over."""
    table = pa.table({"system": pa.array(["A", "B"], pa.string_view()), "time": [1, 2]})
    assert list(jr.read(table).systems) == ["A", "B"]

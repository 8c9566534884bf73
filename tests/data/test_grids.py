"""A row for each system, with its failure times across, and the tables that only look like one."""

import pytest

import jaxrel as jr

FAILURES = {"A": [120, 340, 410], "B": [90], "C": []}
ACROSS = {
    "a merged heading": ("Unit,Failures at,,\nA,120,340,410\nB,90,,\nC,,,\n", {}),
    "ragged": ("Unit,Failure times\nA,120,340,410\nB,90\nC\n", {}),
    "numbered": ("Press,t1,t2,t3\nA,120,340,410\nB,90,-,-\nC,-,-,-\n", {}),
    "ordinals, beside the hours run": (
        "Unit,1st,2nd,3rd,Hours\nA,120,340,410,500\nB,90,,,500\nC,,,,500\n",
        {},
    ),
    "with costs between": (
        "Unit,Failure 1,Cost 1,Failure 2,Failure 3\nA,120,7,340,410\nB,90,8,,\nC,,,,\n",
        {},
    ),
    "from right to left": ("End,F3,F2,F1,Press\n500,410,340,120,A\n500,,,90,B\n500,,,,C\n", {}),
    "times between": ("Unit,TBF 1,TBF 2,TBF 3\nA,120,220,70\nB,90,,\nC,,,\n", {}),
    "a heading split by its spaces": ("Unit Failure times\nA 120 340 410\nB 90\nC\n", {}),
    "no heading": ("A 120 340 410\nB 90\nC\n", {"row_per_system": True}),
    "dates": (
        "Unit,F1,F2,F3\nA,2020-04-30,2020-12-06,2021-02-14\nB,2020-03-31,,\nC,,,\n",
        {"in_service": "2020-01-01"},
    ),
}


@pytest.mark.parametrize("layout", ACROSS)
def test_failure_times_across(layout, read_text):
    text, options = ACROSS[layout]
    frame = read_text(text, observed_until=500, **options).to_frame()
    found = {name: list(rows["time"]) for name, rows in frame.groupby("system")}
    assert found == {name: [*ages, 500] for name, ages in FAILURES.items()}


def test_a_first_number_may_be_an_id_or_a_time(read_text):
    text = "12 340 410\n9 200\n"
    with pytest.raises(jr.DataError, match="--system 'column 1'.*--system none"):
        read_text(text, row_per_system=True)
    assert read_text(text, row_per_system=True, system="none").n_failures == 5
    assert list(read_text(text, row_per_system=True, system="column 1").systems) == [9, 12]


@pytest.mark.parametrize("second", ["A", "B"])
def test_one_column_with_no_heading_is_asked_about(second, read_text):
    text = f"system,time,\nA,10,500\n{second},20,600\n"
    with pytest.raises(jr.DataError, match="--row-per-system.*--no-row-per-system"):
        read_text(text)
    assert read_text(text, row_per_system=False, event="none").n_failures == 2


@pytest.mark.parametrize("periods", ["2020,2021,2022", "Jan,Feb,Mar", "Q1,Q2,Q3"])
def test_counts_by_period_are_not_failure_times(periods, read_text):
    for options in ({}, {"row_per_system": True}):
        with pytest.raises(jr.DataError, match="count failures in periods") as error:
            read_text(f"Unit,{periods}\nA,1,0,3\nB,2,2,1\nC,0,1,1\n", **options)
        assert "--wide" not in str(error.value) and "--row-per-system" not in str(error.value)


def test_numbered_covariates_stay_covariates(read_text):
    fleet = read_text("system,hours,t1,t2,type\nA,10,5,6,failure\nB,20,5,7,end\n")
    assert list(fleet.columns) == ["t1", "t2"]

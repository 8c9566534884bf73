"""Whatever option an error names, taking it gives the true fleet, another question, or a loss said first."""

import io
import re

import numpy as np
import pandas as pd
import pytest

import jaxrel as jr
from jaxrel.data.checks.ties import advice_on_ties

NEW = pd.Timestamp("2021-01-01")


def made_up(rng):
    """By system, its failure ages and its end. One system never failed."""
    n = rng.integers(3, 7)
    ids = [f"Pump {at + 1}" for at in range(n)] if rng.random() < 0.5 else [str(at + 1) for at in range(n)]
    sizes = rng.permutation([0, 4, *rng.integers(1, 6, n - 2)])
    ages = (sorted(rng.choice(np.arange(20, 700, 3), size, replace=False).tolist()) for size in sizes)
    return {name: (each, 700 + int(rng.integers(1, 90))) for name, each in zip(ids, ages, strict=True)}


def date(age):
    return (NEW + pd.Timedelta(days=age)).strftime("%Y-%m-%d %H:%M").removesuffix(" 00:00")


def events(truth, failure="failure", end="end", spell=str):
    for name, (ages, stop) in truth.items():
        yield from ([name, spell(age), failure] for age in ages)
        yield [name, spell(stop), end]


def ends(truth):
    return {"system": list(truth), "end": [stop for _, stop in truth.values()]}


# Each gives the rows of a file, and what its owner would answer to an open question.
def event_log(truth):
    return [["system", "time", "event"], *events(truth)], {}


def own_words(truth):
    rows = [["Gerät", "Stunden", "Art"], *events(truth, "Störung", "Ende")]
    return rows, {
        "system": "Gerät",
        "time": "Stunden",
        "event": "Art",
        "event_map": "Störung=failure,Ende=end",
    }


def dated(truth):
    return [["asset", "date", "type"], *events(truth, spell=date)], {"in_service": date(0)}


def blank_ends(truth):
    return [["system", "time", "event"], *events(truth, "leak", "")], {"event_map": "leak=failure"}


def blank_times(truth):
    rows = [[name, age, stop] for name, (ages, stop) in truth.items() for age in ages or [""]]
    return [["unit", "Failed at", "Hours run"], *rows], {"time": "Failed at", "observed_until": "Hours run"}


def across(truth):
    return [[name, *ages, *[""] * (5 - len(ages))] for name, (ages, _) in truth.items()]


def merged_header(truth):
    rows = [[*row, truth[row[0]][1]] for row in across(truth)]
    return [["Press", "Breakdowns at", "", "", "", "", "Total hours"], *rows], {
        "observed_until": "Total hours"
    }


def numbered_header(truth):
    rows = [[row[0], truth[row[0]][1], *row[1:]] for row in across(truth)]
    return [["Machine", "End", *(f"Failure {at}" for at in range(1, 6))], *rows], {}


def bare_numbers_header(truth):
    return [["Unit", 1, 2, 3, 4, 5], *across(truth)], {"systems": ends(truth)}


def ragged(truth):
    return [[name, *ages, f"{stop}+"] for name, (ages, stop) in truth.items()], {"system": "column 1"}


def gaps_across(truth):
    rows = [
        [name, *np.diff([0, *ages, stop])[:-1], f"{stop - [0, *ages][-1]}+"]
        for name, (ages, stop) in truth.items()
    ]
    return [["system", "Intervals"], *rows], {"times_between": True}


def column_each(truth):
    columns = [[name, *ages, f"{stop}+", *[""] * (5 - len(ages))] for name, (ages, stop) in truth.items()]
    return list(zip(*columns, strict=True)), {"wide": True}


def windows(truth):
    rows = [
        [name, start, stop, int(stop < end)]
        for name, (ages, end) in truth.items()
        for start, stop in zip([0, *ages], [*ages, end], strict=True)
    ]
    return [["id", "start", "stop", "event"], *rows], {}


def outages(truth):
    """Each lasts a day, so the clock is ahead of the running time by the number of earlier failures."""
    rows = [
        [name, date(age + at), date(age + at + 1), "breakdown"]
        for name, (ages, _) in truth.items()
        for at, age in enumerate(ages)
    ]
    last = [date(stop + len(ages)) for ages, stop in truth.values()]
    known = {"in_service": date(0), "systems": {"system": list(truth), "end": last}}
    return [["asset", "start", "end", "type"], *rows], known


def moments(truth):
    return [["id", "start", "stop", "event"], *([name, at, at, word] for name, at, word in events(truth))], {}


LAYOUTS = [
    *(event_log, own_words, dated, blank_ends, blank_times, merged_header, numbered_header),
    *(bare_numbers_header, ragged, gaps_across, column_each, windows, outages, moments),
]


def damaged(rows, rng):
    rows = [list(row) for row in rows]
    row = rows[rng.integers(1, len(rows))]
    filled = [at for at, cell in enumerate(row) if cell != ""]
    timed = [at for at in filled if at and re.fullmatch(r"[\d-]+\+?", str(row[at]))]
    harm = rng.choice(["none", "typo", "no id", "total", "footer", "title"])
    if harm == "typo" and timed:
        row[rng.choice(timed)] = "1O5?"
    elif harm == "no id" and not str(rows[0][0]).startswith(("Pump", "1")):
        row[0] = ""
    elif harm == "total":
        rows.append(["Total", 12345, *[""] * (len(rows[0]) - 2)])
    elif harm == "footer":
        rows.append(["Exported by the maintenance office", *[""] * (len(rows[0]) - 1)])
    elif harm == "title":
        rows.insert(0, ["Plant 4 breakdown history"])
    return "".join(",".join(map(str, row)) + "\n" for row in rows), harm


def next_steps(message, options, known):
    """Each option that the message spells out, and the owner's answer to each one that it leaves open."""
    for lead, keyword, text, switch in re.findall(
        r'(Leave out )?(\w+)=(?:"(.*?)"|(True|False))? \(--', message
    ):
        value = text or (switch == "True" if switch else known.get(keyword))
        if lead:
            yield {name: each for name, each in options.items() if name != keyword}
        elif keyword in ("system", "event", "in_service") and keyword in known:
            yield options | {keyword: known[keyword]}  # the owner knows whether there is such a column
        elif keyword == "times_between":
            yield options | {keyword: known.get(keyword, False)}
        elif value is not None:
            yield options | {keyword: value}


def outcomes(text, known):
    """Every fleet that following the advice can lead to."""
    waiting, tried = [{name: known[name] for name in ("systems",) if name in known}], []
    while waiting:
        if (options := waiting.pop()) in tried:
            continue
        tried.append(options)
        try:
            fleet = jr.read(io.StringIO(text), **options)
        except jr.DataError as error:
            waiting += next_steps(str(error), options, known)
        else:
            waiting += next_steps(fleet.notes[0], options, known) if is_said_first(fleet) else []
            yield fleet, options


def is_said_first(fleet):
    return bool(fleet.notes) and fleet.notes[0].startswith(("Warning: ", "Check the record: "))


def histories(fleet):
    found = {}
    for name, rows in fleet.to_frame().groupby("system"):
        ages = rows["time"].round(9)
        found[str(name)] = (list(ages[rows["event"] == "failure"]), ages.max())
    return found


def follow(layout, seed):
    rng = np.random.default_rng(seed)
    truth = made_up(rng)
    rows, known = layout(truth)
    text, harm = damaged(rows, rng)
    reached = False
    for fleet, options in outcomes(text, known):
        right = histories(fleet) == truth and fleet.exposure.sum() == pytest.approx(sum(ends(truth)["end"]))
        assert right or is_said_first(fleet), (text, options, fleet)
        assert set(histories(fleet)) >= set(truth) or "No end" in str(fleet), (text, options, fleet)
        reached |= right
    assert reached or harm != "none", text


@pytest.mark.parametrize("layout", LAYOUTS, ids=lambda layout: layout.__name__)
def test_following_the_advice_loses_nothing(layout):
    for seed in range(12):
        follow(layout, seed)


@pytest.mark.parametrize(
    "text",
    [
        "system,time,event\nA,1,failure\nA,3,end\nB,soon,failure\n",  # a whole system
        "system,time,event\nA,1,failure\nA,soon,end\n",  # the time after the last failure
        "system,time,event\nA,1,failure\n,2,failure\n,3,end\nB,4,end\n",  # merged cells
        "system,start,stop,count\nA,0,1,2\nA,1,2,some\nA,2,3,0\n",
    ],
)
def test_skipping_is_not_advised_where_it_loses_more_than_an_event(text, read_text):
    with pytest.raises(jr.DataError) as error:
        read_text(text)
    assert "skip_bad_lines" not in str(error.value)
    assert read_text(text, skip_bad_lines=True).notes[0].startswith("Warning: Skipped")


@pytest.mark.parametrize("hours", [[100, 200, 300, 400], [62, 100, 187, 210]], ids=["regular", "irregular"])
def test_a_table_of_counts_is_never_told_to_merge(hours):
    table = {"hours": hours, "failures": [3, 2, 5, 4]}
    advice = advice_on_ties(jr.read(table))
    with pytest.raises(jr.DataError) as error:
        jr.fit(jr.Model(repair="perfect"), table)
    assert advice in str(error.value) and "merge" not in str(error.value)
    (options,) = next_steps(advice, {"time": "hours"}, {})
    fleet = jr.read(table, **options)
    assert fleet.has_counts and list(fleet.count) == table["failures"]


def test_merging_a_table_of_counts_is_refused_or_said_first():
    with pytest.raises(jr.DataError, match="--stop hours"):
        jr.read({"hours": [100, 200, 300, 400], "failures": [3, 2, 5, 4]}, merge_ties=True)
    assert is_said_first(jr.read({"hours": [62, 100, 187], "failures": [3, 2, 5]}, merge_ties=True))

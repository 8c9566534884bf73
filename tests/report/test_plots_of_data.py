"""Plots that need no model: the drawn numbers, large fleets, and users' text."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from report.helpers import crowd, drawn, log_of, power_law, shown_texts

import jaxrel as jr
from jaxrel.plots.canvas import MOST_POINTS, outline

TINY = log_of([[2.0, 6.0], [4.0]], [10.0, 5.0], ["A", "B"])
AWKWARD = ["$x^2$", "_first", r"a\$b $\oops{$", "<b>&"]


@pytest.fixture(scope="module")
def many():
    return crowd(100_000)


def test_events_marks_each_failure_and_pm_on_its_system(ax):
    log = pd.concat([TINY, pd.DataFrame({"system": ["B"], "time": [1.0], "event": ["pm"]})])
    assert jr.read(log, unit="hours").plot(ax=ax) is ax
    assert drawn(ax, "failure").tolist() == [[2, 6, 4], [0, 0, 1]]
    assert drawn(ax, "PM").tolist() == [[1], [1]]
    assert [line[:, 0].tolist() for line in ax.collections[0].get_segments()] == [[0, 10], [0, 5]]
    assert ax.get_xlabel() == "Age (hours)"


def test_events_shows_counts_by_area_and_leaves_unobserved_time_blank(ax):
    jr.read(pd.DataFrame({"system": "A", "start": [0, 6], "stop": [2, 10], "count": [3, 6]})).plot(ax=ax)
    windows, dots = ax.collections
    assert [line[:, 0].tolist() for line in windows.get_segments()] == [[0, 2], [6, 10]]
    assert dots.get_offsets()[:, 0].tolist() == [1, 8]
    assert dots.get_sizes()[1] == pytest.approx(2 * dots.get_sizes()[0])


def test_ttt_and_duane_by_hand():
    ttt, duane = (jr.read(TINY).plot(kind, Figure().add_subplot()) for kind in ("ttt", "duane"))
    x, y = drawn(ttt, "observed")
    assert_allclose(np.interp([1 / 3, 2 / 3], x, y), [4 / 15, 8 / 15])
    assert_allclose(drawn(duane, "observed"), [[2, 4, 6], [2 / 0.5, 4 / 1, 6 / 2]])
    with pytest.raises(jr.ModelError, match="events, ttt, duane"):
        jr.read(TINY).plot("pie")


def test_mcf_draws_its_steps_and_band(ax):
    curve = jr.mcf(jr.dataset("air-conditioners"))
    curve.plot(ax)
    assert_allclose(drawn(ax, "observed"), [curve.table.index, curve.table["mcf"]])
    assert ax.lines[0].get_drawstyle() == "steps-post"
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert set(band) == {*curve.table["lower"], *curve.table["upper"]}


def test_mcf_difference(ax):
    fleet = jr.dataset("air-conditioners")
    gap = jr.mcf(fleet, by=pd.Series(list("a" * 6 + "b" * 7), fleet.systems)).difference()
    gap.plot(ax)
    assert_allclose(drawn(ax, "group a minus group b")[1], gap.table["difference"])


def test_of_many_groups_the_highest_and_lowest_are_kept(ax):
    fleet = jr.dataset("air-conditioners")
    jr.mcf(fleet, by="system").plot(ax)
    ends = [line.get_ydata()[-1] for line in ax.lines]
    assert (ends[0], ends[-1]) == (fleet.failures.max(), fleet.failures.min())
    assert "8 of 13 groups" in ax.get_title("right")


def test_factors_sit_beside_their_names_and_the_worse_one_is_marked(ax):
    result = jr.heterogeneity(power_law(0, [10, 10, 60, 10, 10], names=list("ABCDE")))
    result.plot(ax)
    names = [label.get_text() for label in ax.get_yticklabels()]
    factors, places = drawn(ax, "system")
    assert_allclose(factors, result.table["eaf"][[names[int(place)] for place in places]])
    assert drawn(ax, "worse").tolist() == [[result.table.loc["C", "eaf"]], [names.index("C")]]


def test_a_system_that_never_failed_is_not_drawn_among_the_worst(ax):
    lopsided = jr.heterogeneity(log_of([[], [1], [3, 4], np.arange(1, 6.5)], 10.0, "ABCD"))
    assert lopsided.table.loc["A", "eaf"] < 1
    assert [label.get_text() for label in lopsided.plot(ax).get_yticklabels()] == list("DCB")
    assert "1 without failures" in ax.get_title("right")


def test_probability_plot(ax):
    fits = jr.heterogeneity(jr.dataset("air-conditioners")).distributions()
    fits.plot(ax)
    assert_allclose(drawn(ax, "systems"), fits.points()[["quantile", "ordinate"]].T)
    assert_allclose(drawn(ax, f"fitted {fits.best}")[1], fits.points()["line"])


@pytest.mark.parametrize(
    "draw",
    [
        lambda fleet, ax: fleet.plot(ax=ax),
        lambda fleet, ax: fleet.plot("ttt", ax),
        lambda fleet, ax: fleet.plot("duane", ax),
        lambda fleet, ax: jr.mcf(fleet).plot(ax),
        lambda fleet, ax: jr.heterogeneity(fleet).plot(ax),
    ],
)
def test_a_large_fleet_is_thinned_and_the_plot_says_so(many, ax, draw):
    draw(many, ax)
    assert 0 < max(len(line.get_xdata()) for line in ax.lines) <= MOST_POINTS
    assert "draw" in ax.get_title("right")


def test_thinning_keeps_a_lone_jump_in_place():
    x = np.arange(100_000.0)
    assert {54_321, 54_322} <= set(outline(x, (x > 54_321) * 1.0))


def test_users_text_stays_text():
    fleet = power_law(0, [10] * 4, names=AWKWARD)
    for result in fleet, jr.mcf(fleet, by="system"), jr.heterogeneity(fleet):
        assert set(AWKWARD) <= set(shown_texts(result.plot(ax=Figure().add_subplot())))


def test_without_axes_a_figure_is_made_and_jax_is_not_loaded():
    code = (
        "import sys, matplotlib; matplotlib.use('agg'); import jaxrel as jr;"
        "assert jr.dataset('harvesters').plot().has_data(); assert 'jax' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)

"""A formula means the same for a forecast's rows as it did for the fitted ones."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

import jaxrel as jr
from jaxrel.data.origin import Origin
from jaxrel.data.terms.encoding import Encoding, columns_of

LOAD = np.linspace(60.0, 150.0, 30)
TABLE = pd.DataFrame({"load": LOAD, "site": list("abc") * 10, "grade": [1.0, 20.0] * 15})
TABLE = TABLE.assign(**{"oil temp": LOAD**0.5, "oil temp max": np.cos(LOAD), "oil_temp": 1 / LOAD})
TABLE = TABLE.assign(**{"scale": np.sin(LOAD), "driver's #": LOAD % 7})
COUNTS = 3 + np.arange(30) * 7 % 5 + np.arange(30) // 6

# Formulaic gets these right for the rows that it learns from.
ORDINARY = [
    "load + C(site) + load:site",
    "C(grade) * log(load)",
    "I(load > 100) + I(site == 'a') + {-load / 2}",
    "log2(load) + log10(load) + exp(load / 100) + np.maximum(load, 100) + np.sqrt(`load`)",
    "center(load) + scale(`oil temp`):site + `oil temp max`",
    "poly(load, 2) + poly(`oil temp max`, degree=2, raw=True)",
    "bs(load, df=4) + C(site, levels=['c', 'b', 'a'])",
    "cr(load, df=3, constraints='center')",
    "cr(load, df=3):oil_temp",
    "I(center(load) * center(load))",
    "center(`oil temp`) + oil_temp",
    "I(scale(`oil temp`) * scale(`oil temp`))",
]
OTHERS = ["cr(load, df=3)", "cr(load, knots=[90, 120]) * site", "bs(load, knots=[100])", "scale(scale)"]


def origin(frame):
    return Origin("the table", frame.index, "row")


def learnt(formula):
    return Encoding.learnt(formula, TABLE[list(columns_of(formula))], origin(TABLE))


def encode(encoding, frame=TABLE):
    return encoding.matrix(frame, origin(frame))


@pytest.mark.parametrize("formula", ORDINARY)
def test_names_and_values_are_formulaics(formula):
    wanted = formulaic.model_matrix(formula, TABLE.drop(columns="scale").astype({"grade": int})).iloc[:, 1:]
    encoding = learnt(formula)
    assert encoding.names == tuple(wanted)
    np.testing.assert_allclose(encode(encoding), wanted.to_numpy(float), atol=1e-12)


@given(st.sampled_from(ORDINARY + OTHERS), st.lists(st.integers(0, 29), min_size=1, max_size=4))
def test_rows_encode_alike_on_their_own_and_after_pickle(formula, rows):
    encoding = learnt(formula)
    again = encode(pickle.loads(pickle.dumps(encoding)), TABLE.iloc[rows].reset_index(drop=True))
    np.testing.assert_allclose(again, encode(encoding)[rows], atol=1e-12)


@pytest.mark.parametrize(
    ("formula", "wanted"),
    [
        ("I(center(load) * center(load))", (LOAD - 105) ** 2),
        ("I(center(`oil temp`) * oil_temp)", (LOAD**0.5 - np.mean(LOAD**0.5)) / LOAD),
        ("I(`oil temp max` - `oil temp`)", np.cos(LOAD) - LOAD**0.5),
        ("center(`driver's #`)", LOAD % 7 - np.mean(LOAD % 7)),
        ("C(grade) + I(grade**2)", TABLE["grade"] ** 2),
        ("I(70 < load < 100)", (LOAD > 70) & (LOAD < 100)),
    ],
)
def test_a_row_alone_has_the_value_worked_by_hand(formula, wanted):
    assert encode(learnt(formula), TABLE.iloc[[7]])[0, -1] == pytest.approx(float(wanted[7]))


def test_what_was_learnt_reaches_a_spawned_process():
    encoding = learnt("I(center(`oil temp`) * center(`oil temp`)) + cr(load, df=3) + C(site)")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        found = pool.submit(encoding.matrix, TABLE[:2], origin(TABLE[:2])).result(120)
    np.testing.assert_allclose(found, encode(encoding)[:2])


def test_a_natural_spline_is_scipys_and_goes_on_straight():
    knots, heights = [60, 105, 150], [0.0, 0.7, -0.2]
    spline = CubicSpline(knots, heights, bc_type="natural")
    found = encode(learnt("cr(load, df=3)"), pd.DataFrame({"load": [80.0, 140.0, 200.0]})) @ heights[1:]
    np.testing.assert_allclose(found, [spline(80), spline(140), spline(150) + 50 * spline(150, 1)])


def test_a_b_spline_says_what_its_range_is():
    beyond = pd.DataFrame({"load": [150.0, 200.0]})
    with pytest.raises(jr.DataError, match=r"row 1: .*outside 60 to 150"):
        encode(learnt("bs(load, knots=[100])"), beyond)
    np.testing.assert_allclose(*encode(learnt("bs(load, knots=[100], extrapolation='clip')"), beyond))


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        (f"I(load * {list(range(30))})", "alone than among the rest.*Build its columns"),
        ("bs(load, knots=[20])", "within the data's range of 60 to 150"),
        ("bs(load, knots=[120, 100])", "rising order"),
        ("poly(load, 1000)", "degree must be a whole number up to 50"),
        ("bs(load, df=1000)", "df must be a whole number up to 50"),
    ],
)
def test_a_formula_that_would_mislead_is_refused(formula, words):
    with pytest.raises(jr.ModelError, match=words):
        learnt(formula)


@pytest.mark.parametrize(
    "formula",
    ["I(center(load)*center(load)) + scale(`oil temp`)", "cr(load, df=3)", "bs(load, knots=[100], degree=1)"],
)
def test_a_saved_fit_forecasts_and_simulates_as_columns_built_by_hand_do(formula, tmp_path):
    by_hand = TABLE.assign(**dict(zip("uv", encode(learnt(formula)).T, strict=True)))
    rows = [(system, time, "failure") for system, n in enumerate(COUNTS) for time in np.arange(n) + 0.5]
    rows += [(system, 20.0, "end") for system in range(30)]
    log = pd.DataFrame(rows, columns=["system", "time", "event"]).join(by_hand, on="system")
    plain = jr.fit(jr.Model("constant", covariates=["u", "v"]), log)
    jr.fit(jr.Model("constant", covariates=formula), log).save(tmp_path / "fit.json")
    fit = jr.load(tmp_path / "fit.json")
    own, built = (by_hand.loc[4, list(names)].to_dict() for names in (columns_of(formula), "uv"))
    assert fit.loglik == pytest.approx(plain.loglik)
    pd.testing.assert_frame_equal(
        fit.forecast(10.0, covariates=own).table, plain.forecast(10.0, covariates=built).table, rtol=1e-5
    )
    np.testing.assert_allclose(
        fit.process.simulate(3, 50.0, covariates=own).time,
        plain.process.simulate(3, 50.0, covariates=built).time,
        rtol=1e-6,
    )

"""Likelihood-ratio tests: the right null, its size and power, and the refusals."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from worlds import ARA, CONSTANT, END, FRAIL, POWER_LAW, failure_times, fitted, on_bound, own_fit

import jaxrel as jr
from jaxrel.inference.fit import fitted_of

pytestmark = pytest.mark.filterwarnings("ignore:The baseline cannot be told", "ignore:The data says")


def compared(name, model, **options):
    """A shared fit against another model on its fleet."""
    return jr.lr_test(jr.fit(model, fitted(name).fleet, **options), fitted(name))


def test_a_constant_rate_against_the_power_law_by_hand():
    times = failure_times(fitted("power-law").fleet)
    beta = len(times) / np.log(END / times).sum()
    statistic = 2 * len(times) * (np.log(beta) - 1 + 1 / beta)
    for test in compared("power-law", CONSTANT.model), compared("power-law", jr.Model(), fixed={"beta": 1.0}):
        assert (test.null, test.df) == ("chi-square", 1)
        assert [test.statistic, test.p_value] == pytest.approx(
            [statistic, stats.chi2.sf(statistic, 1)], rel=1e-6
        )


def test_the_order_does_not_matter():
    small, large = jr.fit(jr.Model(), fitted("loaded").fleet), fitted("loaded")
    assert jr.lr_test(small, large).summary() == jr.lr_test(large, small).summary()


@pytest.mark.parametrize(
    ("name", "model", "weights"),
    [
        ("loaded", jr.Model(), {1: 1}),
        ("loaded", CONSTANT.model, {2: 1}),
        ("rich", jr.Model(pm="perfect"), {2: 1}),
        ("ara", jr.Model(), {1: 0.5}),
        ("ara", jr.Model(repair="perfect"), {1: 0.5}),
        ("frail", jr.Model(), {1: 0.5}),
        ("frail", CONSTANT.model, {1: 0.5, 2: 0.5}),
    ],
)
def test_the_null_is_the_right_mixture(name, model, weights):
    test = compared(name, model)
    wanted = sum(weight * stats.chi2.sf(test.statistic, df) for df, weight in weights.items())
    assert test.df == max(weights)
    assert test.p_value == pytest.approx(wanted, rel=1e-9, abs=0)


def test_the_users_bounds_decide_what_is_on_a_bound():
    fleet = fitted("ara").fleet
    widened = jr.fit(ARA.model, fleet, bounds={"rho": (-1, 1)})
    assert jr.lr_test(jr.fit(jr.Model(), fleet), widened).null == "chi-square"
    rising = jr.fit(jr.Model(), fleet, bounds={"beta": (1, None)})
    assert jr.lr_test(jr.fit(CONSTANT.model, fleet), rising).null == "mixture"


def test_an_estimate_on_the_bound_is_no_evidence():
    assert jr.lr_test(jr.fit(jr.Model(), on_bound().fleet), on_bound()).p_value == 1


def test_a_vanishing_parameter_gets_a_bootstrap():
    fleet = fitted("constant").fleet
    test = jr.lr_test(fitted("constant"), jr.fit(ARA.model, fleet), replicates=None)
    assert test.null == "bootstrap" and "no meaning" in test.summary()
    assert 0.01 < test.p_value <= 1


def test_a_second_component_gets_a_bootstrap():
    bathtub = jr.Model("constant+power-law").with_params({"rate1": 0.05, "eta2": 70.0, "beta2": 6.0})
    fleet = bathtub.simulate(15, END)
    test = jr.lr_test(jr.fit(jr.Model(), fleet), jr.fit(bathtub.model, fleet), replicates=39)
    assert "no meaning" in test.summary() and test.p_value < 0.05


def test_the_bootstrap_agrees_with_the_chi_square_where_that_applies():
    small, large = fitted("constant"), jr.fit(jr.Model(), fitted("constant").fleet)
    test = jr.lr_test(small, large, replicates=4000)
    assert test.null == "bootstrap"
    assert test.p_value == pytest.approx(jr.lr_test(small, large).p_value, abs=0.03)


def p_values(truth, small, large, runs):
    fleets = (truth.simulate(30, END, seed=seed) for seed in range(runs))
    return np.array([jr.lr_test(jr.fit(small, each), jr.fit(large, each)).p_value for each in fleets])


def test_p_values_are_uniform_under_an_interior_null():
    assert stats.kstest(p_values(CONSTANT, CONSTANT.model, jr.Model(), 100), "uniform").pvalue > 0.01


def test_size_and_power_for_a_frailty():
    null = p_values(POWER_LAW, jr.Model(), FRAIL.model, 100)
    assert stats.binomtest((null < 0.1).sum(), 100, 0.1).pvalue > 0.01
    assert 0.4 < np.mean(null == 1) < 0.7
    assert (p_values(FRAIL, jr.Model(), FRAIL.model, 10) < 0.05).all()


def test_a_users_own_part_nests_too():
    own = own_fit()
    test = jr.lr_test(jr.fit(own.model, own.fleet, fixed={"beta": 1.0}), own)
    assert test.p_value == pytest.approx(compared("power-law", CONSTANT.model).p_value, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "model", "options"),
    [
        ("ara", ARA.model, {}),
        ("ara", jr.Model(repair="ara-inf"), {}),
        ("ara", jr.Model(repair="ara-inf"), {"fixed": {"beta": 3.0}}),
        ("ara", jr.Model(repair="ara-inf"), {"fixed": {"rho": 0.5}}),
        ("ara", ARA.model, {"fixed": {"rho": -0.2}, "bounds": {"rho": (-1, 1)}}),
        ("ara", ARA.model, {"fixed": {"beta": 3.0}, "bounds": {"rho": (-1, 1)}}),
        ("loaded", FRAIL.model, {"fixed": {"beta": 2.0}}),
        ("rich", jr.Model(), {}),
    ],
)
def test_fits_that_are_not_nested_are_refused(name, model, options):
    with pytest.raises(jr.ModelError, match="not a special case.*AIC"):
        compared(name, model, **options)


def test_bounds_that_exclude_the_smaller_model_are_refused():
    fleet = fitted("power-law").fleet
    with pytest.raises(jr.ModelError, match="not a special case"):
        jr.lr_test(jr.fit(CONSTANT.model, fleet), jr.fit(jr.Model(), fleet, bounds={"beta": (1.2, 5)}))


def test_other_data_is_refused():
    with pytest.raises(jr.DataError, match="not of the same data"):
        jr.lr_test(fitted("constant"), fitted("power-law"))
    loaded = fitted("loaded")
    frame = loaded.fleet.to_frame()
    other = jr.fit(loaded.model, frame.assign(load=frame["load"] ** 2), fixed={"beta": 2.0})
    with pytest.raises(jr.ModelError, match="not a special case"):
        jr.lr_test(other, loaded)
    with pytest.raises(jr.ModelError, match="two results of jaxrel.fit"):
        jr.lr_test(POWER_LAW, loaded)


def test_a_larger_fit_that_missed_its_peak_is_pointed_out():
    small = jr.fit(jr.Model(), fitted("ara").fleet)
    with pytest.warns(jr.FitWarning, match="not its highest peak"):
        assert (
            jr.lr_test(small, jr.Fit(replace(fitted_of(fitted("ara")), loglik=small.loglik - 1))).statistic
            == 0
        )

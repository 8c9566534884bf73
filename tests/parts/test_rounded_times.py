"""Times that are known only to the day or the month."""

import numpy as np
import pandas as pd
import plain
import pytest

import jaxrel as jr
from jaxrel.inference.fit import fitted_of
from jaxrel.inference.resampling.replicates import parametric
from jaxrel.process.grain import grain_of

ARA = jr.Model(repair="ara-inf")


def rounded(scale, shape, systems, steps, step="D", seed=0, **reading):
    """Weibull renewals, each dated to the next day or month."""
    times = np.cumsum(scale * np.random.default_rng(seed).weibull(shape, (systems, 4 * steps)), axis=1)
    first = np.datetime64("2020-01", step)
    dates = first + np.ceil(times[times < steps]).astype(int)
    log = pd.DataFrame({"system": np.nonzero(times < steps)[0], "date": dates.astype(str)})
    until = str((first + steps).astype("datetime64[D]"))
    return jr.read(log, in_service="2020-01-01", observed_until=until, **reading)


def plain_loglik(log, eta, beta, rho):
    """ARA with infinite memory, on times in whole steps."""
    cumulative, h = plain.curves("power-law", {"eta": eta, "beta": beta})

    def first_step(old, age):
        return 2 / (1 / h(old) + 1 / h(age + 1)) - (cumulative(age + 1) - cumulative(age))

    total = 0.0
    for _, history in log.groupby("system"):
        time = age = old = 0.0
        for date, failures in (history["event"] == "failure").groupby(history["time"]).sum().items():
            added = first_step(old, age) - first_step(old, old) if old else 0.0
            total -= added * (1 + min(added, 0) / (cumulative(age + 1) - cumulative(age))) ** 2
            old = age + date - time
            total += failures * np.log(h(old)) - (cumulative(old) - cumulative(age))
            time, age = date, old * (1 - rho) ** failures
    return total


@pytest.mark.parametrize(("beta", "rho"), [(1.4, 0.4), (1.4, 1.0), (0.7, 0.9)])
def test_the_likelihood_is_that_of_the_definition(beta, rho):
    fleet, params = rounded(4.0, 1.0, 5, 40), {"eta": 5.0, "beta": beta, "rho": rho}
    assert fleet.to_frame().duplicated().any()
    assert ARA.with_params(params).loglik(fleet) == pytest.approx(plain_loglik(fleet.to_frame(), **params))


def test_a_repair_that_does_nothing_is_still_minimal_repair():
    fleet, params = rounded(4.0, 1.0, 5, 40), {"eta": 5.0, "beta": 1.4}
    exact = plain.loglik(jr.Model(), params, fleet.to_frame())
    assert ARA.with_params(params | {"rho": 0.0}).loglik(fleet) == pytest.approx(exact, abs=1e-9)


@pytest.mark.filterwarnings("ignore::jaxrel.FitWarning")
@pytest.mark.parametrize("merge", [True, False])
def test_rounding_fakes_no_repair_effect(merge):
    """Taken literally, the merged dates put renewal ahead by about 100, and the ties rule it out."""
    for seed in range(3):
        fleet = rounded(4.0, 1.0, 20, 200, seed=seed, merge_ties=merge)
        renewal, constant = jr.fit(ARA, fleet, fixed={"rho": 1.0}), jr.fit(jr.Model("constant"), fleet)
        assert abs(renewal.params["beta"] - 1) < 3 * renewal.stderr["beta"]
        assert constant.aic - jr.fit(ARA, fleet).aic < 4
        assert "known only to the day" in " ".join(renewal.notes)


def test_a_true_effect_is_recovered_from_months(tmp_path):
    fit = jr.fit(ARA, rounded(6.0, 3.0, 60, 60, "M"))
    assert fit.params["rho"] > 0.95
    assert fit.params["beta"] == pytest.approx(3, abs=3 * fit.stderr["beta"])
    assert fit.params["eta"] == pytest.approx(6 * 30.44, rel=0.04)
    fit.save(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(jr.load(tmp_path / "fit.json").residuals(), fit.residuals())


def test_whole_ages_count_as_rounded_only_where_it_matters():
    log = rounded(4.0, 1.0, 20, 200, merge_ties=True).to_frame()
    assert grain_of(jr.read(log)) == 1
    assert grain_of(jr.read(log.assign(time=log["time"] + 0.5))) == 0
    assert grain_of(jr.read(log.head(20))) == 0
    assert grain_of(rounded(300.0, 1.0, 20, 2000, merge_ties=True)) == 0


def test_replicates_are_rounded_like_the_log():
    fit = jr.fit(ARA, rounded(4.0, 2.0, 5, 40))
    (rows,) = parametric(fitted_of(fit), 0).simulated(np.arange(3)).rows
    assert set(rows.gap % 1) == {0}
    assert rows.gap.min() == 0
    assert np.median(rows.by_system(rows.gap)) == pytest.approx(40, abs=2)


def test_times_that_are_nearly_counts_say_so():
    fleet = rounded(0.7, 1.0, 4, 30)
    with pytest.warns(jr.FitWarning, match="often fails twice within one step"):
        jr.fit(ARA, fleet, fixed={"rho": 0.5})
    comparison = jr.compare(fleet)
    assert {(fit.model.repair, fit.model.dynamics) for fit in comparison.fits.values()} == {("minimal", ())}
    assert "too coarse to show it" in comparison.summary()

"""Fits against VAM, SurPyval and published values."""

import pytest
from support import REFERENCE, real_data, reference

import jaxrel as jr


def label(case):
    return f"{case['data']} {jr.Model(**case['model']).name}"


@pytest.mark.parametrize("case", reference("simulated/expected.json")["cases"], ids=label)
def test_simulated_cases(case):
    model, fleet = jr.Model(**case["model"]), jr.read(REFERENCE / "simulated" / case["data"])
    point, best = case["point"], case.get("mle")
    assert model.with_params(point["params"]).loglik(fleet) == pytest.approx(point["loglik"], abs=1e-8)
    fit = jr.fit(model, fleet)
    assert fit.loglik >= (best or point)["loglik"] - 1e-4
    assert fit.process.loglik(fleet) == pytest.approx(fit.loglik, abs=1e-7)
    if best:
        assert dict(fit.params) == pytest.approx(best["params"], rel=1e-3, abs=1e-6)
        assert dict(fit.stderr) == pytest.approx(best["stderr"], rel=1e-3)


@pytest.mark.filterwarnings("ignore::jaxrel.FitWarning")
@pytest.mark.parametrize("case", reference("real_fits.json")["fits"], ids=label)
def test_real_fits(case):
    fit = jr.fit(jr.Model(**case["model"]), real_data(case["data"]))
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-4)
    assert dict(fit.params) == pytest.approx(case["params"], rel=2e-3)


def test_the_car_of_syamsundar_table_3():
    fit = jr.fit(jr.Model(repair="ari-inf"), real_data("amc_one_car.csv"))
    assert fit.loglik == pytest.approx(-90.90, abs=0.005)
    assert fit.squared_distances == pytest.approx(13.18, abs=0.005)

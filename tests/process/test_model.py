"""Models, covariates and formulas, and what is refused."""

import jax
import numpy as np
import pandas as pd
import plain
import pytest

import jaxrel as jr

LOG = pd.DataFrame(
    {
        "system": [1, 1, 1, 2, 2, 3, 3, 4],
        "time": [2.0, 5.0, 7.0, 3.0, 6.0, 1.0, 8.0, 4.0],
        "event": ["failure", "failure", "end", "failure", "end", "failure", "failure", "end"],
        "load": [1.0, 1.0, 1.0, 2.0, 2.0, 4.0, 4.0, 3.0],
        "site": list("aaabbaab"),
        "usage": [1.0, 4.0, 9.0, 2.0, 7.0, 3.0, 9.0, 5.0],
    }
)
COUNTS = pd.DataFrame({"system": 1, "start": [0, 1], "stop": [1, 2], "count": [2, 3]})


def changed(column, row, value):
    return LOG.assign(**{column: LOG[column].mask(LOG.index == row, value)})


@pytest.mark.parametrize(
    ("parts", "log", "words"),
    [
        ({"baseline": "weibul"}, LOG, "Unknown baseline.*power-law"),
        ({"repair": "ara0"}, LOG, "memory.*from 1 to"),
        ({"repair": "ara99999999"}, LOG, "memory.*from 1 to"),
        ({"baseline": "piecewise:3,1"}, LOG, "rising"),
        ({"repair": "ara1", "pm": "ari1"}, LOG, "ARA for both"),
        ({"repair": "ara1"}, COUNTS, "only counts.*minimal repair"),
        ({"repair": "ara1"}, changed("event", 0, "start"), "unobserved="),
        ({"pm": "ara1"}, LOG, "no `pm` rows"),
        ({"baseline": "piecewise:3", "repair": "ara1"}, LOG, "no honest maximum"),
        ({}, changed("time", 0, 0.0), "row.* 0.*age 0.*--drop-age-zero"),
        ({"repair": "perfect"}, changed("time", 1, 2.0), "--merge-ties"),
        ({}, LOG[LOG["event"] == "end"], "no failures"),
        ({"scale": "usage"}, LOG.drop(columns="usage"), "no column 'usage'"),
        ({"scale": "usage"}, changed("usage", 4, np.nan), "row.* 4.*usage is missing"),
        ({"scale": "usage"}, changed("usage", 4, 1.0), "row.* 4.*lower than"),
        ({"scale": "power"}, changed("usage", 1, 1.0), "row.* 1.*no usage"),
        ({"covariates": ["weight"]}, LOG, "no column 'weight'"),
        ({"covariates": ["load"]}, changed("load", 3, np.nan), "row.* 3.*'load' is missing"),
        ({"covariates": ["load"]}, LOG.assign(load=2.0), "'load' is the same"),
        (
            {"covariates": ["load", "twice"]},
            LOG.assign(twice=2 * LOG["load"] + 1),
            "'twice' is collinear with 'load'",
        ),
        ({"covariates": "load - 1 + site"}, LOG, "intercept"),
    ],
)
def test_refusals_name_the_cause(parts, log, words):
    with pytest.raises((jr.ModelError, jr.DataError), match=words):
        jr.fit(jr.Model(**parts), log)


@pytest.mark.parametrize(
    "formula",
    [
        "I(open({path!r}, 'w'))",
        "{{__import__('pathlib').Path({path!r}).touch()}}",
        "np.save({path!r}, load)",
        "I(load.to_csv({path!r}))",
        "I([open({path!r}, 'w') for x in load])",
        "I(load + 9**9**9)",
    ],
)
def test_a_formula_cannot_run_code(formula, tmp_path):
    with pytest.raises(jr.ModelError):
        jr.fit(jr.Model(covariates=formula.format(path=str(tmp_path / "made"))), LOG)
    assert not list(tmp_path.iterdir())


def test_formulas_and_categories_equal_columns_built_by_hand():
    params = {"eta": 4.0, "beta": 1.3}
    by_hand = LOG.assign(a=np.log(LOG["load"]), b=LOG["site"] == "b")
    wanted = plain.loglik(jr.Model(covariates=["a", "b"]), params | {"coef_a": 0.4, "coef_b": -0.3}, by_hand)
    formula = jr.Model(covariates="log(load) + site").with_params(
        params | {"coef_log(load)": 0.4, "coef_site[T.b]": -0.3}
    )
    listed = jr.Model(covariates=["a", "site"]).with_params(params | {"coef_a": 0.4, "coef_site[T.b]": -0.3})
    assert formula.loglik(LOG) == pytest.approx(wanted, abs=1e-10)
    assert listed.loglik(by_hand) == pytest.approx(wanted, abs=1e-10)
    coded = jr.Model(covariates="log(load) + C(site)").with_params(
        params | {"coef_log(load)": 0.4, "coef_C(site)[T.2]": -0.3}
    )
    assert coded.loglik(LOG.assign(site=1 + by_hand["b"])) == pytest.approx(wanted, abs=1e-10)


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({"eta": 1, "beta": 2}, "lacks rho"),
        ({"eta": 1, "beta": 2, "rho": 0.5, "q": 1}, "'q', which the model lacks"),
        ({"eta": 0, "beta": 2, "rho": 0.5}, "positive"),
        ({"eta": 1, "beta": 2, "rho": 1.5}, "bounds="),
        ({"eta": np.nan, "beta": 2, "rho": 0.5}, "finite"),
    ],
)
def test_parameters_are_checked(params, words):
    with pytest.raises(jr.ModelError, match=words):
        jr.Model(repair="ara1").with_params(params)


def test_the_pure_function_takes_jit_grad_and_vmap():
    model = jr.Model(repair="ara1", covariates=["load"], frailty="gamma")
    loglik = model.loglik_function(LOG)
    p = {"eta": 4.0, "beta": 1.6, "rho": 0.4, "coef_load": 0.2, "frailty_variance": 0.3}
    with pytest.raises(jr.ModelError, match="float64"):
        loglik(p)
    with jax.enable_x64(True):
        values, gradients = jax.jit(jax.vmap(jax.value_and_grad(loglik)))(
            {k: np.full(2, v) for k, v in p.items()}
        )
        assert np.asarray(values) == pytest.approx(plain.loglik(model, p, LOG), abs=1e-9)
        for name in p:
            up, down = (plain.loglik(model, p | {name: p[name] + h}, LOG) for h in (1e-5, -1e-5))
            assert float(gradients[name][0]) == pytest.approx((up - down) / 2e-5, abs=1e-6)


def test_the_global_precision_is_left_alone_and_makes_no_difference():
    fit = jr.fit(jr.Model(), LOG)
    assert jax.numpy.ones(1).dtype == "float32"
    with jax.enable_x64(True):
        assert jr.fit(jr.Model(), LOG).loglik == fit.loglik


def test_the_age_of_least_intensity():
    p = {"alpha1": 0.085, "beta1": 0.0028, "alpha2": 0.0005, "beta2": 0.0037}
    wanted = np.log(p["alpha1"] * p["beta1"] / (p["alpha2"] * p["beta2"])) / (p["beta1"] + p["beta2"])
    assert jr.Model("superposed-log-linear").with_params(p).least_intensity_age == pytest.approx(
        wanted, rel=1e-6
    )
    assert jr.Model().with_params({"eta": 1, "beta": 2}).least_intensity_age == 0
    assert jr.Model().with_params({"eta": 1, "beta": 0.5}).least_intensity_age == np.inf

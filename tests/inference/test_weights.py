"""A weight for each system."""

import numpy as np
import pandas as pd
import pytest

import jaxrel as jr

MODEL = jr.Model(repair="ara-inf")
LOG = MODEL.with_params({"eta": 3.0, "beta": 2.0, "rho": 0.5}).simulate(40, 15.0).to_frame()
COPIES = np.arange(40) % 4
REPEATED = pd.concat(
    LOG[COPIES[LOG["system"] - 1] > n].assign(system=lambda log, n=n: 10 * log["system"] + n)
    for n in range(3)
)


@pytest.mark.parametrize("robust", [False, True])
def test_whole_weights_equal_repeated_systems(robust):
    weighted, repeated = (
        jr.fit(MODEL, LOG, weights=COPIES, robust=robust),
        jr.fit(MODEL, REPEATED, robust=robust),
    )
    for name in "params", "cov", "loglik", "bic", "aicc", "squared_distances":
        np.testing.assert_allclose(getattr(weighted, name), getattr(repeated, name), rtol=1e-4)
    np.testing.assert_allclose(weighted.fitted_mcf(), repeated.fitted_mcf(), rtol=1e-4)


def test_each_copy_has_its_own_luck_in_a_bootstrap():
    weighted, repeated = jr.fit(MODEL, LOG, weights=COPIES), jr.fit(MODEL, REPEATED)
    for how in "parametric", "systems":
        ours, theirs = (fit.bootstrap(30, resample=how).params for fit in (weighted, repeated))
        np.testing.assert_allclose(ours, theirs, rtol=1e-3)
    np.testing.assert_allclose(
        weighted.confint(method="profile"), repeated.confint(method="profile"), rtol=1e-3
    )


def test_the_scale_of_sampling_weights_changes_no_robust_error():
    small, large = (jr.fit(MODEL, LOG, weights=(COPIES + 0.5) * factor, robust=True) for factor in (0.1, 7))
    np.testing.assert_allclose(small.cov, large.cov, rtol=1e-3)
    with pytest.warns(jr.FitWarning, match="use robust=True"):
        jr.fit(MODEL, LOG, weights=COPIES + 0.5)


def test_weights_may_be_a_column_and_are_saved(tmp_path):
    log = LOG.assign(units=COPIES[LOG["system"] - 1], half=LOG["system"] > 20)
    fit = jr.fit(MODEL, log, weights="units")
    assert jr.compare(log, [MODEL], weights="units").best.loglik == pytest.approx(fit.loglik)
    halves = jr.fit_each(MODEL, log, by="half", weights="units")
    assert halves["loglik"][True] == pytest.approx(jr.fit(MODEL, REPEATED[REPEATED["system"] > 209]).loglik)
    fit.save(tmp_path / "fit.json")
    loaded = jr.load(tmp_path / "fit.json")
    assert loaded.summary() == fit.summary() and loaded.bic == fit.bic


@pytest.mark.parametrize(
    ("weights", "words"), [(-1, "0 or more"), (0, "All the weights are 0"), ([1, 2], "each of the 40")]
)
def test_bad_weights_are_refused(weights, words):
    with pytest.raises(jr.ModelError, match=words):
        jr.fit(MODEL, LOG, weights=weights)

"""The search of a large fleet, which drops candidates on a sample, against one that fits them all."""

import pickle

import pytest

import jaxrel as jr
from jaxrel.inference.selection import fitter

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.FitWarning")
TRUTH = jr.Model(repair="ara2")


@pytest.fixture(scope="module")
def searches():
    """With the sample and the neighbours' starts, and without. The fleet is small, to be quick."""
    fleet = TRUTH.with_params({"eta": 10.0, "beta": 3.5, "rho": 0.7}).simulate(105, failures=12)
    with pytest.MonkeyPatch.context() as patch:
        plain = jr.compare(fleet)
        sizes = {"SAMPLE_ROWS": 400, "SAMPLE_SYSTEMS": 30, "LARGEST_SHARE": 0.5, "FEWEST_FOR_NEIGHBOURS": 100}
        for name, value in sizes.items():
            patch.setattr(fitter, f"_{name}", value)
        return jr.compare(fleet), plain


def test_the_same_models_lead_with_the_same_weights(searches):
    screened, plain = searches
    kept = screened.table[screened.table["status"] != "dropped"]
    assert screened.best.model == plain.best.model
    assert screened.best.model.repair == TRUTH.repair
    assert kept["loglik"].to_numpy() == pytest.approx(
        plain.table["loglik"][kept.index], abs=1e-5, nan_ok=True
    )
    assert plain.table["weight"][kept.index].sum() == pytest.approx(1, abs=1e-9)


def test_a_dropped_candidate_says_so_and_is_fitted_when_asked_for(searches):
    screened, plain = searches
    dropped = screened.table[screened.table["status"] == "dropped"]
    assert "power-law" in dropped.index
    assert (dropped["loglik"] <= plain.table["loglik"][dropped.index] + 1e-9).all()
    assert "Too far behind" in screened.summary()
    late = pickle.loads(pickle.dumps(screened)).fits["power-law"]
    assert late.status == "converged"
    assert late.loglik == pytest.approx(plain.fits["power-law"].loglik, abs=1e-6)

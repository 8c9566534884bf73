"""Saved fits: round trips, the frozen format, and files that are not what they should be."""

import hashlib
import json
import os
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import REFERENCE
from worlds import ARA, OwnPowerLaw, fitted, log_of, on_bound, own_fit

import jaxrel as jr
from jaxrel.inference.storage import saving
from jaxrel.inference.storage.fleets import fleet_in, fleet_out
from jaxrel.models.catalogue.names import BASELINES
from jaxrel.process.model import structure_of

FORMAT_1, FORMAT_2 = (REFERENCE / "saved" / f"format-{n}.json" for n in (1, 2))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.json"


def assert_same(loaded, fit):
    assert loaded.model.name == fit.model.name and loaded.summary() == fit.summary()
    assert (loaded.loglik, loaded.aic, loaded.bic) == (fit.loglik, fit.aic, fit.bic)
    pd.testing.assert_series_equal(loaded.params, fit.params, check_exact=True)
    pd.testing.assert_frame_equal(loaded.cov, fit.cov, check_exact=True)
    pd.testing.assert_frame_equal(loaded.fleet.to_frame(), fit.fleet.to_frame(), check_dtype=False)


def assert_round_trip(fit, path, parts=(), **future):
    fit.save(path)
    loaded = jr.load(path, parts=parts)
    assert_same(loaded, fit)
    few = {"draws": fit.params.to_frame().T, "paths": 50} | future
    pd.testing.assert_frame_equal(loaded.forecast(20.0, **few).table, fit.forecast(20.0, **few).table)
    return loaded


def with_columns(**columns):
    """The fleet with a covariate, and more columns that follow from its system numbers."""
    return fitted("loaded").fleet.to_frame().assign(**columns)


@pytest.mark.parametrize("name", ["stopped", "counts", "ara", "frail", "rich"])
def test_a_loaded_fit_forecasts_and_bootstraps_alike(name, path):
    loaded = assert_round_trip(fitted(name), path)
    pd.testing.assert_frame_equal(loaded.bootstrap(3).params, fitted(name).bootstrap(3).params)


def test_a_loaded_fit_is_as_uncertain_in_its_forecast(path):
    assert_round_trip(fitted("stopped"), path, draws=None, paths=None)


@pytest.mark.parametrize(
    ("covariates", "site", "new"),
    [
        (["site"], lambda f: np.where(f["load"] > 1, "Zürich", "01"), "01"),
        (["site"], lambda f: pd.Categorical(np.where(f["load"] > 1, 3, 7), [9, 7, 3]), 3),
        (["site"], lambda f: f["load"] > 1, True),
        ("C(site)", lambda f: (f["load"] > 1).astype(int), 1),
        ("scale(site)", lambda f: f["load"] ** 2, 0.3),
    ],
)
def test_covariates_keep_their_levels_and_transforms(covariates, site, new, path):
    fit = jr.fit(jr.Model(covariates=covariates), with_columns(site=site))
    assert_round_trip(fit, path, covariates={"site": new})


def test_text_ids_keep_their_zeros(path):
    fit = jr.fit(jr.Model(), with_columns(system=lambda f: f["system"].map("{:04}".format)))
    assert assert_round_trip(fit, path).fleet.systems[0] == "0001"


def test_fixed_values_bounds_and_robust_errors_are_kept(path):
    options = {"fixed": {"beta": 2.0}, "bounds": {"rho": (None, 0.9)}, "robust": True}
    fit = jr.fit(ARA.model, fitted("ara").fleet, **options)
    loaded = assert_round_trip(fit, path)
    assert loaded.robust and loaded.n_params == 2
    pd.testing.assert_frame_equal(loaded.confint(), fit.confint())


def test_missing_errors_are_kept_in_strict_json(path):
    assert np.isnan(assert_round_trip(on_bound(), path).stderr["rho"])
    json.loads(path.read_text(), parse_constant=pytest.fail)


def test_an_unusable_fit_stays_unusable(path):
    with pytest.warns(jr.FitWarning):
        fit = jr.fit(ARA.model, log_of([10.0, 20.0, 30.0]))
    fit.save(path)
    assert_same(jr.load(path), fit)
    with pytest.raises(jr.ModelError, match="unbounded"):
        jr.load(path).forecast(1.0)


def test_an_own_part_must_be_passed_and_be_the_same(path):
    assert_round_trip(own_fit(), path, [OwnPowerLaw()])
    with pytest.raises(jr.ModelError, match=r"parts=\[OwnPowerLaw\(\)\]"):
        jr.load(path)
    with pytest.raises(jr.ModelError, match="log-likelihood is"):
        jr.load(path, parts=[OwnPowerLaw(1.1)])
    with pytest.raises(jr.ModelError, match="instances"):
        jr.load(path, parts=[OwnPowerLaw])


@pytest.mark.parametrize(
    "model",
    [
        jr.Model("piecewise:0.1,250.000001", "ari3", pm="geometric", frailty="lognormal", unobserved="idle"),
        jr.Model("bathtub-bounded", "kijima2", scale="additive", rate_from="new", covariates=["a+b", "c"]),
        jr.Model(BASELINES["constant"] + (BASELINES["gamma"] + "superposed-power-law")),
        jr.Model(OwnPowerLaw(2.0) + (OwnPowerLaw(3.0) + "constant")),
    ],
    ids=str,
)
def test_every_choice_of_a_model_is_kept(model):
    stored = json.loads(json.dumps(saving._model_out(model)))
    again = saving._model_in(stored, [OwnPowerLaw(2.0), OwnPowerLaw(3.0)])
    assert structure_of(again) == structure_of(model) and again.covariates == model.covariates


@given(
    st.one_of(
        *(
            st.lists(values, min_size=3, max_size=3)
            for values in (st.floats(), st.integers(-(2**63), 2**63 - 1), st.booleans(), st.text())
        )
    ),
    st.sampled_from([None, "category"]),
)
def test_any_column_comes_back(values, dtype):
    columns = pd.DataFrame({"z": pd.Series(values, dtype=dtype), "a": 1})
    fleet = replace(jr.read(log_of([1.0, 2.0], 3.0)), columns=columns)
    again = fleet_in(json.loads(json.dumps(fleet_out(fleet), allow_nan=False, sort_keys=True)))
    pd.testing.assert_frame_equal(again.columns, columns, check_exact=True)


def test_dates_and_gaps_in_columns_come_back():
    dates = pd.to_datetime(["2024-01-01", None, "2024-07-01"])
    columns = {
        "date": dates,
        "zoned": dates.tz_localize("Europe/Paris"),
        "whole": pd.array([1, None, 3], "Int64"),
        "loose": np.array([1, None, 2.5], object),
        "text": ["007", None, "nan"],
    }
    fleet = replace(jr.read(log_of([1.0, 2.0], 3.0)), columns=pd.DataFrame(columns))
    again = fleet_in(json.loads(json.dumps(fleet_out(fleet)))).columns
    assert again.iloc[1].isna().all()
    assert again.iloc[::2].to_dict() == fleet.columns.iloc[::2].to_dict()


def test_the_file_of_format_2_opens_whole():
    """Simulated data. Like the next, this file is never rewritten."""
    fit, stored = jr.load(FORMAT_2), json.loads(FORMAT_2.read_text())
    by = jr.By("kind", {"service": "ara1", "overhaul": "perfect"})
    assert fit.model == jr.Model(repair="ara1", pm=by, vary={"eta": "C(depot)"})
    assert fit.params.to_dict() == stored["params"] and fit.loglik == stored["loglik"]
    frame = fit.fleet.to_frame(dates=True, retirements=True)
    assert str(frame["date"].max()) == "2021-12-31 00:00:00" and (frame["event"] == "retired").sum() == 1
    assert frame["downtime_excluded"].sum() == pytest.approx(32.72, abs=0.005)
    assert "32.72 days of downtime" in " ".join(fit.fleet.notes)
    weights = np.array(stored["weights"])
    each = [fit.process.loglik(fit.fleet.select([at])) for at in range(fit.fleet.n_systems)]
    assert weights.tolist() == [1, 2, 1, 2] and weights @ each == pytest.approx(fit.loglik, abs=1e-8)
    assert fit.bic == pytest.approx(5 * np.log(weights @ fit.fleet.failures) - 2 * fit.loglik)


def test_the_file_of_format_1_opens_whole():
    """Simulated data. This file is never rewritten: every later version has to read it."""
    fit, stored = jr.load(FORMAT_1), json.loads(FORMAT_1.read_text())
    assert fit.model == jr.Model(
        repair="ara1", pm="ara-inf", scale="power", covariates=["site"], frailty="gamma"
    )
    assert fit.params.to_dict() == stored["params"] and fit.n_params == 6
    assert (fit.status, fit.message, list(fit.notes)) == ("boundary", stored["message"], stored["notes"])
    assert fit.stderr["gamma"] == 0 and np.isnan(fit.stderr["frailty_variance"])
    frame = fit.fleet.to_frame()
    assert list(fit.fleet.systems) == ["001", "002", "003", "004", "005", "006"]
    assert frame["event"].value_counts().to_dict() == {"failure": fit.fleet.n_failures, "pm": 12, "end": 6}
    assert [each.kind for each in fit.fleet.columns.dtypes] == list("ffOOibM")
    assert list(frame["site"].cat.categories) == ["south", "north"] and fit.fleet.unit == "days"
    again = jr.fit(fit.model, fit.fleet, fixed={"gamma": 0.5}, bounds={"rho": (None, 1)})
    assert again.loglik == pytest.approx(fit.loglik, abs=1e-6)
    pd.testing.assert_frame_equal(again.cov, fit.cov, rtol=1e-3)
    pd.testing.assert_frame_equal(again.confint(), fit.confint(), rtol=1e-3)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_survives_being_laid_out_anew(encoding, path):
    fitted("rich").save(path)
    text = json.dumps(json.loads(path.read_text()), indent=2, sort_keys=True)
    path.write_text(text, encoding, newline="\r\n")
    assert_same(jr.load(path), fitted("rich"))


def rewritten(path, change, sealed=False):
    """A saved fit with something changed. If `sealed`, its checksum is made to match."""
    fitted("loaded").save(path)
    document = json.loads(path.read_text())
    change(document)
    if sealed:
        content = {key: document[key] for key in list(document)[4:]}
        document["checksum"] = hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
    path.write_text(json.dumps(document))
    return path


def test_a_newer_format_asks_for_an_upgrade(path):
    with pytest.raises(jr.DataError, match="jaxrel 9.1 in format 99.*Upgrade"):
        jr.load(rewritten(path, lambda document: document.update(version=99, written_by="9.1")))


@pytest.mark.parametrize(
    ("change", "sealed"),
    [
        (lambda document: document["params"].update(beta=2.5), False),
        (lambda document: document.update(version="1"), False),
        (lambda document: document.pop("cov"), True),
        (lambda document: document.update(status="fine"), True),
        (lambda document: document["fleet"]["time"].pop(), True),
        (lambda document: document["fleet"]["time"].reverse(), True),
        (lambda document: document["fleet"]["rows"].__setitem__(0, 10**12), True),
        (lambda document: document["fleet"]["kind"].__setitem__(0, 99), True),
    ],
)
def test_an_edited_file_is_refused(change, sealed, path):
    with pytest.raises(jr.DataError, match="fit.json is damaged"):
        jr.load(rewritten(path, change, sealed))


def test_a_file_cut_short_is_refused(path):
    whole = FORMAT_1.read_bytes()
    for size in (30, len(whole) // 2, len(whole) - 3):
        path.write_bytes(whole[:size])
        with pytest.raises(jr.DataError, match="damaged"):
            jr.load(path)


@pytest.mark.parametrize(
    "content", [b"", b"system,time\n1,2\n", b'{"params": {}}', b"\x80\x04K\x01.", b"[" * 10**5]
)
def test_a_foreign_file_is_refused(content, path):
    path.write_bytes(content)
    with pytest.raises(jr.DataError, match="not a saved fit"):
        jr.load(path)


def test_what_cannot_be_read_is_named(path, monkeypatch):
    for each in path, path.parent:
        with pytest.raises(jr.DataError, match="Cannot read"):
            jr.load(each)
    monkeypatch.setattr(saving, "FILE_BYTES", 100)
    for request in lambda: jr.load(FORMAT_1), lambda: fitted("ara").save(path):
        with pytest.raises(jr.DataError, match="over the limit"):
            request()


@pytest.mark.parametrize("formula", ["load + I(open('ran', 'w').write('x'))", "{np.save('ran', load)}"])
def test_a_formula_in_a_file_runs_no_code(formula, path, monkeypatch):
    monkeypatch.chdir(path.parent)
    rewritten(path, lambda document: document["model"].update(covariates=formula), sealed=True)
    with pytest.raises(jr.ModelError, match="not allowed in a formula"):
        jr.load(path)
    assert os.listdir() == ["fit.json"]


def test_only_a_saved_fit_is_overwritten(path):
    fitted("ara").save(path)
    fitted("stopped").save(path)
    assert_same(jr.load(path), fitted("stopped"))
    path.write_text("system,time\n1,2\n")
    with pytest.raises(jr.DataError, match="left alone"):
        fitted("ara").save(path)
    assert path.read_text() == "system,time\n1,2\n"


def test_a_write_that_fails_leaves_the_old_file(path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    fitted("ara").save(path)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        fitted("stopped").save(path)
    assert_same(jr.load(path), fitted("ara"))
    assert os.listdir(path.parent) == ["fit.json"]

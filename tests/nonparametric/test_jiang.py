"""Every figure of Jiang, Zhang, Xu and Cao, computed by the library."""

from functools import cache

import pytest
from support import reference

import jaxrel as jr

EXPECTED = reference("papers/expected.json")
FIGURES = [figure for figure in EXPECTED["figures"] if figure["paper"] == "jiang"]
COLUMNS = {
    "tau": "exposure",
    "count": "failures",
    "mtbf_eq12": "own_mtbf",
    "eaf_eq13": "reference_eaf",
    "mcf_at_end": "expected",
    "eaf_eq17": "eaf",
    "mtbf_eq18": "mtbf",
    "epsilon": "relative_error",
}


def by_system(table, columns):
    return {
        (table, f"{name}[{system}]"): value
        for name, column in columns.items()
        for system, value in column.items()
    }


def example_1():
    fleet = jr.dataset("harvesters")
    result, given = jr.heterogeneity(fleet), EXPECTED["inputs"]["jiang"]["frailty_eq23"]
    columns = {
        "frailty_eq23": result.gamma_frailty(given["theta"], (200 / given["eta"]) ** given["beta"]),
        "frailty_eq25": result.table["frailty"],
        "mtbf": result.table["mtbf"],
        "eaf": result.table["eaf"],
        "count": result.table["failures"],
    }
    text = {
        "mcf(200)": jr.mcf(fleet).at(200)["mcf"].item(),
        "mu_F": jr.mcf(fleet).mtbf["by_exposure"],
        "mean_eaf": result.ratios.loc["improved", "mean"],
        "sd_eaf": result.ratios.loc["improved", "sd"],
        "rho": result.ratio,
    }
    spreads = {("1", f"cv({name})"): column.std() / column.mean() for name, column in columns.items()}
    return by_system("1", columns) | spreads | {("example 1", name): value for name, value in text.items()}


def later_example(number, table, result, text):
    figures = by_system(table, {name: result.table[column] for name, column in COLUMNS.items()})
    text = text | {"N": result.table["failures"].sum(), "T3": result.table["exposure"].sum()}
    text |= dict(zip(["mu_F", "mu_FN", "epsilon_F"], result.mtbf, strict=True))
    figures |= {(f"example {number}", name): value for name, value in text.items()}
    for name, fit in result.distributions().table.iterrows():
        values = fit[["mu", "sigma", "loglik"] if "normal" in name else ["shape", "scale", "loglik"]]
        for key, value in zip(["theta1", "theta2", "loglik"], values, strict=True):
            figures["5", f"example{number}.{name}.{key}"] = value
    return figures


def example_2():
    result = jr.heterogeneity(jr.dataset("simulated-fleet"))
    imputed, gamma = result.table[result.table["imputed"]], result.distributions().table.loc["gamma"]
    figures = later_example(2, "3", result, {"c": (imputed["eaf"] / imputed["expected"]).mean()})
    methods = {"old": "reference-unit", "excluded": "improved, without imputed", "included": "improved"}
    for name, method in methods.items():
        for key, column in {"mean": "mean", "sd": "sd", "rho": "ratio"}.items():
            figures["4", f"{name}.{key}"] = result.ratios.loc[method, column]
    figures["figure 2", "gamma_plot_slope"] = gamma["slope"]
    figures["figure 2", "slope_relative_error"] = gamma["slope"] / gamma["scale"] - 1
    return figures


def example_3():
    result = jr.heterogeneity(jr.dataset("air-conditioners"), ties="paper")
    errors, fit = result.table["relative_error"], result.distributions().table.loc["lognormal3"]
    text = {"rho_old": result.ratios.loc["reference-unit", "ratio"], "rho": result.ratio}
    figures = later_example(
        3, "7", result, text | {"mean_epsilon": errors.mean(), "max_epsilon": errors.max()}
    )
    return figures | {
        ("figure 5", f"lognormal3.{key}"): value for key, value in fit.rename({"ratio": "rho"}).items()
    }


@cache
def computed():
    return example_1() | example_2() | example_3()


@pytest.mark.parametrize("table", sorted({figure["table"] for figure in FIGURES}))
def test_figures(table):
    for figure in FIGURES:
        if figure["table"] == table:
            target = figure["published" if figure["status"] == "reproduced" else "computed"]
            assert abs(computed()[table, figure["quantity"]] - target) <= figure["tolerance"], figure


def test_pooled_ties_give_nearly_the_same_ratio():
    assert jr.heterogeneity(jr.dataset("air-conditioners")).ratio == pytest.approx(1.7797, abs=5e-5)


def test_the_rankings_agree():
    assert jr.heterogeneity(jr.dataset("simulated-fleet")).distributions().best == "gamma"
    fits = jr.heterogeneity(jr.dataset("air-conditioners"), ties="paper").distributions()
    assert list(fits.table.index) == ["lognormal3", "lognormal", "gamma", "weibull", "normal"]


def test_the_mcf_gives_both_fleet_mtbfs():
    fleet = jr.dataset("simulated-fleet")
    assert jr.mcf(fleet).mtbf.tolist() == pytest.approx([56.56, 46.46, 0.1785], rel=3e-4)
    assert jr.mcf(fleet, method="robust").mtbf.tolist() == pytest.approx([56.56, 56.56, 0], abs=0.005)

import numpy as np
import pytest
from forecasting.fleets import by_rates, dated
from matplotlib.figure import Figure

import jaxrel as jr

LOG = by_rates([[0.02]] * 6, 1500.0)
FLAT = jr.Model("constant").with_params({"rate": 0.5})


@pytest.mark.parametrize(("resolution", "horizon"), [("s", "2024-03"), ("D", "2024-03-31"), ("D", 91.0)])
def test_months_have_their_own_lengths_and_costs(resolution, horizon):
    fleet = dated(LOG, "2023-12-31", resolution)
    ahead = jr.forecast(FLAT, horizon, fleet=fleet, periods="month", repair_cost=10.0)
    assert ahead.periods.index.astype(str).tolist() == ["2024-01", "2024-02", "2024-03"]
    assert ahead.periods["expected"].tolist() == pytest.approx([3 * 31, 3 * 29, 3 * 31])
    assert ahead.periods["cost"].sum() == pytest.approx(ahead.cost["expected"]) == 3 * 91 * 10
    ax = ahead.plot(Figure().add_subplot())
    assert ax.lines[0].get_ydata() == pytest.approx(ahead.periods["expected"].to_numpy())


def test_a_part_of_a_period_is_said_and_the_total_is_unchanged():
    fleet = dated(LOG, "2023-12-21")
    wearing = jr.Model().with_params({"eta": 100.0, "beta": 2.0})
    ahead = jr.forecast(wearing, 120.0, fleet=fleet, periods="quarter")
    ages = fleet.end_time[0] + np.array([0, 10, 101, 120])
    assert ahead.periods["expected"].to_numpy() == pytest.approx(6 * np.diff((ages / 100) ** 2))
    assert "first or last quarter is not whole" in " ".join(ahead.notes)


@pytest.mark.parametrize(
    ("horizon", "periods", "words"),
    [
        ("2021-01-01", 1, "not after the end of any record"),
        ("01/02/2025", 1, "Write it like"),
        (30.0, "fortnight", "periods"),
        (1e6, "week", "more than 1,000 weeks"),
    ],
)
def test_bad_horizons_and_periods(horizon, periods, words):
    with pytest.raises(jr.ModelError, match=words):
        jr.forecast(FLAT, horizon, fleet=dated(LOG, "2023-12-31"), periods=periods)


def test_a_log_of_ages_has_no_months():
    with pytest.raises(jr.DataError, match="needs dates"):
        jr.forecast(FLAT, 30.0, fleet=LOG, periods="month")

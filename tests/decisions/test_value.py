import numpy as np
import pandas as pd
import pytest
from scipy import integrate

from hydroprob import advice, cli, io
from hydroprob.errors import InputError, InputWarning

# Verkade (2015), Tables 2 to 4.
TABLE_2 = pd.DataFrame(
    {"mitigation_hours": range(7), "damage": [394695, 386871, 384640, 384129, 359473, 349913, 349913]}
)
TABLE_3 = pd.DataFrame(
    {"lead_hours": range(1, 7), "hits": [10, 10, 6, 7, 8, 6], "misses": [2, 4, 9, 7, 6, 9]}
    | {"false_alarms": [0, 2, 2, 2, 2, 3], "quiets": [15860, 15856, 15855, 15856, 15856, 15854]}
)
TABLE_4 = pd.DataFrame(
    {"lead_hours": 3, "probability": np.arange(11) / 10, "hits": [15, 15, 13, 13, 11, 11, 8, 6, 3, 3, 0]}
    | {"false_alarms": [15857, 17, 7, 6, 5, 5, 2, 2, 1, 1, 0]}
).eval("misses = 15 - hits\nquiets = 15857 - false_alarms")

CURVES = {
    "frequency": pd.DataFrame({"return_period": [1, 10, 1000], "flow (m3/s)": [50, 150, 450]}),
    "rating": pd.DataFrame({"flow (m3/s)": [0, 100, 500], "stage (m)": [0, 2, 6]}),
    "damage": pd.DataFrame({"stage (m)": [2, 3, 6], "no warning": [0, 100, 1000], "24 h": [0, 50, 500]}),
}


def test_verkades_tables(tmp_path):
    TABLE_2.to_csv(tmp_path / "2.csv", index=False)
    TABLE_3.to_csv(tmp_path / "3.csv", index=False)
    cli.run(["value", f"annual_damage.path={tmp_path}/2.csv", f"contingency.path={tmp_path}/3.csv", f"out={tmp_path}"])
    table = pd.read_csv(tmp_path / "value.csv").query("lead_hours == 5 and cost_loss == 0.5").set_index("case")
    real = table.loc["single_valued"]
    assert (round(real["damage"]), real["relative_value"]) == (385099, pytest.approx(3 / 7))
    assert table.loc["perfect", "damage"] < real["lower"] < real["damage"] < real["upper"]
    best = pd.read_csv(tmp_path / "best_lead.csv").query("case == 'single_valued'")
    assert best.iloc[:, 1:].values.tolist() == [[0, 0.749, 5], [0.749, 1, 1]]


def test_a_table_of_warning_levels():
    table = advice.value(TABLE_2, contingency=TABLE_4, cost_loss=[0.5, 1]).table.set_index(["cost_loss", "case"])
    assert table.loc[(0.5, "probabilistic"), "relative_value"] == pytest.approx((11 - 16 * 0.5) / 7.5)
    assert table.loc[(0.5, "hindsight"), "relative_value"] == pytest.approx((13 - 19 * 0.5) / 7.5)
    assert table.loc[1, "damage"].tolist() == [394695] * 4


def test_delay_and_effectiveness():
    table = advice.value(TABLE_2, contingency=TABLE_3, cost_loss=0, delay_hours=0.5, effectiveness=0.5).table
    assert table.query("case == 'perfect'")["saving"].tolist() == [0, 3912, 5027.5, 5283, 17611, 22391]


def test_annual_damage_against_quadrature():
    def damage(chance):
        flow = np.interp(-np.log10(chance), [0, 1, 3], [50, 150, 450])
        return np.interp(np.interp(flow, [0, 100, 500], [0, 2, 6]), [2, 3, 6], [0, 100, 1000])

    expected = integrate.quad(damage, 0, 1, points=[1e-3, 10 ** (-5 / 3), 0.1, 10**-0.5])[0]
    result = advice.annual_damage(**CURVES)
    assert result["damage"].tolist() == pytest.approx([expected, expected / 2], rel=1e-6)
    assert result["flow"].tolist() == [100, 100]

    spelled_otherwise = advice.annual_damage(
        pd.DataFrame({"AEP (%)": [0.1, 10, 100], "Discharge [l/s]": [450e3, 150e3, 50e3]}),
        CURVES["rating"],
        pd.DataFrame({"stage (cm)": [200, 300, 600] * 2, "mitigation time (d)": [0, 0, 0, 1, 1, 1]}).assign(
            damage=[0, 100, 1000, 0, 50, 500]
        ),
    )
    pd.testing.assert_frame_equal(spelled_otherwise, result)


@pytest.mark.parametrize(
    ("table", "column", "values", "message"),
    [
        ("frequency", "flow (m3/s)", [50, 500, 450], "frequency: .*not monotone: flow is 500 at return period 10 but"),
        ("rating", "stage (m)", [0, 2, 2], "rating: .*not monotone"),
        ("damage", "no warning", [0, 1100, 1000], "mitigation time 0 h: .*not monotone"),
        ("damage", "24 h", [0, 150, 500], "at stage 3 the damage is higher with 24 h"),
        ("damage", "remark", [1, 2, 3], "names no mitigation time"),
        ("rating", "stage (m)", [0, None, 6], "row 2 .* is empty"),
    ],
)
def test_bad_curves(table, column, values, message):
    with pytest.raises(InputError, match=message):
        advice.annual_damage(**CURVES | {table: CURVES[table].assign(**{column: values})})


def test_a_curve_that_ends_too_soon_is_pointed_out():
    with pytest.warns(InputWarning, match="rating: ends below"):
        advice.annual_damage(
            **CURVES | {"rating": CURVES["rating"].assign(**{"flow (m3/s)": [0, 100, 449], "stage (m)": [0, 2, 5]})}
        )


def reliable_archive(make_forecasts, make_record, days=1500):
    random = np.random.default_rng(0)
    signal = random.normal(4, 0.4, (days, 1, 1))
    members, observed = (np.exp(signal + random.normal(0, 0.3, (days, 1, size))) for size in (40, 1))
    return make_forecasts(members), make_record(observed.ravel(), start="2010-01-02")


def test_an_archive_is_counted_as_a_plain_loop_counts_it(make_forecasts, make_record, tmp_path):
    forecasts, record = reliable_archive(make_forecasts, make_record)
    io.write_forecasts(forecasts, tmp_path / "forecasts.nc")
    record.to_netcdf(tmp_path / "record.nc")
    keys = [f"forecasts.path={tmp_path}/forecasts.nc", f"data.path={tmp_path}/record.nc", f"out={tmp_path}"]
    for name, curve in CURVES.items():
        curve.to_csv(tmp_path / f"{name}.csv", index=False)
        keys.append(f"{name}.path={tmp_path}/{name}.csv")
    cli.run(["value", *keys, "cost_loss=0.1", "periods.tune=[2010,2010]"])
    table = pd.read_csv(tmp_path / "value.csv").set_index("case")

    members, flooded = forecasts["discharge"].values[0, 364:, 0], record["discharge"].values[0, 364:] > 100
    rules = {"single_valued": np.median(members, 1) > 100, "probabilistic": (members > 100).sum(1) > 4}
    for case, warned in rules.items():
        counts = [(warned & flooded).sum(), (warned & ~flooded).sum(), (~warned & flooded).sum()]
        assert table.loc[case, "hits":"misses"].tolist() == counts
    damage = table["damage"]
    assert damage["perfect"] < damage["probabilistic"] < damage["single_valued"] < damage["no_warning"]
    assert damage["tuned"] < damage["single_valued"]


def test_intervals_do_not_count_one_flood_many_times(make_forecasts, make_record):
    forecasts, record = reliable_archive(make_forecasts, make_record, days=300)
    repeated = make_forecasts(forecasts["discharge"].values.repeat(24, 1), step_hours=1, start="2010-01-01 23:00")
    hourly = make_record(record["discharge"].values.repeat(24), start="2010-01-02", step_hours=1)
    annual = pd.DataFrame({"mitigation_hours": [0, 1], "damage": [10, 5]})
    daily, finer = (
        advice.value(annual, forecasts=each, record=gauge, threshold=100, cost_loss=0.2).table.iloc[-1]
        for each, gauge in ((forecasts, record), (repeated, hourly))
    )
    assert finer["hits"] == 24 * daily["hits"]
    assert finer["upper"] - finer["lower"] == pytest.approx(daily["upper"] - daily["lower"])
    assert daily["upper"] > daily["lower"]


def test_an_archive_needs_a_threshold_and_a_flood(make_forecasts, make_record):
    inputs = {"forecasts": make_forecasts([[1, 2]]), "record": make_record([1, 1], start="2010-01-01")}
    with pytest.raises(InputError, match="threshold="):
        advice.value(TABLE_2, **inputs)
    with pytest.raises(InputError, match=r"no observed flow .* above 50"):
        advice.value(TABLE_2, threshold=50, **inputs)

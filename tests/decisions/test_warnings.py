import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats

from hydroprob import advice, cli, io
from hydroprob.data.climate import flow_climate
from hydroprob.decisions import passage_probability, return_flow, tune_level
from hydroprob.distributions import Ensemble, LogNormal
from hydroprob.errors import InputError, InputWarning

TRACES = [[1, 1, 1, 9, 1], [9, 1, 1, 9, 1], [1, 9, 5, 1, 1]]  # [lead, member]


def test_probabilities_first_time_and_decision(make_forecasts):
    result = advice.warnings(make_forecasts(TRACES), thresholds={"alert": 5, "dry": {"flow": 1, "kind": "low"}})
    alert = result.by_lead.query("threshold == 'alert'")
    assert alert["probability"].tolist() == [0.2, 0.4, 0.2]
    assert alert["probability_by_then"].tolist() == [0.2, 0.4, 0.6]
    assert alert["warn"].tolist() == [False, True, False]
    assert result.by_lead.query("threshold == 'dry'")["probability_by_then"].tolist() == [0.8, 0.8, 1]
    times = result.summary.loc[0, ["reference_time", "first_time_early", "first_time", "first_time_late"]]
    assert [each.day for each in times] == [2, 2, 3, 4]


def test_a_probability_equal_to_the_ratio_is_no_warning(make_forecasts):
    forecasts = make_forecasts([[9] * 3 + [1] * 7])
    for ratio, warned in ((0.3, False), (0.29, True)):
        assert advice.warnings(forecasts, thresholds={"alert": 5}, cost_loss=ratio).summary["warn"].item() == warned


@pytest.mark.parametrize("low", [False, True])
def test_passage_against_a_loop_with_missing_values(low):
    traces = torch.rand(6, 9)
    traces[:, 0] = traces[2] = torch.nan
    _, by_then = passage_probability(Ensemble(traces), 0.2 if low else 0.8, traces=traces, low=low)
    past = (traces <= 0.2 if low else traces > 0.8)[:, 1:]
    assert by_then.tolist() == [past[: lead + 1].any(0).float().mean().item() for lead in range(6)]


def test_the_horizon_is_never_less_likely_than_one_lead():
    forecast = LogNormal(torch.tensor([0.0, 1.0, 0.0]), 1.0)
    for traces in (None, torch.ones(3, 5)):
        each, by_then = passage_probability(forecast, np.exp(2), traces=traces)
        np.testing.assert_allclose(each, stats.norm.sf([2, 1, 2]), atol=1e-6)
        assert by_then.tolist() == [each[0], each[1], each[1]]


def test_return_flows_recover_their_distributions():
    random = np.random.default_rng(0)
    floods, droughts = stats.gumbel_r(300, 80), stats.weibull_min(3, scale=10)
    assert return_flow(floods.rvs(20000, random), 50) == pytest.approx(floods.isf(1 / 50), rel=0.01)
    minima = np.r_[droughts.rvs(18000, random), np.zeros(2000)]
    assert return_flow(minima, [5, 20], low=True) == pytest.approx([droughts.ppf(0.1 / 0.9), 0], rel=0.02)


def test_flow_climate_leaves_out_years_that_are_mostly_missing(make_record, ten_years):
    flow = ten_years.copy()
    flow[400:700] = np.nan
    climate = flow_climate(make_record([flow, flow * np.nan], basins=("a", "b")))
    assert climate["flow_quantile"].sel(basin="a", probability=0.9) == pytest.approx(np.nanquantile(flow, 0.9))
    maxima = climate["annual_maximum"].sel(basin="a").dropna("year")
    assert maxima["year"].values.tolist() == [2000, *range(2002, 2010)]
    assert maxima[0] == pytest.approx(flow[:365].max())
    assert climate.sel(basin="b").to_dataarray().isnull().all()


def test_thresholds_do_not_see_the_flow_after_the_issue_time(make_forecasts, make_record, ten_years):
    then, later = (make_record(np.r_[ten_years, future]) for future in ([], [1e4] * 400))
    first, second = (advice.warnings(make_forecasts(TRACES), record).thresholds for record in (then, later))
    pd.testing.assert_frame_equal(first, second)
    assert first["name"].tolist() == ["High flow", "2-year flood", "10-year flood", "Low flow"]
    assert first["flow"][0] == pytest.approx(np.quantile(ten_years, 0.98))
    with pytest.warns(InputWarning, match="overlaps"):
        advice.warnings(make_forecasts(TRACES), later, train=[2000, 2010])


def test_units_are_converted_and_never_guessed(make_forecasts, make_record, ten_years):
    forecasts, record = make_forecasts(TRACES, unit="mm/d"), make_record(ten_years, area=43.2)
    thresholds = {"median": {"quantile": 0.5}, "alert": {"flow": 50000, "unit": "l/s"}}
    flows = advice.warnings(forecasts, record, thresholds=thresholds).thresholds["flow"]
    assert flows.tolist() == pytest.approx([2 * np.median(ten_years), 100])
    with pytest.raises(InputError, match="could be in m3/s or in mm/d"):
        advice.warnings(forecasts, record, thresholds={"alert": 50})


def test_finer_observations_are_averaged_over_the_forecast_step(make_forecasts, make_record):
    record = make_record([0, 0, 0, 9, 9, 2, 0, np.nan], start="2010-01-01", step_hours=12)
    passed = advice.warnings(make_forecasts(TRACES), record, thresholds={"alert": 5}).by_lead["passed"]
    assert passed.tolist() == [False, True, pd.NA]


def test_tuning_finds_the_level_of_a_forecast_that_is_too_sure():
    random = np.random.default_rng(0)
    chance = random.random(50000)
    assert tune_level(np.sqrt(chance), random.random(50000) < chance, 0.25) == pytest.approx(0.5, abs=0.04)


def test_tuned_levels_ignore_the_reported_period_and_can_be_used_again(make_forecasts, make_record, tmp_path):
    floods = np.arange(200) % 10 == 0
    members = np.where(floods[1:, None, None] & (np.arange(10) == 0), 9, 1)  # one member in ten sees each flood
    io.write_forecasts(make_forecasts(members, basins=["=1+1"]), tmp_path / "forecasts.nc")
    record = make_record(np.where(floods & (np.arange(200) < 100), 9, 1), start="2010-01-01", basins=["=1+1"])
    record.to_netcdf(tmp_path / "record.nc")
    inputs = ["warn", f"forecasts.path={tmp_path}/forecasts.nc", f"data.path={tmp_path}/record.nc"]
    cli.run([*inputs, "warnings.thresholds={alert: 5}", "periods.tune=[2010-01,2010-03]", f"out={tmp_path}/a"])
    summary = pd.read_csv(tmp_path / "a/warnings.csv")
    assert (summary["level"] == 0.09).all()
    assert (summary["basin"] == "'=1+1").all()
    assert summary["issue_time"].min() == "2010-03-31"
    assert "above 9 %" in (tmp_path / "a/bulletin.html").read_text("utf-8")
    cli.run([*inputs, f"warnings.path={tmp_path}/a/thresholds.csv", f"out={tmp_path}/b"])
    assert pd.read_csv(tmp_path / "b/warnings.csv")["warn"].sum() == 19


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "there are no thresholds"),
        ({"thresholds": [5]}, "must give each a name"),
        ({"thresholds": {"a": {"flow": 1, "quantile": 0.9}}}, "exactly one of"),
        ({"thresholds": {"a": {"quantile": 95}}}, "from 0 to 1"),
        ({"thresholds": {"a": {"stage": 2}}}, "no key stage"),
        ({"thresholds": {"a": {"return_period": 10}}}, "a year or more of flow"),
        ({"thresholds": {"a": 1}, "cost_loss": 30}, "warnings.cost_loss"),
        ({"thresholds": {"a": 1}, "test": [1990, 1991]}, "no forecast falls in periods.test"),
        ({"path": pd.DataFrame({"name": ["a"], "flow": ["high"]})}, "row 1 of column 'flow'"),
    ],
)
def test_bad_input(make_forecasts, options, message):
    with pytest.raises(InputError, match=message):
        advice.warnings(make_forecasts(TRACES), **options)

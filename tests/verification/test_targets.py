"""Weather, volumes and half-years, against plain calculations."""

import numpy as np
import pandas as pd
import properscoring
import pytest
from numpy.testing import assert_allclose

from hydroprob import cli, report
from hydroprob.verification import verify
from tests.verification.archives import archive, observed_for, values

FEW = {"resamples": 0, "above": [], "below": []}


def test_half_years():
    forecast, record = archive(issues=400, leads=1)
    crps = properscoring.crps_ensemble(observed_for(forecast, record), forecast["discharge"][0])
    is_summer = (forecast["issue_time"] + forecast["lead_time"]).dt.month.isin(range(4, 10)).values
    result = verify(forecast, record, **FEW)
    for name, cases in (("summer", is_summer), ("winter", ~is_summer)):
        assert_allclose(values(result, "crps", subset=f"half_year:{name}"), crps[cases].mean(), rtol=1e-5)


@pytest.mark.parametrize(("target", "scale"), [("precipitation", 1), ("temperature", 2)])
def test_weather_forecasts_from_the_command_line(tmp_path, target, scale):
    forecast, record = archive(days=100, issues=50)
    crps = properscoring.crps_ensemble(observed_for(forecast, record), forecast["discharge"][0]).mean(0)
    for name, data in (("weather", forecast), ("record", record)):
        flow = data["discharge"]
        weather = {
            "precipitation": flow.assign_attrs(units="mm/d"),
            "temperature": (2 * flow - 5).assign_attrs(units="degC"),
        }
        data.assign(weather).drop_vars("discharge").to_netcdf(tmp_path / f"{name}.nc")
    keys = [
        f"weather.path={tmp_path}/weather.nc",
        f"data.path={tmp_path}/record.nc",
        f"out={tmp_path}",
        f"target={target}",
    ]
    cli.run(["verify", *keys, "verification.resamples=0", "verification.above=[]"])
    scores = pd.read_csv(tmp_path / "scores.csv").query(
        "score == 'crps' and subset == 'all' and forecast == 'forecast'"
    )
    assert_allclose(scores["value"], scale * crps, rtol=1e-4)
    page = (tmp_path / "report.html").read_text("utf-8").partition("<script>")[0]
    assert f"High and low {target}" in page
    assert "Floods" not in page


def test_volumes_of_traces():
    forecast, record = archive(issues=80)
    result = verify(forecast, record, volumes=[[2, 3]], **FEW)
    truth, members = observed_for(forecast, record)[:, 1:].sum(1), forecast["discharge"][0, :, 1:].sum("lead_time")
    assert_allclose(values(result, "volume_crps:2-3"), properscoring.crps_ensemble(truth, members).mean(), rtol=1e-5)


def test_stated_volumes_reach_past_the_leads_and_leave_out_what_has_begun(tmp_path):
    forecast, record = archive(issues=200)
    flow, issues, levels = record["discharge"][0].to_series(), forecast["issue_time"].values, np.arange(0.05, 1, 0.1)
    first = np.c_[issues + np.timedelta64(1, "D"), np.full(200, np.datetime64("2002-09-01", "ns"))]
    last = first + np.timedelta64(29, "D")
    quantiles = np.sort(np.random.default_rng(2).uniform(1, 8, (1, 200, 2, 10)))
    case = ("basin", "issue_time", "window")
    forecast = forecast.assign_coords(window=["next 30 days", "September"], quantile=levels).assign(
        volume_quantile=((*case, "quantile"), quantiles, {"units": "hm3"}),
        volume_per_flow_day=("basin", [0.0864]),
        window_start=(case[1:], first),
        window_end=(case[1:], last),
        volume_threshold=("window", [4, np.nan]),
        volume_probability=(case, np.full((1, 200, 2), 0.25)),
    )
    result = verify(forecast, record, units="l/s", **FEW)
    for n, label in enumerate(forecast["window"].values):
        asked = np.flatnonzero((first[:, n] > issues) & (last[:, n] <= flow.index[-1]))
        truth = np.array([0.0864 * flow[first[k, n] : last[k, n]].sum() for k in asked])
        error = truth[:, None] - quantiles[0, asked, n]
        row = result.select(f"volume_crps:{label}")
        assert row["count"].item() == len(asked) < 200
        assert_allclose(row["value"], 2 * np.maximum(levels * error, (levels - 1) * error).mean(), rtol=1e-4)
        if n == 0:
            assert_allclose(values(result, f"volume_brier:{label}"), ((0.25 - (truth > 4)) ** 2).mean(), rtol=1e-5)
    others = [0.0864 * flow[f"{year}-09"].sum() for year in ("2000", "2001")]
    usual = values(result, "volume_crps:September", forecast="seasonal_climatology")
    assert_allclose(usual, properscoring.crps_ensemble(truth[0], others), rtol=1e-4)
    report.write_report(result, tmp_path / "report.html")
    assert "<td>September</td><td>hm3</td>" in (tmp_path / "report.html").read_text("utf-8")

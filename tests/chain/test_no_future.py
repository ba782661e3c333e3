"""No forecast may depend on what was observed after its issue time."""

import numpy as np
import pytest
import torch
import xarray as xr

import hydroprob
from hydroprob.data import synthetic
from hydroprob.forcing import weather as lead_weather

ISSUE, PERIOD = "2007-05-10", ["2007-05-01", "2007-05-31"]


def changed(record, names, after):
    later = record["time"] > np.datetime64(after)
    return record.assign(
        {name: record[name].copy(data=record[name].where(~later, record[name] * 3 + 4)) for name in names}
    )


@pytest.fixture(scope="module", params=["none", "direct", "enkf", "qrnn_bogner"])
def model(request, train, forecaster, record, tmp_path_factory):
    if request.param == "qrnn_bogner":
        small = {"hydrology": {"zones": 1, "folds": 1}, "calibration": {"steps": 5}, "postprocessor.epochs": 1}
        return hydroprob.train(record, [2001, 2005], postprocessor="qrnn_bogner", leads=5, calibrate=False, **small)
    if request.param == "none":
        return forecaster
    return hydroprob.load(train(tmp_path_factory.mktemp("updating"), f"updating={request.param}", "calibrate=false"))


def test_later_flow_and_weather_after_the_lead_change_nothing(model, record):
    other = changed(changed(record, ["discharge"], ISSUE), ["precipitation", "temperature"], "2007-05-13")
    before, after = (
        model.hindcast(each, PERIOD)["discharge_quantile"].sel(issue_time=ISSUE) for each in (record, other)
    )
    xr.testing.assert_equal(before.isel(lead_time=slice(3)), after.isel(lead_time=slice(3)))
    assert not np.allclose(before.isel(lead_time=4), after.isel(lead_time=4))


@pytest.mark.parametrize("weather", ["climatology", "observed"])
def test_a_hindcast_equals_the_forecast_from_a_record_cut_off(model, record, weather):
    cut = record.sel(time=slice(ISSUE)) if weather == "climatology" else changed(record, ["discharge"], ISSUE)
    issued = model.forecast(cut, weather, ISSUE)
    replayed = model.hindcast(record, PERIOD, weather, traces=50).sel(issue_time=[ISSUE])
    for name in ("discharge_quantile", "raw"):
        np.testing.assert_allclose(issued[name], replayed[name], rtol=2e-4)
    assert np.isclose(issued["discharge"], replayed["discharge"], rtol=2e-4).mean() > 0.97  # near ties may swap


def test_the_simulation_does_not_use_the_gauge(model, record):
    simulated = [model.hindcast(each, PERIOD)["simulated"] for each in (record, changed(record, ["discharge"], "2000"))]
    xr.testing.assert_equal(*simulated)


def test_training_sees_nothing_outside_its_period(train, checkpoint, record, save, tmp_path):
    other = changed(record, ["discharge", "precipitation", "temperature"], "2005-12-31")
    other["discharge"].loc[{"time": slice("2000-12-31")}] *= 5
    first, second = (
        torch.load(path) for path in (checkpoint, train(tmp_path, path=save(other, tmp_path / "river.csv")))
    )
    for part in ("weights", "sites"):
        torch.testing.assert_close(first[part], second[part], rtol=0, atol=0, equal_nan=True)


@pytest.mark.parametrize(
    ("issue", "first_days"),
    [
        ("2007-06-10", ["2001-06-11", "2002-06-11", "2003-06-11", "2004-06-10", "2005-06-11"]),
        ("2003-06-10", ["2001-06-11", "2002-06-11", None, "2004-06-10", "2005-06-10"]),
    ],
)
def test_climatology_is_the_same_days_of_the_other_training_years(forecaster, record, issue, first_days):
    """Members lie whole years of 365.24 days apart, so a leap day can move one by a date."""
    checkpoint = forecaster._checkpoint
    series = checkpoint.series(checkpoint.matched(record), 0)
    step = record.get_index("time").get_loc(issue)
    lead_forcing = lead_weather.of_record(series, "climatology", slice(step, step + 1), 5)
    members = lead_forcing.read(series, lead_forcing)[0, 0, :, :, :2].transpose(0, 1)
    weather = record[["precipitation", "temperature"]].isel(basin=0).to_dataarray().T
    for member, first in zip(members, first_days, strict=True):
        np.testing.assert_allclose(member, weather.sel(time=slice(first, None))[:5] if first else np.nan, atol=1e-5)


def test_climatology_never_wraps_round_to_the_days_being_forecast(forecaster, record):
    raw = forecaster.forecast(record, "climatology", "2000-12-29")["raw"].values[0, 0]
    assert np.isnan(raw).any(0).sum() == 1


def test_hourly_forecasts_read_no_later_hour(train, save, tmp_path):
    hourly = synthetic.river(years=2, step_hours=3)
    path = save(hourly, tmp_path / "river.csv")
    model = hydroprob.load(train(tmp_path, "periods.train=[2000-01-01,2000-12-31]", "calibrate=false", path=path))
    other = changed(changed(hourly, ["discharge"], "2001-06-10T06"), ["precipitation", "temperature"], "2001-06-10T12")
    before, after = (
        model.hindcast(each, ["2001-06-09", "2001-06-12"])["discharge_quantile"].sel(issue_time="2001-06-10T06")
        for each in (hourly, other)
    )
    xr.testing.assert_equal(before.isel(lead_time=slice(2)), after.isel(lead_time=slice(2)))
    assert not np.allclose(before.isel(lead_time=4), after.isel(lead_time=4))

from copy import deepcopy

import numpy as np
import pytest
import xarray as xr

import hydroprob
from benchmarks.storms import checked
from hydroprob import InputError, cli
from hydroprob.checkpoints.weights import SHIPPED
from hydroprob.data import synthetic

ISSUE = "2003-05-10"


@pytest.fixture(scope="module")
def river():
    return synthetic.river(years=5)


@pytest.fixture(scope="module")
def model(river):
    return hydroprob.from_pretrained(river, ISSUE)


def test_the_weights_are_small():
    assert SHIPPED.stat().st_size < 5e6


def test_it_beats_persistence_and_its_intervals_hold(model, river):
    hindcast = model.hindcast(
        river, ["2003-06-01", "2004-12-31"], quantiles=[0.05, 0.5, 0.95], online_calibration=False
    )
    flow = river["discharge"]
    one = hindcast.isel(lead_time=2).sel(issue_time=slice("2004-12-28"))
    lower, median, upper = one["discharge_quantile"].transpose("quantile", ...).values
    observed, last = (flow.sel(time=one[name].values).values for name in ("valid_time", "issue_time"))
    assert np.abs(median - observed).mean() < 0.5 * np.abs(last - observed).mean()
    assert 0.82 < ((lower < observed) & (observed < upper)).mean() < 0.98


def test_it_learns_nothing_after_the_issue_time(model, river):
    cut = river.sel(time=slice(ISSUE))
    xr.testing.assert_equal(
        model.forecast(river, issue_time=ISSUE)["discharge_quantile"],
        hydroprob.from_pretrained(cut).forecast(cut)["discharge_quantile"],
    )


@pytest.mark.parametrize("day", ["2003-01-20", "2003-08-20"])
def test_more_rain_never_means_less_flow_and_a_great_storm_arrives(model, river, day):
    result = checked(model, river, day).iloc[0]
    assert result["greatest fall"] < 0.05
    assert result["share of HBV's gain"] > 0.7
    assert result["share of the rain"] <= 1


def test_a_deluge_that_flushes_hbvs_fast_store_lowers_no_quantile_and_brings_no_more_than_its_rain(model, river):
    flashy = deepcopy(model)
    parameters, names = flashy._checkpoint.stats.parameters, flashy._checkpoint.chain.hydrology.model.names
    for name, value in {"alpha": 1.0, "fast_rate": 0.003, "routing_base": 1.0, "rain_factor": 1.0}.items():
        parameters[..., names.index(name)] = value
    day, forecasts = np.datetime64("2003-08-20", "ns"), []
    for depth in (200, 400):
        storm = river.copy(deep=True)
        storm["precipitation"].loc[{"time": day + np.timedelta64(2, "D")}] = depth
        forecasts.append(flashy.forecast(storm, "observed", day, units="mm/d", checks=False, online_calibration=False))
    less, more = forecasts
    assert (more["raw"] / less["raw"]).min() < 0.8
    assert (more["discharge_quantile"] / less["discharge_quantile"]).min() > 0.99
    assert 150 < (more - less)["discharge_quantile"].sel(quantile=0.5).sum() < 200


def test_with_no_flow_it_is_wider_and_the_bulletin_says_how_little_it_knew(model, river, tmp_path):
    weather = river.drop_vars("discharge").sel(time=slice("2002-05-01", ISSUE))
    weather.drop_attrs(deep=False).to_netcdf(tmp_path / "weather.nc")
    cli.run(["forecast", f"data.path={tmp_path / 'weather.nc'}", f"out={tmp_path / 'out'}"])
    assert "375 days of weather and no record of flow" in (tmp_path / "out" / "bulletin.html").read_text("utf-8")
    forecasts = hydroprob.read_forecasts(tmp_path / "out" / "forecast.nc"), model.forecast(river, issue_time=ISSUE)
    blind, gauged = (each["discharge_quantile"].sel(quantile=[0.05, 0.95]).values[0, 0, 0] for each in forecasts)
    assert blind[0] < gauged[0] < gauged[1] < blind[1]


def test_too_little_weather_is_refused(river):
    with pytest.raises(InputError, match="200 days of weather"):
        hydroprob.from_pretrained(river.isel(time=slice(200)))


def test_a_test_in_the_years_of_the_pretraining_is_flagged(model, river):
    assert "the scores are too optimistic" in model.hindcast(river, ["2004-01-01", "2004-01-31"]).attrs["notes"]

"""How far the rain of a weather forecast is damped follows its members' real spread, issue time by issue time."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.combinations import rivers

pytestmark = [
    pytest.mark.xdist_group("combinations"),
    pytest.mark.filterwarnings("ignore::hydroprob.errors.InputWarning"),
]

DAY, PERIOD, LEVELS = "2003-08-10", ["2003-08-04", "2003-08-20"], [0.05, 0.5, 0.95]
WEATHER = ["precipitation", "temperature"]


@pytest.fixture(scope="module")
def stormy(record, step_of):
    return rivers.changed(record, "precipitation", None, step_of(DAY) + 1, lambda rain: 60)


@pytest.fixture(scope="module")
def single(stormy):
    return rivers.runs_of(stormy, WEATHER, pd.date_range("2003-08-01", "2003-08-19"), members=1)


def quantiles(forecast):
    return forecast["discharge_quantile"].values


def test_copies_of_one_run_are_that_run(model, record, single):
    twice = xr.concat([single, single], "member").assign_coords(member=[0, 1])
    one, two = (model.forecast(record, each, DAY, quantiles=LEVELS) for each in (single, twice))
    np.testing.assert_allclose(quantiles(two), quantiles(one), rtol=1e-3)
    assert all("reduces heavy rain" in rivers.notes_on(each, "side") for each in (one, two))


def test_weather_that_is_declared_perfect_is_observed_weather(model, stormy):
    time = stormy["time"].sel(time=slice("2003-08-11", "2003-08-13"))
    exact = stormy[WEATHER].sel(time=time).reset_coords(drop=True).rename(time="lead_time")
    exact = exact.assign_coords(lead_time=pd.to_timedelta([1, 2, 3], "D")).expand_dims(
        issue_time=[np.datetime64(DAY, "ns")], member=[0]
    )
    exact = exact.transpose("basin", "issue_time", "lead_time", "member").assign_attrs(step_hours=24.0)
    observed, perfect, uncertain = (
        model.forecast(stormy, each, DAY, quantiles=LEVELS)
        for each in ("observed", {"path": exact, "perfect": True}, exact)
    )
    np.testing.assert_allclose(quantiles(perfect), quantiles(observed), rtol=1e-3)
    assert "reduces heavy rain" not in perfect.attrs["notes"]
    assert not np.allclose(quantiles(uncertain), quantiles(observed), rtol=0.05)


def test_a_missing_lead_or_run_changes_no_other_forecast(model, record, single):
    whole = model.hindcast(record, PERIOD, single, quantiles=LEVELS, traces=0)
    holed = model.hindcast(record, PERIOD, single.drop_sel(issue_time=["2003-08-17"]), quantiles=LEVELS, traces=0)
    before = {"issue_time": slice("2003-08-16")}
    np.testing.assert_allclose(quantiles(holed.sel(before)), quantiles(whole.sel(before)), rtol=1e-3)
    short = model.forecast(record, single.isel(lead_time=[0, 1]), DAY, quantiles=LEVELS)
    np.testing.assert_allclose(quantiles(short)[:, :, :2], quantiles(whole.sel(issue_time=[DAY]))[:, :, :2], rtol=1e-3)


def test_one_archive_may_hold_ensembles_and_single_runs(model, record, stormy):
    ensemble = rivers.runs_of(stormy, WEATHER, pd.date_range("2003-08-01", "2003-08-19"), members=5)
    mixed = ensemble.where((ensemble["issue_time"] != np.datetime64(DAY)) | (ensemble["member"] == 0))
    of_mixed, of_ensemble = (
        model.hindcast(record, PERIOD, each, quantiles=LEVELS, online_calibration=False) for each in (mixed, ensemble)
    )
    means = mixed.mean("member", keep_attrs=True).expand_dims(member=[0], axis=-1)  # So the track record is the same.
    of_single = model.forecast(record, means, DAY, quantiles=LEVELS)
    np.testing.assert_allclose(quantiles(of_mixed.sel(issue_time=[DAY])), quantiles(of_single), rtol=1e-3)
    others = {"issue_time": [DAY]}
    np.testing.assert_allclose(quantiles(of_mixed.drop_sel(others)), quantiles(of_ensemble.drop_sel(others)), rtol=1e-3)
    assert "reduces heavy rain" not in model.forecast(record, ensemble, DAY).attrs["notes"]


def test_later_flow_has_no_say_in_the_extreme_rain_of_the_leads(model, record, step_of):
    storm = rivers.changed(record, "precipitation", "upper", step_of(DAY) + 1, lambda rain: 330)
    answered = rivers.changed(storm, "discharge", "upper", step_of(DAY) + 1, lambda flow: 20 * flow)
    calm, flooded = (model.hindcast(each, PERIOD, quantiles=LEVELS).sel(issue_time=[DAY]) for each in (storm, answered))
    np.testing.assert_allclose(quantiles(calm), quantiles(flooded), rtol=1e-4)
    np.testing.assert_allclose(
        quantiles(calm), quantiles(model.forecast(storm, "observed", DAY, quantiles=LEVELS)), rtol=1e-3
    )
    assert quantiles(calm)[0, 0, 1, 1] > 10 * record["discharge"].values[0, step_of(DAY)]


def test_a_gauge_upstream_with_no_weather_forecast_does_not_calm_the_one_below(model, record, single):
    whole, partial = (
        model.forecast(record, each, DAY, quantiles=LEVELS) for each in (single, single.sel(basin=["lower"]))
    )
    alone = model.forecast(record.sel(basin=["lower"]), single.sel(basin=["lower"]), DAY, quantiles=LEVELS)
    peak, peak_alone, full_peak = (
        each["discharge_quantile"].sel(basin="lower", quantile=0.5).max() for each in (partial, alone, whole)
    )
    assert peak > 0.8 * min(peak_alone, full_peak)
    assert "Weather is missing at" in rivers.notes_on(partial, "lower")
    assert "is used for every lead" in rivers.notes_on(partial, "upper")


def test_a_single_run_with_a_good_track_record_is_damped_less(model, stormy):
    days = pd.date_range("2003-03-01", DAY)
    good = rivers.runs_of(stormy, WEATHER, days, members=1)
    poor = good.copy(deep=True)
    poor["precipitation"][:, :-1] = good["precipitation"].values[:, -2::-1]  # The past runs had other days' rain.
    perfect, trusted, doubted = (
        quantiles(model.forecast(stormy, each, DAY, quantiles=[0.5]).sel(basin="side")).max()
        for each in ({"path": good, "perfect": True}, good, poor)
    )
    assert abs(trusted - perfect) < 0.9 * abs(doubted - perfect)

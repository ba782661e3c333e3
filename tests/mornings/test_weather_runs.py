"""Weather forecasts that are late, short or without temperature, and rain that only they can tell."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
import xarray as xr

from hydroprob.forcing import weather as lead_weather


@pytest.fixture(scope="module")
def runs(river):
    """Perfect single forecasts of three days."""
    issues, lead = pd.date_range("2007-05-01", "2007-07-31"), pd.to_timedelta([1, 2, 3], "D")
    valid = xr.DataArray(issues.values[:, None] + lead.values, {"issue_time": issues, "lead_time": lead})
    return river[["precipitation", "temperature"]].sel(time=valid).drop_vars("time").assign_attrs(step_hours=24.0)


def test_yesterdays_run_stands_in_and_climatology_goes_on_from_it(desk, river, runs):
    on_time = desk.forecast(river, "2007-06-07", runs)
    late = desk.forecast(river, "2007-06-07", runs.sel(issue_time=["2007-06-06"]))
    assert "late, so the earlier run from 2007-06-07 is used" in late.attrs["notes"]
    assert "no values on 2007-06-10, so climatology" in late.attrs["notes"]
    np.testing.assert_allclose(late["raw"][0, 0, :2], on_time["raw"][0, 0, :2].values.repeat(3, 1), rtol=1e-5)
    assert late["raw"][0, 0, 2].std() > 0

    hindcast = desk.hindcast(river, ["2007-06-05", "2007-06-12"], runs.drop_sel(issue_time=["2007-06-07"]))
    np.testing.assert_allclose(
        hindcast["discharge_quantile"].sel(issue_time=["2007-06-07"]), late["discharge_quantile"], rtol=2e-4
    )
    assert "late at 1 issue time," in hindcast.attrs["notes"]


def test_a_run_that_has_run_out_leaves_climatology(desk, river, runs):
    stale = desk.forecast(river, "2007-09-01", runs)
    assert "is used for every lead" in stale.attrs["notes"]
    np.testing.assert_allclose(stale["raw"], desk.forecast(river, "2007-09-01")["raw"], rtol=1e-5)


def test_a_forecast_without_temperature_takes_the_usual_one(desk, river, runs):
    whole, dry = (desk.forecast(river, "2007-06-07", each) for each in (runs, runs[["precipitation"]]))
    assert "no temperature" in dry.attrs["notes"]
    np.testing.assert_allclose(dry["raw"], whole["raw"], rtol=0.1)


@pytest.mark.parametrize(("name", "added"), [("temperature", 32), ("precipitation", 400)])
def test_absurd_weather_in_a_forecast_is_named(desk, river, runs, name, added):
    assert "basin's climate" not in desk.forecast(river, "2007-06-07", runs).attrs["notes"]
    absurd = runs.assign({name: runs[name].copy(data=runs[name].values + added)})
    notes = desk.forecast(river, "2007-06-07", absurd).attrs["notes"]
    assert f"weather forecast's {name} from 2007-06-08 to 2007-06-10 is far above the basin's climate" in notes


def test_missing_rain_comes_from_the_last_forecast_by_state_or_by_archive(desk, river, runs, tmp_path):
    blank, state = river.copy(deep=True), tmp_path / "state.pt"
    blank["precipitation"].loc[{"time": "2007-06-09"}] = np.nan
    desk.forecast(river, "2007-06-08", runs.sel(issue_time=["2007-06-08"]), state)
    daily = desk.forecast(blank.sel(time=["2007-06-09"]), None, runs.sel(issue_time=["2007-06-09"]), state)
    assert "filled from the last weather forecast" in daily.attrs["notes"]
    np.testing.assert_allclose(daily["raw"], desk.forecast(river, "2007-06-09", runs)["raw"], rtol=1e-5)
    hindcast = desk.hindcast(blank, ["2007-06-08", "2007-06-15"], runs).sel(issue_time=["2007-06-09"])
    np.testing.assert_allclose(daily["discharge_quantile"], hindcast["discharge_quantile"], rtol=2e-4)


def test_a_hindcast_equals_the_daily_runs_as_they_calibrate_and_a_second_run_changes_nothing(
    desk, river, runs, tmp_path
):
    wrong, state = runs.assign(precipitation=runs["precipitation"].copy(data=0 * runs["precipitation"])), tmp_path / "s"
    runs = wrong.isel(issue_time=slice(0, None, 4))
    hindcast, fixed = (
        desk.hindcast(river, ["2007-05-04", "2007-07-31"], runs, online_calibration=each) for each in (True, None)
    )
    days = hindcast["issue_time"].values
    for before, day in zip([river["time"].values[0], *days], days, strict=False):
        today = river.sel(time=slice(before, day)), None, runs.sel(issue_time=[day]), state
        forecast = desk.forecast(*today, online_calibration=True)
        np.testing.assert_allclose(
            forecast["discharge_quantile"], hindcast["discharge_quantile"].sel(issue_time=[day]), 2e-4
        )
    assert (forecast["discharge_quantile"][0, 0, -1, 2] > 1.02 * fixed["discharge_quantile"][0, -1, -1, 2]).all()
    written = state.read_bytes()
    xr.testing.assert_identical(desk.forecast(*today, online_calibration=True), forecast)
    assert state.read_bytes() == written

    # The whole record keeps what the runs have learned, but not for a day before they learned it.
    whole = desk.forecast(river, day, runs, state, online_calibration=True)
    np.testing.assert_allclose(whole["discharge_quantile"], forecast["discharge_quantile"], 2e-4)
    early = desk.forecast(river, days[1], runs, state, online_calibration=True)
    np.testing.assert_allclose(early["discharge_quantile"], fixed["discharge_quantile"][:, [1]], 2e-4)


def test_one_year_gives_a_dozen_members_none_from_the_forecasts_days_or_soon_after(desk, river):
    series = desk.checkpoint.series(desk.checkpoint.matched(river), 0).during(slice(365))
    day = torch.arange(365.0)[None, :, None].expand(1, 365, 3)
    series = series.with_stats({"weather": day, "weather_first_day": series.days[:1], "climate": torch.zeros(1)})
    for issue, fewest in ((364, 12), (200, 5)):
        lead_forcing = lead_weather.of_record(series, "climatology", slice(issue, issue + 1), 5)
        members = lead_forcing.read(series, lead_forcing)[0, 0, :, :, 0]
        usable = members[:, members.isfinite().all(0)]
        assert usable.unique(dim=1).shape[1] >= fewest
        assert (usable <= issue).all()
        assert (((usable - issue + 182) % 365 - 182).abs() < 50).all()
    without = replace(series, stats=type(series.stats)({k: v for k, v in series.stats.items() if k != "climate"}))
    assert lead_weather.climatology_members(without) == 1

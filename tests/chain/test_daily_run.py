import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hydroprob
from hydroprob import InputError, cli, io
from hydroprob.data import synthetic
from hydroprob.forecasting import hindcasting
from hydroprob.forecasting.request import Request


@pytest.fixture
def morning(checkpoint, record, save, tmp_path):
    """Run `forecast` on some days of the record, always into the same folder."""

    def run(first, last, *overrides, source=record):
        path = save(source.sel(time=slice(first, last)), tmp_path / "new days.csv")
        cli.run(["forecast", f"checkpoint={checkpoint}", f"data.path={path}", f"out={tmp_path / 'daily'}", *overrides])
        return io.read_forecasts(tmp_path / "daily" / "forecast.nc").load()

    return run


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_same(one, other):
    np.testing.assert_allclose(one["discharge_quantile"], other["discharge_quantile"], rtol=2e-4)


def test_days_from_a_state_equal_the_whole_record(morning, forecaster, record, tmp_path):
    morning(None, "2007-03-01")
    morning("2007-03-02", "2007-03-02")
    assert_same(morning("2007-03-03", "2007-06-20"), forecaster.forecast(record.sel(time=slice("2007-06-20"))))
    table = pd.read_csv(tmp_path / "daily" / "forecast.csv")
    assert table["valid_time"].tolist() == [f"2007-06-{day}" for day in range(21, 26)]
    assert "climatolog" in (tmp_path / "daily" / "bulletin.html").read_text(encoding="utf-8")


def test_running_twice_changes_nothing(morning, tmp_path):
    morning(None, "2007-03-01")
    morning("2007-03-02", "2007-03-04")
    before = files(tmp_path / "daily")
    morning("2007-03-02", "2007-03-04")
    assert files(tmp_path / "daily") == before


def test_late_and_corrected_observations_are_taken_in(morning, forecaster, record):
    faulty = record.copy(deep=True)
    faulty["discharge"].loc[{"time": slice("2007-02-25", None)}] = np.nan
    faulty["precipitation"].loc[{"time": "2007-02-20"}] = 80
    morning(None, "2007-03-01", source=faulty)
    assert_same(morning("2007-02-15", "2007-03-02"), forecaster.forecast(record, issue_time="2007-03-02"))


def test_a_failed_run_leaves_yesterdays_state(morning, tmp_path, monkeypatch):
    morning(None, "2007-03-01")
    before = (tmp_path / "daily" / "state.pt").read_bytes()

    def full_disk(_, path):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(io, "write_csv", full_disk)
    with pytest.raises(InputError, match="No space left"):
        morning("2007-03-02", "2007-03-02")
    assert (tmp_path / "daily" / "state.pt").read_bytes() == before
    assert not list((tmp_path / "daily").glob(".partial*"))


def test_an_old_observation_is_trusted_less_as_it_ages(train, save, tmp_path):
    river = synthetic.river(years=4, step_hours=6)
    keys = "periods.train=[2000-01-01,2001-12-31]", "leads=2"
    model = hydroprob.load(train(tmp_path, *keys, path=save(river, tmp_path / "river.csv")))
    flow, age = river["discharge"], river["time"].copy(data=np.arange(river.sizes["time"]) % 41 - 12)
    hindcast = model.hindcast(
        river.assign(discharge=flow.where(age <= 0)), quantiles=[0.05, 0.95], online_calibration=False
    ).isel(basin=0, lead_time=0, issue_time=slice(-2))
    lower, upper = hindcast["discharge_quantile"].transpose("quantile", ...).values
    observed, age = flow[0].sel(time=hindcast["valid_time"]).values, age.sel(time=hindcast["issue_time"]).values
    held = (lower <= observed) & (observed <= upper)
    for silent in ((age > 0) & (age <= 8), age > 8):
        assert held[age <= 0].mean() - 0.05 < held[silent].mean() < 0.97


def test_a_dead_gauge_widens_the_forecast_and_says_so(forecaster, record):
    dead = record.copy(deep=True)
    dead["discharge"].loc[{"time": slice("2007-01-20", None)}] = np.nan
    assert "no observed flow since 2007-01-19" in forecaster.forecast(dead, issue_time="2007-03-01").attrs["notes"]
    wide, usual = (
        forecaster.hindcast(each, ["2007-02-01", "2007-12-01"], quantiles=[0.05, 0.95])["discharge_quantile"]
        for each in (dead, record)
    )
    assert wide.notnull().all()
    assert wide.diff("quantile")[:, :, 0].mean() > 1.3 * usual.diff("quantile")[:, :, 0].mean()


def test_gaps_in_the_weather_are_named(morning, forecaster, record):
    morning(None, "2007-03-01")
    with pytest.raises(InputError, match=r"gap in the weather.*2007-03-02"):
        morning("2007-03-04", "2007-03-06")
    broken = record.copy(deep=True)
    broken["temperature"].loc[{"time": slice("2007-02-17", "2007-02-20")}] = np.nan  # three days are filled
    with pytest.raises(InputError, match="no temperature on 2007-02-20"):
        forecaster.forecast(broken, issue_time="2007-03-01")
    missing = forecaster.hindcast(broken, ["2007-01-01", "2007-12-01"], "climatology")["discharge_quantile"].isnull()
    assert missing.any(["basin", "lead_time", "quantile"]).sum() == 31


def test_a_state_from_another_model_is_refused(forecaster, record, tmp_path):
    forecaster.forecast(record, save_state=tmp_path / "state.pt")
    other = hydroprob.from_pretrained(record)
    with pytest.raises(InputError, match="state of another model"):
        other.forecast(record.isel(time=[-1]), state=tmp_path / "state.pt")


def weather_forecasts(record, first, last, members, error, leads=5):
    """What followed each issue time, with an error that the members share: an ensemble that is too narrow."""
    random, issues = np.random.default_rng(0), pd.date_range(first, last)
    lead = pd.to_timedelta(np.arange(1, leads + 1), "D")
    valid = xr.DataArray(issues.values[:, None] + lead.values, {"issue_time": issues, "lead_time": lead})
    truth = (
        record[["precipitation", "temperature"]].sel(time=valid).drop_vars("time").expand_dims(member=members, axis=-1)
    )
    noise = error * random.normal(size=(1, *valid.shape, 1)) + 0.4 * bool(error) * random.normal(
        size=truth["temperature"].shape
    )
    truth["precipitation"] = truth["precipitation"].copy(data=truth["precipitation"].values * np.exp(noise))
    return truth.assign_coords(member=np.arange(members)).assign_attrs(step_hours=24.0)


def test_a_perfect_weather_file_equals_observed_weather(forecaster, record):
    weather = weather_forecasts(record, "2007-03-01", "2007-03-03", 1, 0)
    weather["precipitation"].values[0, :, :, 0] = [
        record["precipitation"].values[0, 2617 + n : 2622 + n] for n in range(3)
    ]
    from_file, observed = (forecaster.forecast(record, each, "2007-03-02") for each in (weather, "observed"))
    np.testing.assert_allclose(from_file["raw"], observed["raw"], rtol=1e-4)
    assert "were not calibrated" in from_file.attrs["notes"]
    with pytest.raises(InputError, match="no forecast with issue time 2007-02-01"):
        forecaster.forecast(record, weather, "2007-02-01")


def test_narrow_weather_is_calibrated_by_an_archive_or_as_it_comes_due(train, forecaster, record, tmp_path):
    weather = weather_forecasts(record, "2004-01-01", "2007-12-20", 3, 1.0)
    weather.to_netcdf(tmp_path / "weather.nc")
    calibrated = hydroprob.load(train(tmp_path, "weather=file", f"weather.path={tmp_path / 'weather.nc'}"))
    inside = []
    trials = [(forecaster, weather, False), (forecaster, weather, True), (calibrated, weather, False)]
    for model, driver, online in (*trials, (calibrated, "observed", False)):
        request = Request(driver, None, None, [0.05, 0.95], 0, None, 0, online_calibration=online)
        last = hindcasting.hindcast(model._checkpoint, record, ["2006", "2007-12-20"], request).isel(lead_time=-1)
        observed, bounds = record["discharge"][0].sel(time=last["valid_time"]), last["discharge_quantile"]
        inside.append(float(((bounds[..., 0] <= observed) & (observed <= bounds[..., 1])).mean()))
    uncalibrated, *calibrated_ways, with_true_weather = inside
    assert uncalibrated < min(calibrated_ways) - 0.02
    # HBV errs more in these two years than in its training, which no calibration of the weather can know.
    assert all(with_true_weather - 0.05 < each < 0.96 for each in calibrated_ways), inside


def test_a_record_with_a_name_and_a_longitude_runs_on_the_next_day(forecaster, record, tmp_path):
    named = record.assign_coords(name=("basin", ["Synthetic at Bridge"]), longitude=("basin", [8.7]))
    forecaster.forecast(named.sel(time=slice("2007-03-01")), save_state=tmp_path / "state.pt")
    next_day = forecaster.forecast(named.sel(time=["2007-03-02"]), state=tmp_path / "state.pt")
    assert_same(next_day, forecaster.forecast(named, issue_time="2007-03-02"))


@pytest.mark.filterwarnings("ignore::hydroprob.errors.InputWarning")
def test_a_model_remembers_that_its_rain_is_a_counter(record, tmp_path):
    table = record[["precipitation", "temperature", "discharge"]].isel(basin=0, drop=True).to_dataframe()
    table = table.set_axis(["rain (mm)", "T (degC)", "Q (m3/s)"], axis=1).loc[:"2003-06-10"].astype(float)
    counter = table.assign(**{"rain (mm)": table["rain (mm)"].groupby(table.index.year).cumsum()})
    keys = {"area_km2": 500, "latitude": 48, "postprocessor": "none", "hydrology.steps": 5, "calibration.steps": 5}
    model = hydroprob.train(counter[:-3], leads=2, progress=False, **keys)
    model.forecast(counter[:-3], save_state=tmp_path / "state.pt")
    issued = model.forecast(counter[-4:], state=tmp_path / "state.pt")
    np.testing.assert_allclose(issued["raw"], model.forecast(counter)["raw"], rtol=1e-3)
    assert "is missing" in model.forecast(counter[-3:-2], state=tmp_path / "state.pt").attrs["notes"]

"""The shipped model where the record lacks something, has short steps, is another model's, or is of a large basin."""

import numpy as np
import pytest
import torch
import xarray as xr

import hydroprob
from hydroprob import InputError, cli
from hydroprob.calibration.bounds import longest_routing_days
from hydroprob.checkpoints.learned_from import LearnedFrom
from hydroprob.data import synthetic
from hydroprob.hbv.pet import from_latitude
from tests.combinations import rivers

INTERVAL = [0.05, 0.5, 0.95]


@pytest.fixture(scope="module")
def river():
    return synthetic.river(years=4)


def with_simulation(record):
    """A model that is a fifth too low, a step late, and off by errors that last for weeks."""
    flow = record["discharge"]
    errors = np.exp(0.2 * np.sin(np.arange(flow.shape[1]) * record.attrs["step_hours"] / 24 / 9))
    late = (flow.values + np.roll(flow.values, 1)) / 2
    return record[["discharge"]].assign(simulated=flow.copy(data=(0.8 * late * errors).astype(np.float32)))


def judged(model, record, period, lead, **keys):
    """At one lead: the median's absolute error over that of persistence and of the raw forecast, and the coverage."""
    hindcast = model.hindcast(record, period, quantiles=INTERVAL, online_calibration=False, leads=lead, **keys)
    one = hindcast.isel(basin=0, lead_time=-1, issue_time=slice(-lead))
    lower, median, upper = one["discharge_quantile"].values.T
    observed, last = (record["discharge"][0].sel(time=one[name].values).values for name in ("valid_time", "issue_time"))
    error, of_persistence, of_raw = (np.abs(each - observed).mean() for each in (median, last, one["raw"].values[:, 0]))
    return error / of_persistence, error / of_raw, ((lower <= observed) & (observed <= upper)).mean()


@pytest.mark.parametrize("step_hours", [0.25, 1, 6])
def test_a_river_at_short_steps_needs_no_training_and_only_months_of_record(step_hours):
    record = synthetic.river(1, 1, step_hours).sel(time=slice("2000-04", None))
    model = hydroprob.from_pretrained(record, "2000-08-31")
    over_persistence, over_raw, coverage = judged(model, record, ["2000-09", "2000-10"], round(12 / step_hours))
    assert over_persistence < 0.7
    assert over_raw < 0.7
    assert coverage > 0.7
    assert model.forecast(record, issue_time="2000-08-31").sizes["lead_time"] == 120 / step_hours


def test_another_model_is_corrected_from_half_a_year_with_no_training(river):
    record = with_simulation(river)
    model = hydroprob.from_pretrained(record.sel(time=slice("2000-06")), hydrology="external")
    over_persistence, over_raw, coverage = judged(model, record, ["2001", "2003"], 1)
    assert over_persistence < 0.8
    assert over_raw < 0.4
    assert 0.8 < coverage < 0.99


def test_the_command_corrects_a_simulation_or_an_ensemble_with_no_checkpoint(river, tmp_path):
    record = with_simulation(river).isel(time=slice(400))
    runs = rivers.runs_of(record, ["simulated"], record["time"].values[[-11]], members=6)
    runs.to_netcdf(tmp_path / "runs.nc")
    record.drop_attrs(deep=False).to_netcdf(tmp_path / "both.nc")
    record[["discharge"]].isel(time=slice(-10)).drop_attrs(deep=False).to_netcdf(tmp_path / "flow.nc")
    cli.run(["forecast", f"data.path={tmp_path / 'both.nc'}", "hydrology=external", f"out={tmp_path / 'a'}"])
    cli.run(
        [
            "forecast",
            f"data.path={tmp_path / 'flow.nc'}",
            f"forecasts.path={tmp_path / 'runs.nc'}",
            f"out={tmp_path / 'b'}",
        ]
    )
    truth = float(record["discharge"][0, -10])
    for folder, leads in (("a", 10), ("b", rivers.LEADS)):
        forecast = xr.load_dataset(tmp_path / folder / "forecast.nc", decode_timedelta=True)
        assert forecast.sizes["lead_time"] == leads
        assert forecast["issue_time"].values == record["time"].values[-11]
        lowest, highest = forecast["discharge_quantile"].values[0, 0, 0, [0, -1]]
        assert lowest < truth < highest


def test_flow_after_the_default_issue_time_does_not_reach_a_corrected_simulation(river):
    record = with_simulation(river).isel(time=slice(200))
    other = rivers.changed(record, "discharge", None, slice(-10, None), lambda values: 1.5 * values)
    first, second = (hydroprob.from_pretrained(each, hydrology="external").forecast(each) for each in (record, other))
    np.testing.assert_array_equal(first["discharge_quantile"], second["discharge_quantile"])
    assert "issued before the gauge's last reading" in first.attrs["notes"]


def test_a_simulation_beyond_the_gauge_sets_the_leads_and_not_the_thresholds(river):
    record = with_simulation(river).isel(time=slice(200))
    record = rivers.changed(record, "discharge", None, slice(-4, None), lambda values: np.nan)
    flood = rivers.changed(record, "simulated", None, slice(-4, None), lambda values: 8 * values)
    calm_model, model = (hydroprob.from_pretrained(each, hydrology="external") for each in (record, flood))
    forecast = model.forecast(flood)
    assert (forecast["issue_time"].values, forecast.sizes["lead_time"]) == (record["time"].values[-5], 4)
    torch.testing.assert_close(model._checkpoint.stats, calm_model._checkpoint.stats, equal_nan=True)


def test_an_unknown_model_that_starts_far_from_the_gauge_is_doubted(river):
    record = with_simulation(river).isel(time=slice(400))
    runs = rivers.runs_of(record, ["simulated"], record["time"].values[[-11]], members=6)
    runs["discharge"] = runs["discharge"].copy(data=8 * runs["discharge"].values)
    flow = record[["discharge"]].isel(time=slice(-10))
    assert (
        "another unit" in hydroprob.from_pretrained(flow, forecasts=runs).forecast(flow, forecasts=runs).attrs["notes"]
    )


@pytest.mark.parametrize("is_trained", [False, True])
def test_flow_alone_is_forecast_with_a_note_and_from_a_state(river, is_trained, tmp_path):
    record, state = river[["discharge"]], tmp_path / "state.pt"
    if is_trained:
        model = hydroprob.train(record, ["2000", "2002"], leads=3, progress=False)
    else:
        model = hydroprob.from_pretrained(record, "2002-12-31")
    over_persistence, _, coverage = judged(model, record, ["2003", "2003"], 1)
    assert over_persistence < 0.95
    assert 0.8 < coverage < 0.98

    model.forecast(record.isel(time=slice(-1)), save_state=state)
    forecast = model.forecast(record.isel(time=[-1]), state=state)
    np.testing.assert_allclose(forecast["discharge_quantile"], model.forecast(record)["discharge_quantile"], rtol=1e-3)
    assert forecast["issue_time"].values == record["time"].values[-1]
    assert "neither weather nor a simulation" in forecast.attrs["notes"]
    assert "perfect" not in forecast.attrs["notes"]
    with pytest.raises(InputError, match="uses only the gauge"):
        model.forecast(record, "climatology")


def test_without_temperature_there_is_no_snow_and_a_warning_where_it_matters():
    cold = synthetic.river(years=4, basins=2)
    melts = cold["discharge"].copy(data=cold["discharge"].values.copy())
    melts[1] *= np.where(cold["time"].dt.month.isin([5, 6]), 6, 0.3)
    record = cold.assign(discharge=melts, latitude=cold["latitude"].copy(data=[10.0, 48.0])).drop_vars("temperature")
    model = hydroprob.from_pretrained(record)
    forecast = model.forecast(record)
    assert "runs without snow, and evaporation is estimated from the latitude" in forecast.attrs["notes"]
    assert ["Snow is likely" in rivers.notes_on(forecast, basin) for basin in model.basins] == [False, True]

    # A temperature that comes later, in the record or in the weather forecast, is not read.
    issue = record["time"].values[[-20]]
    freezing = record.assign(temperature=(cold["temperature"] - 20).assign_attrs(units="degC"))
    weather = rivers.runs_of(freezing, ["precipitation", "temperature"], issue, members=3)
    with_it = model.forecast(freezing, weather, issue[0], leads=3)
    without = model.forecast(record, weather[["precipitation"]], issue[0], leads=3)
    np.testing.assert_array_equal(with_it["discharge_quantile"], without["discharge_quantile"])


def test_pet_from_latitude_is_near_that_from_real_temperatures(shared_data):
    record = xr.open_dataset(shared_data / "corpus" / "caravan.nc").isel(basin=slice(None, None, 8))
    day, latitude = torch.tensor(record["time"].dt.dayofyear.values), torch.tensor(record["latitude"].values).float()
    real = hydroprob.hbv.hamon(torch.tensor(record["temperature"].values).float(), day, latitude[:, None])
    estimated = from_latitude(day, latitude[:, None])
    assert 0.8 < (estimated.mean(1) / real.mean(1)).median() < 1.4
    assert np.median([np.corrcoef(one, other)[0, 1] for one, other in zip(estimated, real, strict=True)]) > 0.8


@pytest.mark.parametrize(("area", "is_at_bound"), [(500.0, True), (35_000.0, False)])
def test_the_routing_follows_the_area_and_its_bound_is_reported(river, area, is_at_bound):
    triangle = np.bartlett(14)  # The river takes about 13 more days to pass a flood on.
    slow = np.convolve(river["discharge"].values[0], triangle / triangle.sum())[: river.sizes["time"]] * area / 500
    record = river.assign(discharge=river["discharge"].copy(data=slow[None]), area=river["area"].copy(data=[area]))
    model = hydroprob.train(record, ["2001", "2003"], postprocessor="none", calibrate=False, leads=1, progress=False)
    routing = model.parameters.sel(parameter="routing_base")
    assert routing.max() <= longest_routing_days(area) + 1e-3
    assert bool(routing.median() > 10) != is_at_bound
    assert (routing["at_bound"].item() == "upper") == is_at_bound
    assert ("routing is at its bound of 6 days" in model.forecast(record).attrs["notes"]) == is_at_bound


def test_a_small_basin_keeps_its_bound_beside_a_large_one(river):
    slow = river["discharge"].rolling(time=12, min_periods=1).mean().assign_attrs(units="m3/s")
    small = river.assign(discharge=slow)
    large = small.assign(discharge=slow.copy(data=slow.values * 200), area=river["area"].copy(data=[100_000.0]))
    both = xr.concat([small, large.assign_coords(basin=["large"])], "basin")
    routing = hydroprob.from_pretrained(both).parameters.sel(parameter="routing_base").max(["member", "zone"])
    assert routing[0] <= 6.001 < routing[1]


def test_state_updating_keeps_the_pretrained_network(river):
    keys = {"hydrology": {"zones": 1, "folds": 2, "steps": 10}, "calibration": {"steps": 20}, "leads": 2}
    model = hydroprob.train(river, ["2001", "2002"], updating="direct", progress=False, **keys)
    assert model.plan.set_index("feature").loc[["pretrained start", "updating"], "status"].tolist() == ["on", "on"]
    over_persistence, over_raw, coverage = judged(model, river, ["2003", "2003"], 2)
    assert over_persistence < 0.5
    assert over_raw < 1.02
    assert coverage > 0.8


def test_a_report_says_whether_the_weights_learned_from_this_river(river):
    def notes_for(basin):
        record = river.assign_coords(basin=[basin])
        return hydroprob.from_pretrained(record, "2002-12-31").hindcast(record, ["2003-01", "2003-01"]).attrs["notes"]

    assert "a gauge with this number, gb_54057, in 1999 to 2014. This test lies partly in" in notes_for("54057")
    assert "No such id is among the" in notes_for("2044")
    learned = LearnedFrom(2, ["2000", "2001"], [{"period": ["2000", "2001"], "ids": ["us_01048000", "x_1"]}])
    assert list(learned.matches(["USGS-01048000", "1048000", "1"])) == ["USGS-01048000", "1048000"]

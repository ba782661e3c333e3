"""With a fault, the 90 % interval holds the truth or the clean forecast, and the right basin has a note."""

import numpy as np
import pandas as pd
import pytest

import hydroprob
from tests.combinations import rivers
from tests.combinations.rivers import changed

pytestmark = [
    pytest.mark.xdist_group("combinations"),
    pytest.mark.filterwarnings("ignore::hydroprob.errors.InputWarning"),
]

LEVELS = [0.05, 0.5, 0.95]


def first_lead(model, record, step, basin, name="discharge", **options):
    """The 5, 50 and 95 % quantiles of the basin at lead 1, and its notes."""
    weather = None if "forecasts" in options else "observed"
    forecast = model.forecast(record, weather, record["time"].values[step], quantiles=LEVELS, **options).sel(
        basin=basin
    )
    return *forecast[f"{name}_quantile"].values[0, 0], rivers.notes_on(forecast, basin)


def value(record, step, basin, name="discharge"):
    return float(record[name].sel(basin=basin)[step])


@pytest.fixture(scope="module")
def dry(record, step_of):
    """The first day of the driest ten of a summer."""
    rain = record["precipitation"].values.sum(0)
    return min(range(step_of("2003-07-01"), step_of("2003-09-20")), key=lambda step: rain[step - 3 : step + 8].sum())


@pytest.fixture(scope="module")
def flood(model, record, dry):
    """The record with two days of heavy rain from the step `dry` on, and with the flow that the model makes of it."""
    wet = changed(record, "precipitation", None, slice(dry, dry + 2), lambda rain: 58)
    period = [str(each)[:10] for each in record["time"].values[[dry, dry + 20]]]
    before, after = (model.hindcast(each, period, checks=False)["simulated"].values for each in (record, wet))
    return changed(
        wet, "discharge", None, slice(dry, dry + 20), lambda flow: flow + (after - before)[:, dry : dry + 20]
    )


def test_a_false_reading_upstream_is_hedged_below_and_then_dropped(model, record, dry):
    false = changed(record, "discharge", "upper", dry, lambda flow: 20 * flow)
    clean = first_lead(model, record, dry, "lower")[1]
    lower, _, upper, notes = first_lead(model, false, dry, "lower")
    assert lower < clean < upper < first_lead(model, false, dry, "lower", checks=False)[2]
    assert "flow at upper upstream is flagged" in notes
    assert not first_lead(model, false, dry, "side")[3]
    next_day, usual = (first_lead(model, each, dry + 1, "lower") for each in (false, record))
    assert next_day[1] == pytest.approx(usual[1], rel=0.1)
    assert "spike" in first_lead(model, false, dry + 1, "upper")[3]


def test_missing_rain_upstream_is_allowed_for_below(model, flood, dry):
    blank = changed(flood, "precipitation", "upper", dry + 1, lambda rain: np.nan)
    lower, _, upper, notes = first_lead(model, blank, dry + 1, "lower")
    assert lower < first_lead(model, flood, dry + 1, "lower")[1] < upper
    assert "precipitation at upper upstream is flagged" in notes
    assert "filled from the basins nearby" in first_lead(model, blank, dry + 1, "upper")[3]


def test_a_stuck_gauge_does_not_cancel_the_allowance_for_missing_rain(model, record, step_of):
    day = step_of("2003-05-10")  # The soil is wet then, so that rain would matter.
    stuck = changed(record.sel(basin=["upper"]), "discharge", "upper", slice(day - 50, None), lambda flow: flow[0])
    known = first_lead(model, stuck, day, "upper")
    unknown = first_lead(model, changed(stuck, "precipitation", "upper", day, lambda rain: np.nan), day, "upper")
    assert unknown[2] > 1.2 * known[2]
    assert "stuck" in unknown[3]
    assert "is missing" in unknown[3]


@pytest.mark.parametrize("basins", [["upper"], ["upper", "side", "lower"]])
def test_rain_that_is_reported_as_zero_in_a_flood_is_doubted(model, flood, dry, basins):
    zero = changed(flood.sel(basin=basins), "precipitation", None, slice(dry, dry + 2), lambda rain: 0)
    lower, _, upper, notes = first_lead(model, zero, dry + 1, "upper")
    assert lower < value(flood, dry + 2, "upper") < upper
    assert "river has risen more than the precipitation" in notes


def test_rain_that_fell_nowhere_else_and_did_not_move_the_river_is_doubted(model, record, dry):
    false = changed(record, "precipitation", "upper", dry, lambda rain: 150)
    lower, _, _, notes = first_lead(model, false, dry, "upper")
    assert lower < 1.1 * value(record, dry + 1, "upper") < first_lead(model, false, dry, "upper", checks=False)[0]
    assert "has not responded" in notes


def test_a_release_from_a_dam_is_not_left_out(model, record, dry):
    released = changed(record, "discharge", "upper", slice(dry, dry + 9), lambda flow: flow + 60)
    released = changed(released, "discharge", "lower", slice(dry + 1, dry + 10), lambda flow: flow + 60)
    for step in (dry + 1, dry + 5):
        for basin in ("upper", "lower"):
            lower, _, upper, _ = first_lead(model, released, step, basin)
            assert lower < value(released, step + 1, basin) < upper
    assert "real flood, release or ice jam" in first_lead(model, released, dry + 5, "upper")[3]


def test_a_rise_at_linked_gauges_is_believed_sooner_than_one_at_a_single_gauge(model, record, dry):
    alone = changed(record, "discharge", "lower", slice(dry, dry + 3), lambda flow: flow + 120)
    together = changed(
        changed(alone, "discharge", "upper", slice(dry, dry + 3), lambda flow: flow + 60),
        "discharge",
        "side",
        slice(dry, dry + 3),
        lambda flow: flow + 60,
    )
    assert first_lead(model, together, dry + 1, "lower")[1] > 2 * first_lead(model, alone, dry + 1, "lower")[1]
    assert first_lead(model, together, dry, "lower")[2] > 60


def test_the_first_flood_after_a_drought_is_not_left_out(shared_data):
    river = hydroprob.read_record(shared_data / "us-wide", basins=["06339100"]).sel(time=slice("1998", "2003-03-31"))
    model, step = hydroprob.from_pretrained(river, "2003-03-13"), river.get_index("time").get_loc("2003-03-14")
    for day in (step, step + 1):
        lower, _, upper, notes = first_lead(model, river, day, "06339100")
        assert lower < first_lead(model, river, day, "06339100", checks=False)[1] < upper
        assert "real flood" in notes
        # On the 15th the river passes its record, so only the far tail can hold it.
        forecast = model.forecast(river, "observed", river["time"].values[day], quantiles=[0.975])
        assert lower < value(river, day + 1, "06339100") < forecast["discharge_quantile"].values[0, 0, 0, 0]


def test_a_plan_beyond_the_training_is_used_and_trust_settles_it(model, record, dry):
    planned = changed(record, "release", "lower", slice(dry + 1, dry + 4), lambda release: 600)
    clean, hedged = (first_lead(model, each, dry + 1, "lower") for each in (record, planned))
    days = "/".join(str(each)[:10] for each in record["time"].values[[dry + 1, dry + 3]])
    trusted = first_lead(model, planned, dry + 1, "lower", trust=[days])
    assert hedged[0] < 1.1 * clean[1]
    assert 5 * clean[1] < trusted[0] < trusted[1] < hedged[2]
    assert "allows both for its being right and for an error" in hedged[3]
    assert "also for an error" not in trusted[3]


def test_an_ice_jam_is_no_datum_shift_and_moves_no_threshold(forms, dry, tmp_path):
    model, gauges = forms("level")
    jammed = changed(gauges, "level", "side", slice(dry, dry + 30), lambda level: level + 3)
    lower, _, upper, notes = first_lead(model, jammed, dry + 3, "side", "level")
    assert lower < value(jammed, dry + 4, "side", "level") < upper
    assert "datum" not in notes

    def thresholds(name, record, **options):
        model.publish(record, tmp_path / name, "observed", record["time"].values[dry + 20], **options)
        return pd.read_csv(tmp_path / name / "warnings.csv").query("basin == 'side'")["flow"].to_numpy()

    usual = thresholds("clean", gauges)
    np.testing.assert_allclose(thresholds("jammed", jammed), usual)
    np.testing.assert_allclose(thresholds("told", jammed, datum_shift={"side": 3}), usual + 3, atol=1e-3)


def test_rain_in_inches_is_named_and_allowed_for_with_or_without_a_checkpoint(model, flood, dry):
    inches = changed(flood, "precipitation", "upper", slice(None), lambda rain: rain / 25.4)
    first = hydroprob.from_pretrained(inches, flood["time"].values[dry - 1])
    for each in (model, first):
        lower, _, upper, notes = first_lead(each, inches, dry, "upper")
        assert lower < first_lead(model, flood, dry, "upper")[1] < upper
        assert "as if it were in inches" in notes
        assert "inches" not in first_lead(each, inches, dry, "side")[3]


@pytest.mark.parametrize("factor", [10, 0.1])
def test_an_area_that_is_ten_times_off_is_named(model, record, dry, factor):
    wrong = record.assign(area=record["area"] * [factor, 1, 1])
    *quantiles, notes = first_lead(model, wrong, dry, "upper")
    np.testing.assert_allclose(quantiles, first_lead(model, record, dry, "upper")[:3], rtol=1e-4)
    assert "check data.area_km2" in notes
    assert "check data.area_km2" in first_lead(hydroprob.from_pretrained(wrong), wrong, dry, "upper")[3]


@pytest.mark.parametrize("factor", [35.3, 1 / 35.3])
def test_another_models_forecast_in_the_wrong_unit_is_named_and_allowed_for(forms, factor):
    model, record = forms("hourly external")
    step = record.get_index("time").get_loc("2001-04-10 00:00")
    runs = rivers.runs_of(record, ["simulated"], record["time"].values[[step]], members=4)
    wrong = runs.assign(
        discharge=runs["discharge"].copy(data=runs["discharge"].values * np.reshape([factor, 1, 1], (3, 1, 1, 1)))
    )
    lower, _, upper, notes = first_lead(model, record, step, "upper", forecasts=wrong)
    assert lower < first_lead(model, record, step, "upper", forecasts=runs)[1] < upper
    assert "as if it were in another unit" in notes
    assert "another unit" not in first_lead(model, record, step, "side", forecasts=wrong)[3]


def test_one_short_basin_does_not_stop_a_forecast_with_no_checkpoint(record):
    short = changed(record, "precipitation", "side", slice(None, -100), lambda rain: np.nan)
    forecast = hydroprob.from_pretrained(short).forecast(short)
    assert forecast["basin"].values.tolist() == ["upper", "lower"]
    assert forecast.attrs["failed_basins"] == "side"
    assert "Basin side: there is no forecast, as it has under a year of weather" in forecast.attrs["notes"]


def test_a_flood_that_drops_at_one_gauge_alone_is_doubted(model, flood, dry):
    tenth = changed(flood, "discharge", "upper", slice(dry + 2, None), lambda flow: flow / 12)
    lower, _, upper, notes = first_lead(model, tenth, dry + 2, "upper")
    assert lower < first_lead(model, flood, dry + 2, "upper")[1] < upper
    assert "has dropped far more than" in notes


def test_no_rain_at_a_silent_gauge_is_doubted_where_it_rained_nearby(model, flood, dry):
    zero = changed(flood, "precipitation", "upper", dry + 1, lambda rain: 0)
    zero = changed(zero, "discharge", "upper", slice(dry, None), lambda flow: np.nan)
    lower, _, upper, notes = first_lead(model, zero, dry + 1, "upper")
    assert lower < first_lead(model, flood, dry + 1, "upper")[1] < upper
    assert "far below that nearby" in notes


def test_a_gauge_that_leaps_away_from_another_model_is_doubted_and_a_failed_model_too(forms):
    model, record = forms("hourly external")
    step = record.get_index("time").get_loc("2001-04-10 00:00")
    runs = rivers.runs_of(record, ["simulated"], record["time"].values[[step]], members=4)
    clean = first_lead(model, record, step, "upper", forecasts=runs)[1]
    leapt = changed(record, "discharge", "upper", step, lambda flow: 15 * flow)
    failed = runs.assign(discharge=runs["discharge"].copy(data=0 * runs["discharge"].values))
    for given, forecasts, blames_forecast in ((leapt, runs, False), (record, failed, True)):
        lower, _, upper, notes = first_lead(model, given, step, "upper", forecasts=forecasts)
        assert lower < clean < upper
        assert ("forecasts.units" in notes, "the flow" in notes.lower()[:8]) == (blames_forecast, not blames_forecast)


def test_one_member_of_another_models_ensemble_is_given_the_usual_spread(shared_data):
    record, archive = (
        shared_data / "folsom" / "inflow.csv",
        hydroprob.read_forecasts(shared_data / "folsom" / "hefs.nc"),
    )
    keys = {"hydrology": "external", "postprocessor": "emos", "leads": 3, "progress": False}
    model = hydroprob.train(record, ["2013-10-01", "2017-09-30"], forecasts=archive, **keys)
    whole, one = (
        model.hindcast(
            record, ["2017-10-01", "2019-03-01"], forecasts=each, quantiles=[0.05, 0.95], online_calibration=False
        )
        for each in (archive, archive.isel(member=[0]))
    )
    width, width_of_one = (each["discharge_quantile"].diff("quantile") for each in (whole, one))
    assert (width_of_one / width).median() > 0.95
    assert "far fewer members" in one.attrs["notes"]

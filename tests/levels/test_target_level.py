import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hydroprob
from hydroprob import cli
from hydroprob.data import datum
from hydroprob.errors import InputError

TEST, LEVELS = ["2008-01-01", "2009-12-31"], [0.05, 0.5, 0.95]


def errors(hindcast, record):
    """The median's error, that of persistence, and whether the interval held, by issue time and lead."""
    observed = record["level"].reindex(time=np.unique(hindcast["valid_time"])).sel(time=hindcast["valid_time"])
    lower, median, upper = (hindcast["level_quantile"].sel(quantile=each, drop=True) for each in LEVELS)
    last = record["level"].sel(time=hindcast["issue_time"]).drop_vars("time")
    return (
        abs(median - observed),
        abs(last - observed),
        ((lower <= observed) & (observed <= upper)).where(observed.notnull()),
    )


def shifted(record, metres, since):
    return record.assign(
        level=(record["level"] + metres * (record["time"] >= np.datetime64(since))).assign_attrs(units="m")
    )


@pytest.fixture(scope="module")
def hindcast(of_level, gauge):
    return of_level.hindcast(gauge, TEST, quantiles=LEVELS)


def test_levels_on_both_sides_of_zero_beat_persistence_and_hold(hindcast, gauge):
    own, persistence, inside = (each.mean(("basin", "issue_time")) for each in errors(hindcast, gauge))
    assert hindcast["level_quantile"].min() < 0 < hindcast["level_quantile"].max()
    assert (own < 0.7 * persistence).all()
    assert (abs(inside - 0.9) < 0.06).all()
    assert "datum" not in hindcast.attrs["notes"]
    assert not {"discharge", "discharge_quantile"} & set(hindcast)


@pytest.mark.parametrize("metres", [-3.0, 0.8, 350.0])
def test_a_shift_of_the_datum_is_named_and_followed(of_level, gauge, hindcast, metres):
    moved = shifted(gauge, metres, "2008-08-01")
    after = of_level.hindcast(moved, TEST, quantiles=LEVELS)
    assert "datum seems to have shifted: from 2008-08-01" in after.attrs["notes"]
    before, later = {"issue_time": slice("2008-07-31")}, {"issue_time": slice("2008-09-01", None)}
    xr.testing.assert_allclose(after["level_quantile"].sel(before), hindcast["level_quantile"].sel(before))
    assert errors(after, moved)[0].sel(later).mean() < 1.15 * errors(hindcast, gauge)[0].sel(later).mean()


def test_training_spans_a_shift_and_any_unit_and_datum(train, gauge, hindcast):
    moved = shifted(gauge, 2.0, "2003-06-01")
    table = moved[["precipitation", "temperature", "level"]].isel(basin=0, drop=True).to_dataframe().reset_index()
    table["level"] = (table["level"].astype(float) + 400) / 0.3048
    table.columns = ["date", "precipitation (mm/d)", "temperature (degC)", "stage (ft)"]
    model = train(table, target="level", latitude=48)
    in_feet = model.hindcast(table, TEST, quantiles=LEVELS)["level_quantile"]
    assert in_feet.attrs["units"] == "ft"
    as_before = hindcast.assign(level_quantile=hindcast["level_quantile"].copy(data=in_feet.values * 0.3048 - 402))
    assert errors(as_before, gauge)[0].mean() < 1.15 * errors(hindcast, gauge)[0].mean()


def test_daily_runs_equal_the_hindcast_long_after_a_shift(of_level, gauge, tmp_path):
    moved, state = shifted(gauge, -2.0, "2007-03-01"), tmp_path / "state.pt"
    options = {"quantiles": LEVELS, "online_calibration": False}
    of_level.forecast(moved.sel(time=slice("2009-05-31")), save_state=state, **options)
    today = of_level.forecast(moved.sel(time=slice("2009-06-01", "2009-06-03")), state=state, **options)
    replay = of_level.hindcast(moved, ["2009-06-01", "2009-06-10"], "climatology", **options)
    np.testing.assert_allclose(
        today["level_quantile"], replay["level_quantile"].sel(issue_time=["2009-06-03"]), atol=1e-4
    )
    assert "lower than in the training" in today.attrs["notes"]


def test_a_dead_sensor_is_doubted_and_is_no_new_datum(of_level, gauge):
    level = gauge["level"].where(gauge["time"] < np.datetime64("2009-06-01"), -9.0)
    forecast = of_level.forecast(gauge.assign(level=level), issue_time="2009-06-12", quantiles=LEVELS)
    assert "level" in forecast.attrs["notes"]
    assert "flagged" in forecast.attrs["notes"]
    assert forecast["level_quantile"].min() > -2


def test_the_offset_reads_nothing_later():
    random = np.random.default_rng(0)
    expected, deviation = 0.4 + 0.3 * np.sin(np.arange(900) / 58), np.full(900, 0.03)
    level = expected + 0.03 * random.standard_normal(900) + 0.3 * (np.arange(900) >= 400) - np.arange(900) * 2e-4
    offset, shifts = datum.follow(level, expected, deviation, -5, 24)
    assert [each.first for each in shifts] == [400]
    assert shifts[0].size == pytest.approx(0.3, abs=0.05)
    for stop in (402, shifts[0].noticed + 1, 700):
        earlier = datum.follow(level[:stop], expected[:stop], deviation[:stop], -5, 24)[0]
        np.testing.assert_array_equal(earlier, offset[:stop])


def test_the_commands_write_levels(of_level, gauge, tmp_path):
    of_level.save(tmp_path / "model.ckpt")
    gauge.to_netcdf(tmp_path / "gauge.nc")
    shared = [f"checkpoint={tmp_path}", f"data.path={tmp_path / 'gauge.nc'}", f"out={tmp_path}", "units=cm"]
    cli.run(["forecast", *shared, "pi_xml=true", "warnings.thresholds={alert: {level: -1.1, unit: m}}"])
    written = [hydroprob.read_forecasts(tmp_path / f"forecast.{ending}") for ending in ("nc", "csv")]
    np.testing.assert_allclose(*(each["level_quantile"] for each in written), atol=1e-4)
    assert abs(written[0]["level_quantile"].sel(quantile=0.5).values.flat[0] - gauge["level"].values[0, -1]) < 0.5
    assert "H.fcst" in (tmp_path / "forecast.xml").read_text()
    assert pd.read_csv(tmp_path / "warnings.csv")["flow"].tolist() == pytest.approx([-110])


def test_evaluation_scores_levels_and_hbv_on_climatological_weather(of_level, gauge):
    period = ["2009-01-01", "2009-06-30"]
    table = of_level.evaluate(gauge, period, verification={"resamples": 0})[1].table
    crps = table.query("score == 'crps' and subset == 'all'").groupby("forecast")["value"].last()
    assert crps["hydroprob"] < crps["hbv_climatology"]
    own = of_level.evaluate(gauge, period, "climatology", verification={"resamples": 0})[1].table
    raw = own.query("score == 'crps' and subset == 'all' and forecast == 'raw'")["value"].iloc[-1]
    assert crps["hbv_climatology"] == pytest.approx(raw, rel=1e-3)


@pytest.fixture(scope="module")
def archive(gauge):
    """Another model's levels, a quarter of a metre too high."""
    issue, lead = np.arange(300, 3600, 2), np.arange(1, 4)
    truth = gauge["level"].values[0, issue[:, None] + lead]
    members = truth[..., None] + 0.25 + 0.05 * np.random.default_rng(0).standard_normal((*truth.shape, 5))
    coords = {"issue_time": gauge["time"].values[issue], "lead_time": pd.to_timedelta(lead, "D")}
    return xr.Dataset(
        {"level": (("issue_time", "lead_time", "member"), members, {"units": "m"})}, coords, {"step_hours": 24}
    )


def test_another_models_levels_are_corrected(gauge, archive):
    record, keys = (
        gauge[["level"]],
        {"hydrology": "external", "forecasts": archive, "target": "level", "progress": False},
    )
    model = hydroprob.train(record, ["2001-01-01", "2006-12-31"], postprocessor="qr", **keys)
    hindcast = model.hindcast(record, TEST, forecasts=archive, quantiles=LEVELS)
    np.testing.assert_allclose(hindcast["raw"][0], archive["level"].sel(issue_time=hindcast["issue_time"]), atol=1e-5)
    assert errors(hindcast, gauge)[0].mean() < 0.025
    ranking = hydroprob.compare(record, postprocessors=["qr"], folds=2, verification={"resamples": 0}, **keys).table
    crps = ranking.query("subset == 'all'").groupby("forecast")["crps"].mean()
    assert crps["qr"] < 0.025 < 0.2 < crps["raw"] < 0.25
    with pytest.raises(InputError, match="one unit and datum"):
        hydroprob.train(shifted(record, 300, "1990-01-01"), postprocessor="qr", **keys)


def test_a_first_forecast_of_levels_needs_no_checkpoint(gauge, river, tmp_path):
    recent = gauge.isel(time=slice(-800, None))
    recent.to_netcdf(tmp_path / "gauge.nc")
    keys = ["forecast", f"data.path={tmp_path / 'gauge.nc'}", f"out={tmp_path}"]
    with pytest.raises(InputError, match="give target=level, or rating=FILE"):
        cli.run(keys)
    flows = np.linspace(0, 300, 600)
    pd.DataFrame({"level (m)": -1.2 + 0.35 * flows**0.55, "flow (m3/s)": flows}).to_csv(tmp_path / "r.csv", index=False)
    for way in (["target=level"], [f"rating={tmp_path / 'r.csv'}", f"data.area_km2={river['area'].item()}"]):
        cli.run([*keys, *way])
        forecast = hydroprob.read_forecasts(tmp_path / "forecast.nc")["level_quantile"].isel(lead_time=0)
        assert forecast.sel(quantile=0.5).item() == pytest.approx(gauge["level"].values[0, -1], abs=0.05)
        assert hydroprob.load(tmp_path / "first.ckpt").gives_levels
    recent["level"] = recent["level"].where(recent["time"] > recent["time"].values[-60])
    with pytest.raises(InputError, match="too few for target=level"):
        hydroprob.from_pretrained(recent, target="level")


def test_a_wrong_target_is_refused(train, gauge, river, of_level):
    with pytest.raises(InputError, match="give target=level, or rating=FILE"):
        train(gauge)
    with pytest.raises(InputError, match="needs level"):
        train(river, target="level")
    with pytest.raises(InputError, match="no flow or volumes"):
        of_level.forecast(gauge, volumes=[3])

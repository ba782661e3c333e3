import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hydroprob
from hydroprob import InputError, cli, io
from hydroprob.errors import InputWarning

PERIOD = ["2000-01-01", "2001-06-30"]
EXTERNAL = {"hydrology": "external", "leads": 2, "progress": False}
SMALL_HBV = {"hydrology": {"zones": 1, "folds": 1}, "calibration": {"steps": 3, "starts": 2, "candidates": 8}}


@pytest.fixture(scope="module")
def model(frame):
    return hydroprob.train(frame, PERIOD, area_km2=500, latitude=48, postprocessor="linear", leads=2, **SMALL_HBV)


def test_train_equals_the_command_and_writes_nothing(here, frame, external, tiny_network):
    keys = {"postprocessor": "qrnn", "postprocessor.networks": 2, "postprocessor.hidden": 4, "calibrate": False}
    keys |= {"postprocessor.epochs": 2, "postprocessor.steps_per_epoch": 2}
    ours = hydroprob.train("river.csv", period=PERIOD, seed=1, **EXTERNAL, **keys)
    assert [path.name for path in here.iterdir()] == ["river.csv"]
    cli.run(["train", *external, *tiny_network, "periods.train=[2000-01-01,2001-06-30]", "seed=1", "out=run"])
    xr.testing.assert_equal(ours.hindcast(frame), hydroprob.load("run").hindcast(frame))


def test_a_path_a_frame_and_a_dataset_forecast_alike(model, here, frame):
    expected = model.forecast("river.csv", "observed", "2001-09-01")
    bare = hydroprob.read_record(frame).isel(basin=0, drop=True).drop_attrs(deep=False)
    for record in (frame, frame.reset_index(), hydroprob.read_record(frame), bare):
        xr.testing.assert_allclose(model.forecast(record, "observed", "2001-09-01"), expected, rtol=1e-4)


def test_weather_forecasts_may_be_a_frame_or_a_dataset(model, here, frame):
    weather = frame.loc["2001-09-02":"2001-09-03"].iloc[:, :2].reset_index().assign(issue_time="2001-09-01")
    weather.to_csv("weather.csv", index=False)
    expected = model.forecast(frame, "observed", "2001-09-01")["raw"]
    for given in ("weather.csv", weather, io.read_weather(weather)):
        np.testing.assert_allclose(model.forecast(frame, given, "2001-09-01")["raw"], expected, rtol=1e-3)


def test_the_config_of_a_run_on_a_frame_asks_for_the_data(here, frame):
    hydroprob.train(frame, postprocessor="none", out="run", **EXTERNAL)
    with pytest.raises(InputError, match=r"needs data\.path="):
        cli.run(["train", "config=run", "out=again"])


def test_fine_tuning_leaves_its_start_alone_and_says_what_it_ignores(frame):
    start = hydroprob.train(frame, PERIOD, postprocessor="qr", **EXTERNAL)
    before = start.hindcast(frame)
    with pytest.warns(InputWarning, match="the given postprocessor is not used"):
        tuned = hydroprob.train(frame, ["2000-06", "2001-06"], checkpoint=start, postprocessor="emos", progress=False)
    xr.testing.assert_equal(start.hindcast(frame), before)
    assert not tuned.hindcast(frame).equals(before)


def test_a_method_that_the_hydrology_does_not_use_is_named(frame):
    with pytest.warns(InputWarning, match="no use for updating="):
        hydroprob.train(frame, postprocessor="none", updating="enkf", **EXTERNAL)


def test_the_levels_that_are_written_change_no_score(model, frame):
    quick = {"detail": [], "resamples": 0}
    (_, usual), (hindcast, low) = (model.evaluate(frame, verification=quick, quantiles=q) for q in (None, [0.05, 0.15]))
    assert hindcast["quantile"].values.tolist() == [0.05, 0.15]
    pd.testing.assert_frame_equal(usual.table, low.table)


def test_mornings_keep_their_files_by_issue_time_and_a_failure_withdraws_the_bulletin(model, here, frame):
    model.publish(frame, "out", "observed", "2001-09-01")
    warnings = Path("out/warnings.csv").read_text()
    model.publish(frame, "out", "observed", "2001-09-01", quantiles=[0.05, 0.15], state="none", overwrite=True)
    assert Path("out/warnings.csv").read_text() == warnings
    assert io.read_forecasts("out/forecast.nc")["quantile"].values.tolist() == [0.05, 0.15]

    bulletin = Path("out/bulletin.html").read_bytes()
    for _ in range(2):
        with pytest.raises(InputError, match="no such file"):
            model.publish("<late>.csv", "out")
    assert re.search(r"(?s)<h1>No forecast could be issued.*&lt;late&gt;\.csv", Path("out/bulletin.html").read_text())
    model.publish(frame, "out", "observed", "2001-09-02")
    assert [path.read_bytes() for path in Path("out/earlier").glob("*.html")] == [bulletin]
    assert {"bulletin-2001-09-01.html", "forecast-2001-09-01.nc"} <= {
        path.name for path in Path("out/earlier").iterdir()
    }

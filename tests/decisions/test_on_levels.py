"""A water level that is a straight function of the flow must give the flow's answers, whatever its datum."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hydroprob import advice, cli, io
from hydroprob.verification import verify

DAMAGE = pd.DataFrame({"mitigation_hours": [0, 24, 48], "damage": [100, 60, 40]})


def stage(flow):
    """In metres, and mostly below the datum."""
    return flow / 50 - 2


@pytest.fixture
def pairs(make_forecasts, make_record, ten_years):
    """Forecasts and record of flow, and of level: the forecasts in m and the record in cm."""
    truth = np.lib.stride_tricks.sliding_window_view(ten_years[3401:], 4)[:200]
    flow = truth[..., None] * np.random.default_rng(1).lognormal(0, 0.3, (200, 4, 7))
    forecast, record = (
        make_forecasts(flow, start=pd.Timestamp("2000") + pd.Timedelta(days=3400)),
        make_record(ten_years),
    )
    levels = (
        data.assign(level=(scale * stage(data["discharge"])).assign_attrs(units=unit)).drop_vars("discharge")
        for data, scale, unit in ((forecast, 1, "m"), (record, 100, "cm"))
    )
    return (forecast, record), tuple(levels)


def test_thresholds_and_warnings(pairs):
    of_flow, of_level = (advice.warnings(*pair) for pair in pairs)
    assert of_level.thresholds["name"].tolist() == ["High water", "2-year flood", "10-year flood", "Low water"]
    assert_allclose(of_level.thresholds["flow"][:3], stage(of_flow.thresholds["flow"][:3]), atol=1e-4)
    assert_allclose(of_level.summary["probability"][:600], of_flow.summary["probability"][:600])
    in_feet = advice.warnings(*pairs[1], thresholds={"a": {"level": -1 / 0.3048, "unit": "ft"}})
    assert_allclose(
        in_feet.summary["probability"], advice.warnings(*pairs[0], thresholds={"a": 50}).summary["probability"]
    )
    assert in_feet.events["events"].item() > 2


def test_peaks_and_value(pairs):
    of_flow, of_level = (
        advice.peaks(*pair, test=[None, "2009-06-15"]).boxes.query("method == 'classic'") for pair in pairs
    )
    assert_allclose(of_level["p50"], stage(of_flow["p50"]), atol=1e-4)
    assert_allclose(of_level["t50"], of_flow["t50"])
    with pytest.warns(match="only"):
        of_flow, of_level = (
            advice.value(
                DAMAGE, forecasts=forecast, record=record, threshold=threshold, resamples=5, test=[None, "2009-07-31"]
            ).table
            for (forecast, record), threshold in zip(pairs, (40, stage(40)), strict=True)
        )
    pd.testing.assert_frame_equal(of_level, of_flow)


def test_scores(pairs):
    of_flow, of_level = (verify(*pair, resamples=0, above=[], below=[]) for pair in pairs)
    for score, factor in {"crps": 1 / 50, "crpss:persistence": 1, "coverage:90": 1, "nse": 1}.items():
        assert_allclose(of_level.by_lead(score)["value"], factor * of_flow.by_lead(score)["value"], rtol=1e-3)
    assert not {"kge", "volume_error", "volume_crps"} & set(of_level.table["score"])


def test_the_bulletin_from_files(pairs, tmp_path):
    forecast, record = pairs[1]
    io.write_forecasts(forecast.isel(issue_time=[-1]), tmp_path / "forecast.nc")
    record["level"][0].to_series().rename("level (cm)").to_csv(tmp_path / "river.csv")
    keys = [f"forecasts.path={tmp_path}/forecast.nc", f"data.path={tmp_path}/river.csv", f"out={tmp_path}"]
    cli.run(["warn", *keys, "warnings.thresholds={alert: {level: -195, unit: cm}}"])
    page = (tmp_path / "bulletin.html").read_text("utf-8")
    assert "Water level (m)" in page
    assert "−1.95 m" in page
    assert "alert, very likely" in page

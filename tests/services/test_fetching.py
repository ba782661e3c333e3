import json
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from hydroprob import cli, io
from hydroprob.commands import configuration
from hydroprob.errors import InputError, InputWarning
from hydroprob.services import fetch
from hydroprob.services.days import Days
from hydroprob.services.settings import Settings
from tests.grids.synthetic import box, write_outline
from tests.services import server as synthetic
from tests.services.server import DAY, GAUGE, Reply


def local_rain(day, zone, longitudes={-68.0: 1.0}):  # noqa: B006
    """The sum of the hours that end within a day on the clock of `zone`."""
    begin, end = (pd.Timestamp(pd.Timestamp(day) + n * DAY, tz=zone).tz_convert(None) for n in (0, 1))
    hours = pd.date_range(begin, end, freq="h")[1:]
    return sum(share * synthetic.rain(hours, longitude).sum() for longitude, share in longitudes.items())


def test_a_gauge_becomes_a_record_and_an_ensemble_on_its_own_days(server, tmp_path):
    fetched = fetch(tmp_path, gauge="01022500", **server.options(years=2))
    record = io.read_record(fetched.record).sel(basin=GAUGE)
    days = pd.date_range("2024-03-10", "2026-03-09")
    assert (record["time"].values == days).all()
    assert record["discharge"].attrs["units"] == "cfs"
    assert record["discharge"].values[:-1] == pytest.approx(synthetic.flow(days)[:-1])
    assert record["discharge"].values[-1] == pytest.approx(synthetic.flow(days)[-1], rel=0.05)  # from the readings
    assert [record["area"], record["latitude"]] == pytest.approx([580.6, 44.76], rel=1e-3)
    # A quarter of the outline lies in the western cell. The clocks change on the first two days.
    shares, zone = {-68.25: 0.25, -68.0: 0.75}, "America/New_York"
    for day, factor in (("2025-03-09", 1), ("2025-11-02", 1), ("2026-03-04", 1), ("2026-03-05", 2), ("2026-03-09", 2)):
        assert record["precipitation"].sel(time=day) == pytest.approx(factor * local_rain(day, zone, shares), abs=1e-3)
    hours = pd.date_range("2026-01-15T05", periods=25, freq="h")
    assert record["temperature"].sel(time="2026-01-15") == pytest.approx(
        np.trapezoid(synthetic.temperature(hours)) / 24, abs=1e-3
    )

    weather = io.read_weather(fetched.ensemble)
    assert dict(weather.sizes) == {"basin": 1, "issue_time": 1, "lead_time": 14, "member": 4}
    assert weather["issue_time"] == days[-1]
    expected = np.outer(
        [local_rain(day, zone, shares) for day in pd.date_range("2026-03-10", periods=14)], [1, 2, 3, 4]
    )
    np.testing.assert_allclose(weather["precipitation"][0, 0], expected, rtol=1e-4, atol=1e-4)
    assert pd.read_csv(fetched.rating).to_dict("list") == {
        "level (ft)": [1, 5, 20],
        "discharge (ft3/s)": [10, 900, 3e4],
    }
    assert pd.read_csv(fetched.record)["level (ft)"].iloc[-1] == 3.5


def test_the_next_day_fetches_only_that_day_and_a_second_run_nothing_that_it_has(server, tmp_path):
    fetch(tmp_path, gauge=GAUGE, **server.options())
    server.today, server.requests = server.today + DAY, []
    fetched = fetch(tmp_path, gauge=GAUGE, **server.options())
    assert [(each["models"], each["start_date"], each["end_date"]) for each in server.asked("archive")] == [
        ("era5", "2026-03-05", "2026-03-06"),
        ("ecmwf_ifs", "2026-03-10", "2026-03-11"),
    ]
    assert {each["time"] for each in server.asked("daily/items")} == {"2026-03-08/2026-03-10"}
    assert {each["time"] for each in server.asked("continuous/items")} == {"2026-03-10T04:00:00Z/2026-03-11T04:00:00Z"}
    assert len(server.requests) == 8
    assert io.read_weather(fetched.ensemble.parent).sizes["issue_time"] == 2
    assert pd.read_csv(tmp_path / "weather.csv")["source"].tail(6).tolist() == ["era5"] + ["ecmwf_ifs"] * 5

    before, server.requests = fetched.record.read_bytes(), []
    fetch(tmp_path, gauge=GAUGE, **server.options())
    assert {request.path.split("/")[-2] for request in server.requests} == {"daily", "continuous"}  # for corrections
    assert fetched.record.read_bytes() == before


def test_provisional_flow_is_reviewed_after_a_week(server, tmp_path):
    fetch(tmp_path, gauge=GAUGE, **server.options())
    server.today, server.requests = server.today + 7 * DAY, []
    server.revised = {"2026-02-20": {"value": "7", "qualifier": ["ESTIMATED", "ICE"]}, "2026-02-21": {"value": None}}
    fetch(tmp_path, gauge=GAUGE, **server.options())
    assert server.asked("daily/items")[0]["time"] == "2026-02-08/2026-03-16"
    flow = pd.read_csv(tmp_path / "discharge.csv", index_col="date")
    assert flow.loc["2026-02-20"].tolist() == [7, "provisional estimated ice"]
    assert "2026-02-21" not in flow.index


def flows(folder):
    return pd.read_csv(folder / "discharge.csv", index_col="date")["discharge (ft3/s)"]


def test_a_correction_of_the_last_days_comes_with_the_next_run(server, tmp_path):
    server.revised = {"2026-03-08": {"value": "6000"}}
    fetch(tmp_path, gauge=GAUGE, **server.options())
    assert flows(tmp_path)["2026-03-08"] == 6000
    server.today, server.revised = server.today + DAY, {"2026-03-08": {"value": "60"}}
    fetch(tmp_path, gauge=GAUGE, **server.options())
    assert flows(tmp_path)["2026-03-08"] == 60


@pytest.mark.parametrize(("other", "order"), [("0", 1), ("z", -1)])
def test_of_two_sensors_the_record_keeps_to_its_own(server, tmp_path, other, order):
    def with_another_sensor(reply):
        rows = reply.body["features"]
        others = [{"properties": row["properties"] | {"time_series_id": other, "value": "9999"}} for row in rows]
        return Reply({"features": (rows + others)[::order]})

    fetch(tmp_path, gauge=GAUGE, **server.options())
    server.today, server.faults["daily/items"] = server.today + DAY, [with_another_sensor]
    with pytest.warns(InputWarning, match="series of discharge differ on 2026-03-09; series a is used"):
        fetch(tmp_path, gauge=GAUGE, **server.options())
    assert flows(tmp_path)["2026-03-09"] == synthetic.flow(pd.DatetimeIndex(["2026-03-09"]))[0]


def test_a_history_that_came_empty_is_asked_for_again(server, tmp_path):
    server.faults["daily/items"] = [Reply({"features": []})]
    assert "USGS gave no daily flow" in " ".join(fetch(tmp_path, gauge=GAUGE, **server.options()).notes)
    assert "USGS gave no daily flow" not in " ".join(fetch(tmp_path, gauge=GAUGE, **server.options()).notes)
    assert len(flows(tmp_path)) == 365


def test_readings_close_a_pause_of_weeks(server, tmp_path):
    fetch(tmp_path, gauge=GAUGE, **server.options())
    server.today += 20 * DAY
    fetch(tmp_path, gauge=GAUGE, **server.options())
    assert len(pd.read_csv(tmp_path / "level.csv")) == 7 + 20


def test_an_incomplete_ensemble_is_named_and_asked_for_again(server, tmp_path):
    fetch(tmp_path, point=[44.75, -68], **server.options())
    server.today, server.members = server.today + DAY, 2
    assert "incomplete, with 2 members" in " ".join(fetch(tmp_path, point=[44.75, -68], **server.options()).notes)
    server.members = 4
    fetched = fetch(tmp_path, point=[44.75, -68], **server.options())
    assert "incomplete" not in " ".join(fetched.notes)
    assert io.read_weather(fetched.ensemble).sizes["member"] == 4


def test_a_failing_history_stops_no_run_that_has_other_weather_for_those_days(server, tmp_path):
    fetch(tmp_path, point=[44.75, -68], **server.options())
    server.today, server.faults["archive"] = server.today + DAY, [Reply(b"", 500)] * 2
    fetched = fetch(tmp_path, point=[44.75, -68], **server.options(retries=0))
    assert "it answers 500" in " ".join(fetched.notes)
    assert pd.read_csv(fetched.record).dropna(subset="precipitation (mm/d)")["date"].iloc[-1] == "2026-03-10"


def test_a_hole_in_the_reanalysis_is_named(server, tmp_path):
    def with_a_hole(reply):
        reply.body["hourly"]["precipitation"][24 * 10 + 12] = None
        return reply

    server.faults["archive"] = [None, with_a_hole]  # The first request asks for the height of the ground.
    assert "has gaps, the last on 2025-03-20" in fetch(tmp_path, point=[44.75, -68], **server.options()).notes[-1]
    assert "gaps" not in " ".join(fetch(tmp_path, point=[44.75, -68], **server.options()).notes)


def test_a_flow_file_with_a_point_takes_the_days_of_that_place(server, tmp_path, monkeypatch):
    monkeypatch.setattr("hydroprob.services.days.now", lambda: datetime(2026, 3, 10, 20, tzinfo=UTC))
    days = pd.date_range("2025-06-01", "2026-03-12")
    pd.DataFrame({"date": days, "flow (m3/s)": 1 + np.arange(len(days))}).to_csv(tmp_path / "waikato.csv", index=False)
    keys = [
        f"data.path={tmp_path / 'waikato.csv'}",
        "point=[-38,176]",
        f"out={tmp_path}",
        *server.overrides(today="null"),
    ]
    with pytest.raises(InputError, match=r"a point has no area; give data\.area_km2"):
        cli.run(["fetch", *keys])
    assert not server.requests
    cli.run(["fetch", *keys, "data.area_km2=300"])
    record = io.read_record(tmp_path / "record.csv").sel(basin="waikato")
    assert record["time"][-1] == pd.Timestamp("2026-03-10")  # It is the morning of the 11th there.
    assert [record["area"], record["discharge"].sel(time="2025-06-03")] == [300, 3]
    expected = local_rain("2026-01-15", "Pacific/Auckland", {176.0: 1})
    assert record["precipitation"].sel(time="2026-01-15") == pytest.approx(expected, abs=1e-3)
    assert all(request.path.startswith(("/v1/", "/data/")) for request in server.requests)


def test_hourly_flow_is_averaged_over_days_that_begin_at_nine(server, tmp_path):
    hours = pd.date_range("2026-03-01", periods=120, freq="h")
    flow = pd.DataFrame({"time": hours, "flow (m3/s)": np.arange(120.0)})
    outline = write_outline(tmp_path / "wide.geojson", wide=box(-3.1, 51.1, -1.2, 52.3))
    options = server.options(timezone=0, day_start_hour=9, ensemble="none")
    fetched = fetch(tmp_path, outline=outline, flow=flow, **options)
    assert io.read_record(fetched.record)["discharge"].dropna("time").values[0].tolist() == [20.5, 44.5, 68.5, 92.5]
    points = np.array(json.loads((tmp_path / "site.json").read_text())["points"])
    assert len(points) == 6
    assert points[:, 2] @ points[:, :2] == pytest.approx([51.7, -2.15], abs=0.1)
    assert fetched.ensemble is None


def test_the_ensemble_stands_in_for_an_analysis_that_is_late(server, tmp_path):
    def without_the_last_day(reply):
        reply.body["hourly"]["precipitation"][-24:] = [None] * 24
        return reply

    server.faults["archive"] = [None, None, without_the_last_day]
    fetch(tmp_path, point=[44.75, -68], **server.options())
    last = pd.read_csv(tmp_path / "weather.csv").iloc[-1]
    assert [last["date"], last["source"]] == ["2026-03-09", "ensemble_mean"]
    assert last["precipitation (mm/d)"] == pytest.approx(2.5 * local_rain("2026-03-09", "America/New_York"), abs=1e-3)


def test_a_past_day_is_never_given_a_later_ensemble(server, tmp_path):
    with pytest.raises(InputError, match="its date is 2026-03-10, so it has no forecast of 2026-03-09"):
        fetch(tmp_path, gauge=GAUGE, **server.options(today="2026-03-09"))
    assert not list(tmp_path.rglob("*.nc"))


def test_a_gauge_without_outline_or_rating_and_a_folder_of_another_river(server, tmp_path):
    server.faults = {"basin": [Reply(b"", 404)], "search": [Reply({"features": []})]}
    fetched = fetch(tmp_path, gauge=GAUGE, **server.options())
    assert "no outline" in fetched.notes[0]
    assert fetched.rating is None
    assert io.read_record(fetched.record)["area"].item() == pytest.approx(227 * 1.609344**2)
    with pytest.raises(InputError, match=r'fetched with gauge="USGS-01022500"; keep to that, or choose another out='):
        fetch(tmp_path, gauge="USGS-01013500", **server.options())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "say which river"),
        ({"gauge": "2044"}, "is no USGS gauge"),
        ({"gauge": "USGS-00000000"}, "it has no gauge USGS-00000000"),
        ({"point": [176, -38]}, r"must be \[latitude,longitude\]"),
        ({"point": [47, 8], "timezone": "Zurich"}, "write it like Europe/Zurich"),
        ({"point": [47, 8], "archive": "icon"}, "choose from gefs, ifs"),
    ],
)
def test_bad_keys_are_explained(server, tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        fetch(tmp_path, **server.options(**keys))


def test_the_config_has_the_defaults_of_python():
    assert Settings.of(configuration.compose("fetch", [])["services"]) == Settings()


def test_days_may_begin_between_the_hours():
    times = pd.date_range("2026-01-01", periods=49, freq="h")
    rain = (times == "2026-01-01T19").astype(float)[:, None]  # from 23:30 to 00:30 in India
    assert Days("Asia/Kolkata").weather(times, rain, rain)["precipitation"][0].to_dict() == {
        pd.Timestamp("2026-01-02"): pytest.approx(0.5)
    }

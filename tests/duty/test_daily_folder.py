"""Scenarios, overrides, messages and the running verification, on synthetic rivers."""

import json
import re
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import hydroprob
from hydroprob import InputError, cli
from hydroprob.errors import NewWarningError
from tests.combinations import rivers
from tests.duty import schemas

pytestmark = pytest.mark.filterwarnings("ignore::hydroprob.errors.InputWarning")
DAYS = [f"2002-08-{day}" for day in range(10, 16)]
NAME = 'Alert <b>&"'
SIGNED = {"name": "The duty forecaster", "reason": "a <gate> & a weir are shut"}


def thresholds(mild=1e4, severe=2e4):
    return {
        "thresholds": {NAME: {"flow": mild, "basin": "side"}, "Alarm": {"flow": severe, "basin": "side"}, "Top": 9e4}
    }


@pytest.fixture(scope="module")
def weather(record):
    runs = rivers.runs_of(record, ["precipitation", "temperature"], pd.to_datetime(DAYS), members=9)
    return runs.assign(precipitation=runs["precipitation"].copy(data=runs["precipitation"].values + 8))


@pytest.fixture
def publish(model, record, weather, tmp_path):
    def run(day, given=record, **keys):
        keys = {"warnings": thresholds(), "weather": weather} | keys
        return model.publish(given.sel(time=slice(DAYS[day])), tmp_path, **keys)

    return run


def files(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def changes(folder):
    return [
        (each["change"], each["threshold"]) for each in json.loads((folder / "changes.json").read_text())["changes"]
    ]


def messages(folder):
    return [schemas.cap(path) for path in sorted((folder / "alerts").glob("*-side-*-flood-*.xml"))]


def median(forecast, basin="side"):
    return forecast["discharge_quantile"].sel(basin=basin, quantile=0.5).values[0]


def test_a_scenario_is_the_forecast_on_such_weather_and_changes_nothing_else(publish, weather, tmp_path):
    official, before = publish(0), files(tmp_path)
    wet = publish(0, scenario={"name": "wet", "rain_factor": 1.5, "leads": [2, 3], "basins": ["side"]})
    wetter = weather.copy(deep=True)
    wetter["precipitation"][1, :, 1:] *= 1.5
    from_file = publish(0, scenario={"name": "file", "weather": wetter})
    np.testing.assert_allclose(wet["discharge_quantile"], from_file["discharge_quantile"], rtol=1e-4)
    assert median(wet)[2] > 1.05 * median(official)[2]
    np.testing.assert_allclose(median(wet, "upper"), median(official, "upper"), rtol=1e-5)
    with pytest.raises(InputError, match="there is no basin nowhere"):
        publish(0, scenario={"name": "wrong", "rain_added": 5, "basins": "nowhere"})
    assert {name: each for name, each in files(tmp_path).items() if not name.startswith("scenarios")} == before

    written = files(tmp_path / "scenarios" / "wet")
    assert sorted(written) == ["bulletin.html", "forecast.csv", "forecast.nc", "warnings.csv"]
    assert b"not the official forecast: 1.5 times the rain at leads 2 to 3 in side" in written["bulletin.html"]
    assert b'<path class="beside" d="M' in written["bulletin.html"]
    assert set(pd.read_csv(tmp_path / "scenarios" / "wet" / "forecast.csv")["scenario"]) == {"wet"}


def test_a_scenario_changes_observed_weather_too_and_warmth_melts_snow(model, record, tmp_path):
    keys = {"weather": "observed", "issue_time": "2002-02-10"}
    cold = model.forecast(record, **keys)
    warm = model.publish(record, tmp_path, scenario={"name": "thaw", "temperature_shift": 15}, **keys)
    assert median(warm)[2] > 1.5 * median(cold)[2]
    assert [each.name for each in tmp_path.iterdir() if not each.name.startswith(".")] == ["scenarios"]


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"rain_factor": 2}, "needs a name"),
        ({"name": "../up", "rain_factor": 2}, "needs a name"),
        ({"name": "same"}, "changes nothing"),
        ({"name": "far", "rain_factor": 2, "leads": [1, 9]}, "has 3 leads"),
        ({"name": "dam", "plan": "plan.csv"}, "no input that is known ahead"),
    ],
)
def test_a_wrong_scenario_is_named(publish, scenario, message):
    with pytest.raises(InputError, match=message):
        publish(0, scenario=scenario)


def test_the_control_for_rain_agrees_with_a_scenario(publish, tmp_path):
    publish(0)
    page = (tmp_path / "bulletin.html").read_text().split("<h2>Side (side)</h2>")[1]
    shown = [float(each) for each in re.findall(r"The median is at most ([\d.]+) m", page)[:5]]
    for factor, estimate in ((0, shown[0]), (2, shown[4])):
        exact = median(publish(0, scenario={"name": "x", "rain_factor": factor})).max()
        assert estimate == pytest.approx(exact, rel=0.1)
    assert shown == sorted(shown)


@pytest.mark.parametrize("cause", ["weather", "observations"])
def test_the_change_since_the_last_run_is_put_down_to_its_cause(publish, record, tmp_path, cause):
    exact = rivers.runs_of(record, ["precipitation", "temperature"], pd.to_datetime(DAYS), members=1)
    exact["precipitation"][:] = (
        record["precipitation"].sel(time=exact["issue_time"] + exact["lead_time"]).values[..., None]
    )
    exact["temperature"][:] = 15.0
    publish(0, weather=exact)
    given = record.copy(deep=True)
    if cause == "weather":
        exact["precipitation"][:, 1, 0] += 60
    else:
        given["discharge"].loc[{"time": DAYS[1]}] *= 2
    publish(1, given, weather=exact, checks=False)
    page = (tmp_path / "bulletin.html").read_text().split("<h2>Side (side)</h2>")[1]
    found = re.search(r"New observations changed it by .([\d.]+) m³/s, and the new weather forecast by .([\d.]+)", page)
    of_observations, of_weather = map(float, found.groups())
    assert of_weather > 5 * of_observations if cause == "weather" else of_observations > 5 * of_weather


def test_messages_follow_a_warning_from_its_start_to_its_end(publish, tmp_path):
    found = []
    for day, levels in enumerate([(1e4, 2e4), (0.01, 2e4), (0.01, 0.02), (0.01, 0.02), (0.01, 2e4), (1e4, 2e4)]):
        publish(day, warnings=thresholds(*levels), alerts={"sender": "floods@example.org"})
        found.append(changes(tmp_path))
    assert found == [[], [("new", NAME)], [("raised", "Alarm")], [], [("lowered", NAME)], [("ended", None)]]
    sent = messages(tmp_path)
    assert [each.findtext("msgType") for each in sent] == ["Alert", "Update", "Update", "Update", "Cancel"]
    for earlier, later in pairwise(sent):
        assert later.findtext("references") == ",".join(
            earlier.findtext(tag) for tag in ("sender", "identifier", "sent")
        )
    assert {each.findtext("status") for each in sent} == {"Actual"}
    assert sent[0].findtext("info/headline") == f"Side: {NAME}, very likely"


def test_a_repeat_or_a_replay_sends_nothing_and_a_failed_basin_keeps_its_warning(publish, model, record, tmp_path):
    publish(0)
    publish(1, warnings=thresholds(0.01))
    before = files(tmp_path)
    publish(1, warnings=thresholds(0.01))
    assert files(tmp_path) == before
    assert messages(tmp_path)[0].findtext("status") == "Test"
    model.publish(record, tmp_path, issue_time=DAYS[0], warnings=thresholds())
    assert (changes(tmp_path), len(messages(tmp_path))) == ([], 1)

    broken = rivers.changed(record, "precipitation", "side", slice(940, 950), lambda _: np.nan)
    broken = rivers.changed(broken, "discharge", "side", slice(-150, None), lambda _: np.nan)
    publish(2, broken, state="none", warnings=thresholds(0.01))
    told = json.loads((tmp_path / "changes.json").read_text())
    assert (told["changes"], told["no_forecast"], told["standing"][0]["threshold"]) == ([], ["side"], NAME)
    assert [each.findtext("msgType") for each in messages(tmp_path)] == ["Alert", "Update"]


def test_the_forecaster_raises_and_withdraws_a_warning(publish, tmp_path):
    publish(0)
    entry = SIGNED | {"basin": "side", "issue_time": DAYS[0]}
    publish(0, overrides=[entry | {"raise": "Alarm"}])
    assert changes(tmp_path) == [("new", "Alarm")]
    assert SIGNED["reason"] in messages(tmp_path)[0].findtext("info/description")
    warnings = pd.read_csv(tmp_path / "warnings.csv").query("basin == 'side'")
    assert warnings["warn"].tolist() == [True, True, False]
    assert "Alarm, raised by the forecaster" in (tmp_path / "bulletin.html").read_text()

    publish(1, warnings=thresholds(0.01), overrides=[entry | {"until": DAYS[1], "withdraw": NAME}])
    assert changes(tmp_path) == [("ended", None)]
    page = (tmp_path / "bulletin.html").read_text()
    assert "The gauge reads above Alert &lt;b&gt;" in page
    assert "<gate>" not in page


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"factor": 2, "reason": ""}, "needs reason"),
        ({"factor": "much"}, "must be a number"),
        ({"factor": 2, "shift": 1}, "exactly one of"),
        ({"raise": "Alrm"}, "has no threshold Alrm"),
        ({"shift": 1, "basin": "sid"}, "there is no basin sid"),
    ],
)
def test_a_wrong_override_leaves_todays_bulletin(publish, tmp_path, entry, message):
    publish(0)
    before = files(tmp_path)
    with pytest.raises(InputError, match=message):
        publish(0, overrides=[SIGNED | {"basin": "side", "issue_time": DAYS[0]} | entry])
    assert files(tmp_path) == before


def test_an_adjusted_forecast_is_marked_everywhere_and_both_are_verified(publish, tmp_path):
    path = tmp_path / "overrides.yaml"
    path.write_text(f"- basin: side\n  issue_time: {DAYS[1]}\n  factor: 3\n  leads: [1, 2]\n  name: A\n  reason: B\n")
    publish(0, overrides=path)
    own, changed = publish(1), publish(1, overrides=path, pi_xml=True)
    np.testing.assert_allclose(median(changed), median(own) * [3, 3, 1], rtol=1e-6)
    np.testing.assert_allclose(median(hydroprob.read_forecasts(tmp_path / "model_forecast.nc")), median(own))
    for name in ("bulletin.html", "forecast.csv", "forecast.nc", "forecast.xml", "warnings.csv"):
        assert b"A multiplied the forecast by 3 at leads 1 to 2" in (tmp_path / name).read_bytes(), name
    schemas.pi(tmp_path / "forecast.xml")
    for day in (2, 3, 4):
        publish(day, overrides=path)
    assert (
        "In the last 4 runs that can be checked, 1 day ahead, the 90 % range held"
        in (tmp_path / "bulletin.html").read_text()
    )

    cli.run(["verify", f"forecasts.path={tmp_path}", f"out={tmp_path / 'scores'}", "verification.resamples=0"])
    table = pd.read_csv(tmp_path / "scores" / "scores.csv").query("basin == 'side' and score == 'crps'")
    crps = table.query("subset == 'all' and lead_hours == 24").set_index("forecast")["value"]
    assert crps["before overrides"] < 0.8 * crps["hydroprob"]
    archive = hydroprob.read_forecasts(tmp_path / "earlier" / "forecast-*.nc")
    assert archive.sizes["issue_time"] == 4
    np.testing.assert_allclose(median(archive.sel(issue_time=[DAYS[1]])), median(changed))


def test_the_exit_code_tells_of_a_new_warning_and_dated_files_keep_their_history(record, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    river = record[["precipitation", "temperature", "discharge"]].isel(basin=1, drop=True).reset_coords(drop=True)
    table = river.to_dataframe().rename(columns=lambda name: f"{name} ({record[name].units})")
    keys = ["data.area_km2=500", "data.latitude=48", "warnings.thresholds={alert:0.01}", "alerts.exit_code=true"]
    for day in DAYS[:2]:
        table[:day].to_csv(f"river-{day}.csv")
    with pytest.raises(NewWarningError, match="new or raised"):
        cli.run(["forecast", f"data.path=river-{DAYS[0]}.csv", "out=out", *keys])
    cli.run(["forecast", f"data.path=river-{DAYS[1]}.csv", "out=out", *keys])
    page = (tmp_path / "out" / "bulletin.html").read_text()
    assert "How the warning has changed" in page
    assert "The river is already above" in page

    with pytest.raises(InputError, match="no such file"):
        cli.run(["forecast", "data.path=gone.csv", "out=out", *keys])
    notice = (tmp_path / "out" / "bulletin.html").read_text()
    assert f"No forecast could be issued: river-{DAYS[0]}" in notice
    assert (tmp_path / "out" / re.search(r'href="(earlier/.*?)"', notice)[1]).read_text() == page
    assert not (tmp_path / "out" / "changes.json").exists()


def test_advice_for_the_operator_is_not_in_the_bulletin(publish, weather, tmp_path):
    notes = publish(0, weather=weather.isel(member=[0])).attrs["notes"]
    page = (tmp_path / "bulletin.html").read_text()
    assert "reduces heavy rain." in page
    for advice in ("weather.perfect=true", "hydroprob train"):
        assert advice in notes
        assert advice not in page


def test_a_daily_folder_is_verified_at_its_own_thresholds(publish, tmp_path):
    for day in range(2):
        publish(day)
    cli.run(["verify", f"forecasts.path={tmp_path}", f"out={tmp_path / 'scores'}"])
    scores = set(pd.read_csv(tmp_path / "scores" / "scores.csv")["score"])
    assert {name for name in scores if name.startswith("events:")} == {f"events:{NAME}", "events:Alarm", "events:Top"}

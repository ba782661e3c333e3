"""A warning is not lowered or ended by inputs that may hide the flood, or by a repeat that forgets an override."""

import json

import numpy as np
import pandas as pd
import pytest

from hydroprob import InputError
from hydroprob.errors import InputWarning
from tests.combinations import rivers
from tests.duty import schemas

pytestmark = pytest.mark.filterwarnings("ignore::hydroprob.errors.InputWarning")
DAYS = [f"2002-08-{day}" for day in range(10, 16)]
SIGNED = {"basin": "side", "name": "The duty forecaster", "reason": "a weir is shut"}


@pytest.fixture(scope="module")
def storm(record):
    """Weather forecasts in which every run has 45 mm of rain on each day."""
    runs = rivers.runs_of(record, ["precipitation", "temperature"], pd.to_datetime(DAYS), members=3)
    return runs.assign(precipitation=runs["precipitation"].copy(data=np.full(runs["precipitation"].shape, 45.0)))


@pytest.fixture(scope="module")
def alarm(model, record, storm):
    """A threshold halfway between the river's flow and the flood that the storm gives."""
    flood = model.forecast(record, storm, DAYS[0])["discharge_quantile"].sel(basin="side", quantile=0.5).max()
    return float(flood + record["discharge"].sel(basin="side", time=DAYS).max()) / 2


@pytest.fixture
def publish(model, record, storm, alarm, tmp_path):
    def run(day, weather=storm, given=record, **keys):
        today = weather.sel(issue_time=[DAYS[day]])
        warnings = {"thresholds": {"Alarm": {"flow": alarm, "basin": "side"}, "Top": 9e4}}
        return model.publish(given.sel(time=slice(DAYS[day])), tmp_path, today, warnings=warnings, **keys)

    return run


def with_rain(weather, factor):
    return weather.assign(precipitation=weather["precipitation"].copy(data=weather["precipitation"].values * factor))


def told(folder):
    content = json.loads((folder / "changes.json").read_text())
    changes = [each["change"] for each in content["changes"]]
    return changes, [(each["threshold"], each["held_because"]) for each in content["standing"]]


@pytest.mark.parametrize(
    ("factor", "reason"),
    [
        (0.001, "the weather forecast has 0 mm of rain where an earlier one had 90 mm"),
        ([[1], [1], [np.nan]], None),
        ([[np.nan], [np.nan], [0]], "the weather forecast has no values where an earlier one had 90 mm of rain"),
    ],
    ids=["in metres", "holes after the storm", "holes in the storm"],
)
def test_a_storm_that_vanishes_from_the_weather_forecast_holds_the_warning(publish, storm, tmp_path, factor, reason):
    publish(0)
    assert told(tmp_path) == (["new"], [("Alarm", None)])
    notes = publish(1, with_rain(storm, np.array(factor))).attrs["notes"]
    assert ("where an earlier one had" in notes) == (reason is not None)
    if reason is not None:
        assert told(tmp_path) == ([], [("Alarm", reason)])
        page = (tmp_path / "bulletin.html").read_text()
        assert "Warnings in 1 of" in page
        assert "Alarm still stands" in page
        last = schemas.cap(max((tmp_path / "alerts").glob("*.xml")))
        assert (last.findtext("msgType"), last.findtext("info/headline")) == ("Update", "Side: Alarm still stands")
        row = pd.read_csv(tmp_path / "warnings.csv").query("basin == 'side' and threshold == 'Alarm'").iloc[0]
        assert (row["warn"], row["warned_because"]) == (True, reason)


def test_a_lasting_fault_of_the_weather_holds_the_warning_until_the_storms_days_are_over(publish, storm, tmp_path):
    publish(0)
    found = []
    for day in (1, 2, 3):
        publish(day, with_rain(storm, 1 / 25.4))
        found.append(told(tmp_path))
    assert [changes for changes, _ in found] == [[], [], ["ended"]]
    assert found[1][1] == [("Alarm", "the weather forecast has 4 mm of rain where an earlier one had 47 mm")]


@pytest.mark.parametrize(
    ("factor", "reason"), [(1e-3, "the gauge's last reading is flagged"), (np.nan, "the gauge has stopped reporting")]
)
def test_a_failed_gauge_holds_a_warning_for_two_days_at_most(publish, record, storm, tmp_path, factor, reason):
    given = record.copy(deep=True)
    given["discharge"].loc[{"basin": "side", "time": slice(DAYS[0], None)}] *= factor
    given["precipitation"].loc[{"time": DAYS}] = given["precipitation"].sel(time=DAYS).clip(min=5)
    publish(0, given=given)
    found = []
    for day in (1, 2, 3):
        publish(day, with_rain(storm, 0.12), given)
        found.append(told(tmp_path))
    assert found == [([], [("Alarm", reason)])] * 2 + [(["ended"], [])]
    assert schemas.cap(max((tmp_path / "alerts").glob("*.xml"))).findtext("info/responseType") == "Monitor"


def test_a_gauge_that_reports_a_day_late_holds_no_warning(publish, record, storm, tmp_path):
    for day, factor in ((0, 1), (1, 0.12)):
        given = record.copy(deep=True)
        given["discharge"].loc[{"time": DAYS[day]}] = np.nan
        given["precipitation"].loc[{"time": DAYS[1]}] = 5
        publish(day, with_rain(storm, factor), given)
    assert told(tmp_path) == (["ended"], [])


def test_the_most_severe_low_flow_warning_is_passed_on(model, record, tmp_path):
    thresholds = {"Low": {"flow": 2e4, "kind": "low"}, "Very low": {"flow": 1e4, "kind": "low"}}
    model.publish(record.sel(time=slice(DAYS[0])), tmp_path, warnings={"thresholds": thresholds})
    assert {threshold for threshold, _ in told(tmp_path)[1]} == {"Very low"}


def test_a_station_that_repeats_its_flow_and_misses_the_storm_is_named(publish, record):
    given = record.copy(deep=True)
    given["precipitation"].loc[{"time": DAYS[1]}] = 0
    given["discharge"].loc[{"basin": "side", "time": DAYS[1]}] = given["discharge"].sel(basin="side", time=DAYS[0])
    publish(0)
    suspect = json.loads(publish(1, given=given).attrs["suspect_inputs"])
    assert list(suspect) == ["side"]
    assert "0 mm of rain are reported where 45 mm were forecast" in suspect["side"]


def test_a_repeated_run_keeps_the_overrides_and_a_later_run_those_that_last(publish, tmp_path):
    entries = [SIGNED | {"issue_time": DAYS[0], "shift": 5}, SIGNED | {"issue_time": DAYS[0], "raise": "Top"}]
    own, changed = publish(0), publish(0, overrides=entries)
    messages = sorted((tmp_path / "alerts").glob("*.xml"))
    np.testing.assert_array_equal(publish(0)["discharge_quantile"], changed["discharge_quantile"])
    assert sorted((tmp_path / "alerts").glob("*.xml")) == messages
    with pytest.raises(InputError, match="its shift is in m3/s"):
        publish(0, units="mm/d")

    scenario = publish(0, scenario={"name": "same", "rain_added": 1e-6})
    assert "a scenario leaves out the forecaster's changes" in scenario.attrs["notes"]
    np.testing.assert_allclose(scenario["discharge_quantile"], own["discharge_quantile"], rtol=1e-4)
    assert "overrides" not in publish(1).attrs
    publish(1, overrides=[entries[0] | {"until": DAYS[2]}])
    assert "overrides" in publish(2).attrs
    assert "overrides" not in publish(2, overrides=[]).attrs


def test_a_withdrawal_is_no_all_clear(publish, tmp_path):
    publish(0)
    publish(0, overrides=[SIGNED | {"issue_time": DAYS[0], "withdraw": "Alarm"}])
    last = schemas.cap(max((tmp_path / "alerts").glob("*.xml")))
    assert (last.findtext("msgType"), last.findtext("info/responseType")) == ("Cancel", "Monitor")
    assert last.findtext("info/headline") == "Side: Alarm is withdrawn by the forecaster"
    assert "Warning withdrawn" in (tmp_path / "bulletin.html").read_text()


def test_an_unusual_factor_gets_a_caution(publish):
    with pytest.warns(InputWarning, match="the factor 13 is unusually far from 1"):
        publish(0, overrides=[SIGNED | {"issue_time": DAYS[0], "factor": 13}])


def after_a_storm(record, flows):
    """The record in which the forecast storm has come, and `side` reads `flows` from the second day on."""
    given = record.copy(deep=True)
    given["precipitation"].loc[{"time": DAYS[1]}] = 45
    given["precipitation"].loc[{"time": DAYS[2:]}] = 5
    given["discharge"].loc[{"basin": "side", "time": DAYS[1 : 1 + len(flows)]}] = flows
    return given


def test_a_gauge_that_goes_silent_in_the_storm_holds_the_warning_at_once(publish, record, storm, tmp_path):
    publish(0)
    publish(1, with_rain(storm, 0.12), after_a_storm(record, [np.nan]))
    assert told(tmp_path) == ([], [("Alarm", "45 mm of rain have fallen since the gauge's last reading")])


@pytest.mark.parametrize("does_rise", [False, True])
def test_a_gauge_that_ignores_the_storm_holds_the_warning(publish, record, storm, tmp_path, does_rise):
    expected = float(publish(0)["discharge_quantile"].sel(basin="side", quantile=0.5)[0, 0])
    before = float(record["discharge"].sel(basin="side", time=DAYS[0]))
    publish(1, with_rain(storm, 0.12), after_a_storm(record, [expected if does_rise else 0.97 * before]))
    reason = "45 mm of rain have fallen, but the gauge does not show the rise that was forecast"
    assert told(tmp_path) == ((["ended"], []) if does_rise else ([], [("Alarm", reason)]))


def test_a_message_says_that_the_river_is_already_above_a_milder_threshold(model, record, storm, alarm, tmp_path):
    now = float(record["discharge"].sel(basin="side", time=DAYS[0]))
    thresholds = {"Watch": {"flow": now / 2, "basin": "side"}, "Alarm": {"flow": alarm, "basin": "side"}, "Top": 9e4}
    today = storm.sel(issue_time=DAYS[:1])
    model.publish(record.sel(time=slice(DAYS[0])), tmp_path, today, warnings={"thresholds": thresholds})
    (warning,) = json.loads((tmp_path / "changes.json").read_text())["standing"]
    assert (warning["threshold"], warning["gauge_above"]) == ("Alarm", "Watch")
    message = schemas.cap(tmp_path / warning["message"])
    assert message.findtext("info/headline").endswith("the gauge already reads above Watch")
    assert message.findtext("info/urgency") == "Immediate"


def test_the_newest_days_alone_are_refused_if_the_state_is_lost(publish, record, tmp_path):
    publish(0)
    (tmp_path / "state.pt").unlink()
    newest = record.sel(time=slice(DAYS[0], None))
    with pytest.raises(InputError, match=r"no state\.pt.*give the whole record once"):
        publish(1, given=newest)
    publish(1)
    assert "less than 180 days" not in publish(2, given=newest).attrs["notes"]


def test_an_empty_weather_file_names_the_way_to_a_forecast(model, publish, record, tmp_path):
    publish(0)
    (tmp_path / "empty.csv").touch()
    newest = record.sel(time=DAYS[:2])
    with pytest.raises(InputError, match=r"empty\.csv.*leave out weather\.path"):
        model.publish(newest, tmp_path, tmp_path / "empty.csv")
    assert "look at the gauges" in (tmp_path / "bulletin.html").read_text()
    assert model.publish(newest, tmp_path).attrs["weather"] == "climatology"

import html
import re

import numpy as np
import pandas as pd
import pytest

from hydroprob import advice
from hydroprob.errors import InputError
from hydroprob.report import write_bulletin
from tests.browser import PHONE, fits, printed_pages

FLOOD = np.outer([20, 60, 300, 150, 60, 40, 30, 25, 20, 20], np.linspace(0.8, 1.2, 11))


@pytest.fixture
def bulletin(tmp_path):
    def write(*inputs, **options):
        write_bulletin(*inputs, tmp_path / "bulletin.html", **options)
        return (tmp_path / "bulletin.html").read_text("utf-8")

    return write


def text(page):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page.partition("<body>")[2])).split())


def test_state_then_chart_then_table(bulletin, make_forecasts, make_record, ten_years):
    forecast = make_forecasts(FLOOD).assign_attrs(weather="observed", notes="The gauge is dead.\nAnother note.")
    page = bulletin(forecast, make_record(ten_years), warnings={"thresholds": {"alert": 50, "alarm": 310}})
    assert page.index("alarm, ") < page.index("<svg") < page.index("<table")
    for said in (
        "Issued Saturday 2 January 2010, 00:00",
        "45 % chance of exceeding 310 m³/s within 10 days; if so, first on Mon 4 Jan.",
        "About 300 m³/s on Mon 4 Jan. Of the possible hydrographs, 100 % have this peak",
        "perfect weather forecast",
        "The gauge is dead.",
        "Mon 4 Jan 300 246–354 >99 45",
    ):
        assert said in text(page)
    assert "No thresholds were given" not in page


def test_default_thresholds_are_owned_up_to_and_the_future_is_not_shown(
    bulletin, make_forecasts, make_record, ten_years
):
    forecast = make_forecasts(FLOOD).assign_attrs(weather="climatology")
    page = bulletin(forecast, make_record(ten_years))
    assert "No thresholds were given, so these come from the record of 2000-01-01 to 2010-01-01" in page
    assert "climatological weather" in page
    assert bulletin(forecast, make_record(np.r_[ten_years, [900] * 20])) == page


def test_the_most_urgent_come_first(bulletin, make_forecasts):
    sizes = {"calm": 0.1, "dry": 0.001, "alert": 0.5, "missing": np.nan, "alarm": 2}
    forecast = make_forecasts([[FLOOD * size] for size in sizes.values()], basins=sizes)
    thresholds = {"a": 100, "b": 400, "c": {"flow": 1, "kind": "low"}}
    page = bulletin(forecast, None, warnings={"thresholds": thresholds})
    assert re.findall("<h2>(.*)</h2>", page) == ["alarm", "alert", "missing", "dry", "calm"]
    assert "Warnings in 3 of 5 basins" in page


@pytest.mark.parametrize(("latest", "ahead", "is_said"), [(500, 0.1, True), (50, 0.1, False), (500, 5, False)])
def test_a_gauge_above_a_threshold_is_a_headline_unless_a_warning_says_as_much(
    bulletin, make_forecasts, latest, ahead, is_said
):
    forecast = make_forecasts(FLOOD * ahead)
    days = pd.date_range(end=forecast["issue_time"].values[0], periods=3)
    record = pd.DataFrame({"date": days, "basin": "river", "flow (m3/s)": [40, 45, latest]})
    page = bulletin(forecast, record, warnings={"thresholds": {"alert": 100, "alarm": 400}})
    assert ("<strong>The gauge reads above alarm</strong>" in page) == is_said


def test_users_text_stays_text(bulletin, make_forecasts):
    name = "<script>$\\x$"
    forecast = make_forecasts(FLOOD, basins=[name]).assign_attrs(weather=name)
    page = bulletin(forecast, None, warnings={"path": pd.DataFrame({"name": [name], "flow": [100]})}, notes=[name])
    assert "<script" not in page
    assert f"{name}, " in text(page)
    assert f"{name}, 100" in text(page)


@pytest.mark.parametrize("flow", [np.zeros((10, 3)), FLOOD[:1], FLOOD[:, :1]])
def test_plain_forecasts_without_thresholds_claim_no_safety(bulletin, make_forecasts, flow):
    page = bulletin(make_forecasts(flow), None)
    assert "No thresholds" in page
    assert "No warning" not in page


def test_quantiles_alone_give_a_lower_bound(bulletin, make_forecasts):
    forecast = make_forecasts(FLOOD[:, ::5]).rename(discharge="discharge_quantile", member="quantile")
    page = bulletin(forecast.assign_coords(quantile=[0.1, 0.5, 0.9]), None, warnings={"thresholds": {"alert": 300}})
    assert "At least 50 % chance" in page


def test_an_archive_is_refused(bulletin, make_forecasts):
    with pytest.raises(InputError, match="one issue time"):
        bulletin(make_forecasts([FLOOD, FLOOD]), None)


def test_it_fits_a_phone_and_one_printed_page(bulletin, make_forecasts, make_record, ten_years, tab):
    hourly = make_forecasts(np.tile(FLOOD.repeat(6, 0), (2, 1)), step_hours=1, start="2001-06-01")
    record = make_record(np.resize(ten_years, 14000), step_hours=1)
    pages = [
        bulletin(hourly.assign_attrs(weather="observed"), record),
        bulletin(make_forecasts(FLOOD), make_record(ten_years)),
    ]
    for page in pages:
        tab.set_content(page)
        assert fits(tab, PHONE)
        assert printed_pages(tab) == 1


def test_missing_leads_and_a_river_already_high_are_said(bulletin, make_forecasts, make_record):
    forecast = make_forecasts(np.where(np.arange(10)[:, None] < 7, FLOOD / 10, np.nan))
    page = bulletin(forecast, make_record([90, np.nan], start="2009-12-31"), warnings={"thresholds": {"alert": 50}})
    assert "3 of the 10 steps have no forecast" in page
    assert "90 m³/s on Thu 31 Dec 2009, which is above alert" in page


def test_the_most_severe_of_the_likely_floods_leads(bulletin, make_forecasts):
    page = bulletin(make_forecasts(FLOOD), None, warnings={"thresholds": {"two": 200, "ten": 315}})
    assert re.findall("<strong>(.*?)</strong>", page) == [
        "two, very likely",
        "ten, possible",
    ]
    assert "36 % chance of exceeding 315" in text(page)
    assert 'class="state orange"' in page
    assert 'class="state red"' in bulletin(make_forecasts(2 * FLOOD), None, warnings={"thresholds": {"ten": 315}})


def test_every_caution_stands_above_the_chart_and_every_source_is_credited(bulletin, make_forecasts):
    notes = [f"Caution {n}." for n in range(9)] + ["This is a perfect weather forecast."]
    credits = ["Weather: a service.", "Flow: an agency."]
    attrs = {"notes": "\n".join(notes), "credits": "\n".join(credits), "weather": "observed"}
    page = bulletin(make_forecasts(FLOOD).assign_attrs(attrs), None)
    assert all(page.index(note) < page.index("<svg") for note in notes)
    assert "<details" not in page
    assert page.count("perfect weather") == 1
    assert all(credit in page.partition("<footer>")[2] for credit in credits)


def test_rain_hangs_above_and_the_forecast_joins_the_observations(bulletin, make_forecasts, make_record, ten_years):
    rain, melt = (np.zeros((1, 1, 10)) for _ in range(2))
    rain[..., 1], melt[..., 1] = 30, 20
    axes = ("basin", "issue_time", "lead_time")
    page = bulletin(
        make_forecasts(FLOOD).assign(precipitation=(axes, rain), snowmelt=(axes, melt)), make_record(ten_years)
    )
    paths = dict(re.findall(r'<path class="(\w+)" d="([^"]*)"', page))
    assert re.fullmatch(r"M[\d.]+ 0h[\d.]+V60h-[\d.]+z", paths["rain"])
    assert re.fullmatch(r"M[\d.]+ 60h[\d.]+V100h-[\d.]+z", paths["melt"])
    assert paths["observed"].removesuffix("h0").split("L")[-1] == paths["median"][1:].split("L")[0]


def test_a_recession_has_no_peak_box(bulletin, make_forecasts, make_record, ten_years):
    noise = np.random.default_rng(0).lognormal(0, 0.25, (10, 30))
    record = make_record(np.r_[ten_years[:-1], 100])
    assert "★" not in bulletin(make_forecasts(80 * 0.8 ** np.arange(10)[:, None] * noise), record)
    assert "★" in bulletin(make_forecasts(FLOOD), record)


def test_the_last_runs_and_the_track_record_know_nothing_later(bulletin, make_forecasts, make_record):
    flow = np.tile([8.0, 11, 14], (60, 2, 1))
    flow[47], flow[48], flow[49], flow[50:] = [8, 11, 30], [8, 30, 30], 30, 90
    record = make_record(np.r_[np.full(50, 10), np.full(20, 500)], start="2010-01-01")
    page = text(bulletin(make_forecasts(flow), record, warnings={"thresholds": {"alert": 20}}, issue_time="2010-02-19"))
    assert "16 Feb 17 Feb 18 Feb 19 Feb 20 Feb alert <1 <1 33 67 >99" in page
    assert "In 49 forecasts since January 2010, 1 day ahead the 90 % range held 98 %" in page
    assert f"off by {(48 * 1 + 20) / 49:.3g} m³/s" in page


def test_volumes_are_shown(bulletin, make_forecasts):
    case = ("basin", "issue_time", "window")
    forecast = make_forecasts(FLOOD).assign(
        volume_quantile=((*case, "quantile"), [[[[20, 33.5, 50], [400, 520, 700]]]], {"units": "hm3"}),
        volume_threshold=("window", [np.nan, 600]),
        volume_probability=(case, [[[np.nan, 0.27]]]),
        window_start=(case[1:], np.array([["2010-01-02", "2010-04-01"]], "M8[ns]")),
        window_end=(case[1:], np.array([["2010-01-04", "2010-07-31"]], "M8[ns]")),
    )
    page = text(bulletin(forecast.assign_coords(window=["next 3 days", "spring"], quantile=[0.05, 0.5, 0.95]), None))
    assert "Volumes, in hm³" in page
    assert "next 3 days 2 Jan to 4 Jan 33.5 20–50 spring 1 Apr to 31 Jul 520 400–700 27 % above 600" in page


def test_a_threshold_from_a_record_that_grows_keeps_its_history(bulletin, make_forecasts, make_record, ten_years):
    forecast, record = make_forecasts(FLOOD), make_record(ten_years)
    today = advice.warnings(forecast, record).summary

    def earlier_chances(moved):
        before = today.assign(issue_time=today["issue_time"] - np.timedelta64(1, "D"), probability=0.77)
        return text(bulletin(forecast, record, earlier=before.assign(flow=moved * today["flow"]))).count("flow 77 ")

    assert (earlier_chances(1.005), earlier_chances(1.2)) == (2, 0)

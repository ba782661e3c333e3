"""With a fault in the record, the forecast stays near the clean one or widens to hold it, and names the fault."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from hydroprob import InputError, read_record
from hydroprob.data import synthetic
from hydroprob.data.quality import control, flags, gaps
from hydroprob.data.quality.flow import find_spells
from hydroprob.data.quality.gauge import Gauge
from hydroprob.data.quality.windows import trailing_max
from hydroprob.errors import InputWarning

DAY = "2007-06-10"  # the peak of a small flood, the day after 21 mm of rain


def with_fault(record, name, first, last, change):
    faulty, days = record.copy(deep=True), {"time": slice(first, last)}
    faulty[name].loc[days] = change(faulty[name].loc[days].values)
    return faulty


def quantiles(forecast):
    return forecast["discharge_quantile"].values[0, 0]


def assert_same(one, other):
    np.testing.assert_allclose(one["discharge_quantile"], other["discharge_quantile"], rtol=2e-4)


FAULTS = {
    "spike": ("discharge", DAY, DAY, lambda flow: 100 * flow, "far above"),
    "zero": ("discharge", DAY, DAY, lambda flow: 0, "far below"),
    "cubic feet": ("discharge", "2007-05-01", None, lambda flow: 35.3 * flow, "unit had changed"),
    "thousandths": ("discharge", "2007-05-01", None, lambda flow: flow / 1000, "unit had changed"),
    "stuck": ("discharge", "2007-05-20", None, lambda flow: flow[0, 0], "repeated itself from 2007-05-21"),
    "rain": ("precipitation", DAY, DAY, lambda rain: 999, "precipitation of 999 mm/d on 2007-06-10"),
    "fahrenheit": ("temperature", "2007-06-09", DAY, lambda degrees: 55, "temperature from 2007-06-09"),
    "no temperature": ("temperature", DAY, DAY, lambda degrees: np.nan, "temperature on 2007-06-10 is missing"),
    "no rain": ("precipitation", "2007-06-09", "2007-06-09", lambda rain: np.nan, "filled from climatology"),
}


@pytest.fixture(scope="module")
def clean(desk, river):
    forecast = desk.forecast(river, DAY)
    assert not forecast.attrs["notes"]
    return quantiles(forecast)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_and_does_no_harm_on_the_day_or_in_a_hindcast(desk, river, clean, fault):
    faulty = with_fault(river, *FAULTS[fault][:4])
    forecast = desk.forecast(faulty.sel(time=slice(DAY)))
    assert FAULTS[fault][4] in forecast.attrs["notes"]
    lower, median, upper = quantiles(forecast).T
    if FAULTS[fault][2] is None:  # the gauge has been of no use for weeks
        dead = with_fault(river, *FAULTS[fault][:3], lambda flow: np.nan)
        np.testing.assert_allclose(median, quantiles(desk.forecast(dead, DAY))[:, 1], rtol=0.1)
    else:
        assert ((lower < clean[:, 1]) & (clean[:, 1] < upper) & (median < 1.6 * clean[:, 1])).all()
    hindcast = desk.hindcast(faulty, ["2007-06-05", "2007-06-20"], "climatology")
    assert_same(hindcast.sel(issue_time=[DAY]), forecast)
    assert FAULTS[fault][4] in hindcast.attrs["notes"]


def test_the_user_can_overrule_a_doubt_and_the_state_remembers_it(desk, river, clean, tmp_path):
    faulty, state = with_fault(river, *FAULTS["spike"][:4]), tmp_path / "state.pt"
    unchecked = desk.forecast(faulty, DAY, checks=False)
    assert quantiles(unchecked)[0, 1] > 5 * clean[0, 1]
    assert_same(desk.forecast(faulty, DAY, state=state, trust=[f"synthetic@{DAY}"]), unchecked)
    assert_same(desk.forecast(faulty.sel(time=[DAY]), state=state), unchecked)
    with pytest.raises(InputError, match="has no basin thur"):
        desk.forecast(faulty, DAY, trust=[f"thur@{DAY}"])
    with pytest.raises(InputError, match="not a date"):
        desk.forecast(faulty, DAY, trust=["yesterday"])


def test_later_values_clear_a_flood_that_the_rain_gauge_missed(desk, river):
    flood = with_fault(river, "discharge", "2007-09-12", "2007-09-17", lambda flow: flow + 70 * 0.5 ** np.arange(6))
    assert "flagged" in desk.forecast(flood, "2007-09-12").attrs["notes"]
    assert "flagged" not in desk.forecast(flood, "2007-09-16").attrs["notes"]
    assert not control.flag_record(flood)


@pytest.mark.parametrize(
    ("rain", "peak", "kind"),
    [(8, 70, "suspect"), (80, 130, "suspect"), (0, 14, "unlikely"), (0, 20, "high"), (8, 400, "high")],
)
def test_a_record_flood_whose_rain_is_booked_to_the_next_day_is_kept_or_cleared(rain, peak, kind):
    flow = np.r_[0.5 + 0.01 * np.sin(np.arange(40)), peak, 17, 6]
    rain, simulated = np.r_[np.zeros(40), rain, 110, 0], np.r_[np.full(41, 0.5), 15, 8]
    gauge = Gauge(flow, simulated, rain, rain, np.full(43, 20.0), 24, mean_depth=1.5, lowest=0.05, highest=30)
    (spell,) = find_spells(gauge, np.zeros(43, bool))
    assert (spell.kind, spell.first, spell.stop, spell.cleared) == (kind, 40, 41, peak == 20)


def spells_of(flow, simulated, rain=0.0, mean_depth=1.5):
    simulated, rain = (np.zeros(len(flow)) + each for each in (simulated, rain))
    gauge = Gauge(flow, simulated, rain, rain, np.full(len(flow), 20.0), 24, mean_depth, lowest=0.02, highest=30)
    return [(each.kind, each.first, each.stop) for each in find_spells(gauge, np.zeros(len(flow), bool))]


@pytest.mark.parametrize(("rain", "third_day"), [(0, ("high", 42, 50)), (20, ("suspect", 42, 43))])
def test_a_low_flow_in_cubic_feet_is_left_out_once_it_has_lasted_without_the_rain_for_it(rain, third_day):
    flow = 0.03 + 0.001 * np.sin(np.arange(60))
    flow[40:50] *= 35.3
    found = spells_of(flow, 0.03, rain * np.isin(np.arange(60), [40, 41, 42]))
    assert found[:3] == [("suspect", 40, 41), ("suspect", 41, 42), third_day]
    assert found[-1][2] == 50


def test_a_river_that_falls_back_to_the_model_after_a_release_is_soon_believed():
    flow = np.r_[np.full(40, 3.0), np.full(60, 0.03)] * (1 + 0.02 * np.sin(np.arange(100)))
    ((kind, first, stop),) = (each for each in spells_of(flow, 0.03) if each[1] >= 40)
    assert (kind, first) == ("low", 40)
    assert stop <= 45


@pytest.mark.parametrize(("model_falls_to", "found"), [(1.0, [("low", 40, 41)]), (0.3, [])])
def test_a_tenfold_drop_on_a_rising_river_is_doubted_unless_the_model_falls_too(model_falls_to, found):
    flow = np.linspace(0.5, 2.0, 41) ** 3
    simulated = 0.4 * flow
    flow[40], simulated[40] = flow[40] / 10, simulated[40] * model_falls_to
    assert spells_of(flow, simulated) == found


def test_a_gauge_that_stuck_last_month_is_found_within_days_when_it_sticks_again():
    flow = 1 + 0.5 * np.sin(np.arange(150) / 5)
    flow[70:100], flow[110:140] = flow[70], flow[110]
    (_, first, _), (kind, second, stop) = spells_of(flow, 1.0)
    assert (kind, stop) == ("stuck", 140)
    assert second - 110 <= first - 70 + 3


def test_a_flood_with_no_rain_widens_the_forecast_but_hardly_moves_it(desk, river):
    day = "2007-09-12"
    usual = quantiles(desk.forecast(river, day))[0]
    forecast = desk.forecast(with_fault(river, "discharge", day, day, lambda flow: 20 * flow), day)
    assert "both for a real flood and for a false reading" in forecast.attrs["notes"]
    assert usual[0] < quantiles(forecast)[0, 1] < usual[2] < quantiles(forecast)[0, 2] / 2


@pytest.mark.parametrize(("rain", "kinds"), [(0, ["suspect"]), (5, [])])
def test_a_model_that_runs_too_high_excuses_no_leap_in_dry_weather(rain, kinds):
    flow, rain = np.r_[np.linspace(0.5, 0.35, 40), 2.3], np.r_[np.zeros(40), rain]
    gauge = Gauge(flow, np.full(41, 0.5), rain, rain, np.full(41, 20.0), 24, mean_depth=1.5, lowest=0.05, highest=30)
    assert [spell.kind for spell in find_spells(gauge, np.zeros(41, bool))] == kinds


@pytest.mark.parametrize("river_answers", [DAY, "2007-06-11"])
def test_a_record_storm_is_believed_once_the_river_bears_it_out(desk, river, clean, river_answers):
    storm = with_fault(river, "precipitation", DAY, DAY, lambda rain: 250)
    flow = desk.hindcast(storm, [DAY, "2007-06-20"], checks=False)["simulated"].sel(time=slice(river_answers, None))
    storm = with_fault(storm, "discharge", river_answers, "2007-06-20", lambda _: flow.sel(time=slice("2007-06-20")))
    believed, judged = (desk.forecast(storm, "2007-06-11", checks=each) for each in (False, True))
    assert "flow" not in judged.attrs["notes"]
    assert quantiles(judged)[0, 2] > quantiles(believed)[0, 1] > clean[0, 2]


def test_unknown_rain_widens_the_forecast_and_the_gauge_tells_how_much_fell(desk, river):
    blank = with_fault(river, "precipitation", "2007-06-09", "2007-06-09", lambda rain: np.nan)
    known, unknown = (quantiles(desk.forecast(each, "2007-06-09"))[0] for each in (river, blank))
    dry = quantiles(desk.forecast(with_fault(blank, "precipitation", "2007-06-09", None, lambda _: 0), "2007-06-09"))[0]
    assert unknown[2] - unknown[0] > 1.2 * (dry[2] - dry[0])
    assert unknown[2] > known[1] > dry[1]
    assert unknown[1] > dry[1]


def test_one_row_behaves_as_the_whole_record_and_a_skipped_day_keeps_its_rain(desk, river, tmp_path):
    blank, state = with_fault(river, "precipitation", DAY, DAY, lambda rain: np.nan), tmp_path / "state.pt"
    desk.forecast(river, "2007-06-09", state=state)
    one_row, whole = desk.forecast(blank.sel(time=[DAY]), state=state), desk.forecast(blank, DAY)
    assert_same(one_row, whole)
    assert one_row.attrs["notes"] == whole.attrs["notes"]
    corrected = river.sel(time=["2007-06-07", "2007-06-08", DAY, "2007-06-11"])
    mended = desk.forecast(corrected, state=state)
    assert_same(mended, desk.forecast(river, "2007-06-11"))
    assert not mended.attrs["notes"]


def test_one_basins_fault_does_not_stop_the_others(regional_desk, tmp_path):
    rivers, state = synthetic.river(years=8, basins=2).sel(time=slice("2006", DAY)), tmp_path / "state.pt"
    broken = rivers.copy(deep=True)
    broken["precipitation"][0, -6:] = np.nan
    clean, forecast = regional_desk.forecast(rivers), regional_desk.forecast(broken, state=state)
    assert_same(forecast, clean.isel(basin=[1]))
    assert forecast.attrs["failed_basins"] == "synthetic-1"
    assert forecast.attrs["notes"].startswith("Basin synthetic-1: there is no forecast")
    assert_same(regional_desk.forecast(rivers.isel(basin=[0], time=slice(-6, None)), state=state), clean)


@pytest.mark.parametrize("fault", list(FAULTS)[:7])
def test_a_record_is_checked_without_a_model_too(fault):
    name, first, last, change, _ = FAULTS[fault]
    river = synthetic.river(years=8)
    faulty = with_fault(river, name, first, last or "2007-06-30", change)
    with pytest.warns(InputWarning, match="leave such values out"):
        screened, _ = control.check_record(faulty)
    left_out = screened[name].isnull()
    assert left_out.sel(time=DAY).all()
    assert not (left_out & (faulty[name] == river[name])).any()


def test_gaps_are_filled_by_the_stated_rule():
    def record(values, step_hours):
        time, series = pd.date_range("2001", periods=len(values), freq=f"{step_hours}h"), (("basin", "time"), [values])
        return xr.Dataset({"precipitation": series, "temperature": series}, {"time": time}, {"step_hours": step_hours})

    gap = np.nan
    daily = record([gap, 1, gap, 2, gap, gap, gap, gap, 6], 24)
    with pytest.warns(InputWarning, match="filled: 4 of precipitation.*left missing.*1 of precipitation"):
        xr.testing.assert_equal(gaps.announced(daily, 72), daily)
    np.testing.assert_array_equal(gaps.filled(daily)["precipitation"], [[gap, 1, 3, 2, 3, 3, 3, gap, 6]])
    np.testing.assert_array_equal(gaps.filled(daily)["temperature"], [[gap, 1, 1, 2, 2, 2, 2, gap, 6]])
    np.testing.assert_array_equal(
        gaps.filled(record([1, 9, gap, gap, gap, 5], 12))["temperature"], [[1, 9, 1, 9, 1, 5]]
    )


def test_real_rivers_are_seldom_doubted_and_keep_their_floods(shared_data):
    record = read_record(shared_data / "camels-ch")
    flow, kept = record["discharge"], flags.remove_flagged(record, control.flag_record(record))["discharge"]
    assert kept.count() > 0.999 * flow.count()
    xr.testing.assert_equal(kept.groupby("time.year").max(), flow.groupby("time.year").max())


@pytest.mark.parametrize("steps", [1, 2, 3, 7, 16, 120, 500])
def test_the_trailing_maximum_equals_that_of_pandas(steps):
    random = np.random.default_rng(0)
    values = np.where(random.random(300) < 0.3, np.nan, random.normal(size=300))
    np.testing.assert_array_equal(trailing_max(values, steps), pd.Series(values).rolling(steps, min_periods=1).max())

"""Sums, signs, stamps and zones: what would be read wrongly and silently if a source's conventions were ignored."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from hydroprob import io
from hydroprob.errors import InputError, InputWarning
from hydroprob.io.amounts import SINCE_START, Totals
from tests.io.agencies import OPEN_METEO

pytestmark = pytest.mark.filterwarnings("ignore::hydroprob.errors.InputWarning")

RAIN = np.random.default_rng(0).gamma(0.5, 1, 72).round(1)  # mm in each hour from 1 March 00:00
ENDS = pd.date_range("2021-03-01 01:00", periods=72, freq="h")


def ecmwf(times, **metres):
    variables = {name: ("valid_time", values, {"units": "m"}) for name, values in metres.items()}
    return xr.Dataset(variables, {"valid_time": times}, {"GRIB_centre": "ecmf"})


@pytest.mark.parametrize("sums", [RAIN, RAIN.reshape(3, 24).cumsum(1).ravel()], ids=["ERA5", "ERA5-Land"])
def test_reanalyses_give_the_rain_of_each_hour_and_day(sums):
    file = ecmwf(ENDS, tp=sums / 1000, pev=-sums / 5000)
    hourly, daily = io.read_record(file), io.read_record(file, step_hours=24)
    assert hourly["time"][0] == daily["time"][0] == np.datetime64("2021-03-01")
    np.testing.assert_allclose(hourly["precipitation"][0] / 24, RAIN, atol=1e-5)
    np.testing.assert_allclose(daily["pet"][0], RAIN.reshape(3, 24).sum(1) / 5, rtol=1e-5)


def test_every_sixth_hour_of_era5_is_no_sum_over_six():
    file = ecmwf(ENDS[5::6], tp=RAIN[5::6] / 1000)
    with pytest.raises(InputError, match=r"covers one hour.*data.units.precipitation=m/h"):
        io.read_record(file)
    record = io.read_record(file, units={"precipitation": "m/h"})
    np.testing.assert_allclose(record["precipitation"][0], 24 * RAIN[5::6], rtol=1e-5)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.lists(st.integers(0, 50), min_size=2, max_size=30),
    st.sampled_from([1, 3]),
    st.sampled_from([6, 24, SINCE_START]),
)
def test_running_totals_give_back_their_amounts(amounts, step, period):
    totals, total = [], 0
    for n, amount in enumerate(amounts):
        total = amount + (total if n * step % period else 0)
        totals.append(float(total))
    ends = step * (1.0 + np.arange(len(amounts)))
    assert Totals(period).amounts(np.array(totals), ends, 0).tolist() == amounts


def test_the_buckets_of_gefs():
    amounts = RAIN[:32] + 0.3
    buckets = ("step", amounts.reshape(-1, 2).cumsum(1).ravel(), {"units": "kg m-2"})
    issued = ((), np.datetime64("2021-03-01", "ns"), {"standard_name": "forecast_reference_time"})
    weather = io.read_weather(
        xr.Dataset({"tp": buckets}, {"time": issued, "step": pd.to_timedelta(range(3, 97, 3), "h")})
    )
    np.testing.assert_allclose(weather["precipitation"].values.ravel(), amounts.reshape(4, 8).sum(1), rtol=1e-5)
    assert "every 6 h" in weather["precipitation"].attrs["timing"]


def test_open_meteo_ends_its_hours_in_the_zone_of_its_head(write):
    lines = [f"{time:%Y-%m-%dT%H:%M},{rain}" for time, rain in zip(ENDS, RAIN, strict=True)]
    record = io.read_record(write(OPEN_METEO.format(36000) + "|".join(["time,precipitation (mm)", *lines])))
    assert record["time"][0] == np.datetime64("2021-02-28T14")
    np.testing.assert_allclose(record["precipitation"][0] / 24, RAIN, rtol=1e-6)


def test_the_control_run_is_a_member(write):
    lines = [f"{time:%Y-%m-%dT%H:%M},1,2,3" for time in ENDS[:48]]
    header = "time,precipitation (mm),precipitation_member01 (mm),precipitation_member02 (mm)"
    weather = io.read_weather(write(OPEN_METEO.format(0) + "|".join([header, *lines])))
    np.testing.assert_allclose(weather["precipitation"], [[[[24, 48, 72]] * 2]])


@pytest.mark.parametrize(
    ("text", "water"),
    [
        ("date,rain (mm),snow (mm)|2021-03-01,1,0|2021-03-02,2,7", [1, 9]),
        ("date,rain (mm),snow (mm),precipitation (mm)|2021-03-01,1,0,1|2021-03-02,2,7,9", [1, 9]),
        (OPEN_METEO.format(0) + "time,rain_sum (mm),snowfall_sum (cm)|2021-03-01,1,0|2021-03-02,2,4.9", [1, 9]),
    ],
)
def test_snow_beside_rain(write, text, water):
    np.testing.assert_allclose(io.read_record(write(text))["precipitation"][0], water, rtol=1e-6)


@pytest.mark.parametrize(
    "text", ["date,P (mm)|2021-03-01,T|2021-03-02,2.5", "# STN,YYYYMMDD,RH|260,20210301,-1|260,20210302,25"]
)
def test_a_trace_of_rain_is_no_gap(write, text):
    np.testing.assert_allclose(io.read_record(write(text))["precipitation"][0], [0, 2.5])


def test_knmis_hours_end_at_their_number(write):
    record = io.read_record(write("# STN,YYYYMMDD,HH,DD,P,RH|260,20210301,1,270,10132,5|260,20210301,2,270,10130,10"))
    assert record["time"][0] == np.datetime64("2021-03-01T00")
    np.testing.assert_allclose(record["precipitation"][0] / 24, [0.5, 1])


def test_daily_pi_xml_outside_utc_meets_itself(hindcast, tmp_path):
    run = hindcast[["discharge"]].isel(basin=[0], issue_time=[0], member=[0]).assign_attrs(utc_offset_hours=-6)
    io.write_pi_xml(run, path := tmp_path / "run.xml")
    forecasts, record = io.match_basins(io.read_forecasts(path), io.read_record(path))
    np.testing.assert_array_equal(forecasts["issue_time"].values + forecasts["lead_time"].values, record["time"])
    assert "discharge" not in record
    np.testing.assert_allclose(record["simulated"][0], forecasts["discharge"].values.ravel())


def test_the_bounds_of_leads_and_the_valid_range():
    flow = ("lead", [1.0, 2, 5000], {"units": "m3 s-1", "valid_range": [0.0, 1000]})
    lead = ("lead", [12.0, 36, 60], {"units": "hours", "standard_name": "forecast_period", "bounds": "edges"})
    issued = ((), np.datetime64("2021-03-01", "ns"), {"standard_name": "forecast_reference_time"})
    edges = (("lead", "side"), [[0, 24], [24, 48], [48, 72]])
    forecasts = io.read_forecasts(xr.Dataset({"flow": flow, "edges": edges}, {"lead": lead, "time": issued}))
    assert forecasts["issue_time"] == np.datetime64("2021-02-28")
    assert forecasts["lead_time"].dt.days.values.tolist() == [1, 2, 3]
    np.testing.assert_array_equal(forecasts["discharge"].values.ravel(), [1, 2, np.nan])


def test_quartiles_do_not_displace_members(write):
    forecasts = io.read_forecasts(write("issue_time,lead_days,q25,q75,m1,m2,m3|2021-03-01,1,1,3,1,2,3"), units="cfs")
    assert list(forecasts) == ["discharge"]
    assert forecasts["discharge"].values.ravel().tolist() == [1, 2, 3]


def test_local_days_that_were_written_in_utc(write):
    days = pd.date_range("2021-03-20", periods=16, tz="Europe/Paris")
    flow = "|".join(f"{day.tz_convert('UTC').isoformat()},{day.day}" for day in days)
    rain = "|".join(f"{day.date()},{day.day}" for day in days)
    record = io.read_record([write(f"date,P (mm)|{rain}", "rain.csv"), write(f"time,Q (l/s)|{flow}")])
    np.testing.assert_array_equal(record["discharge"], record["precipitation"])


def hourly(count, blank=(), column="P (mm)"):
    values = np.where(np.isin(np.arange(count), blank), np.nan, 4)
    return pd.DataFrame({column: values}, pd.date_range("2021-03-01", periods=count, freq="h"))


def test_a_missing_hour_does_not_dry_a_day_and_an_unfinished_day_is_none():
    with pytest.warns(InputWarning) as caught:
        record = io.read_record(hourly(3 * 24 + 6, blank=[3, *range(30, 40)]), step_hours=24, fill_hours=0)
    np.testing.assert_array_equal(record["precipitation"], [[96, np.nan, 96]])
    for told in (record.attrs["notes"], " ".join(str(each.message) for each in caught)):
        assert "2021-03-01" in told
        assert "2021-03-04 is not over" in told


def test_sparser_readings_still_give_a_mean_of_flow():
    record = io.read_record(hourly(72, blank=[*range(0, 24, 2), *range(24, 36)], column="Q (l/s)"), step_hours=24)
    np.testing.assert_array_equal(record["discharge"], [[4, np.nan, 4]])

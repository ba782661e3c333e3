from xml.etree import ElementTree

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from hydroprob import io
from hydroprob.errors import InputError, InputWarning

HOUR = np.timedelta64(1, "h")
SERIES = (
    "<p:series><p:header><p:type>{kind}</p:type><p:locationId>A</p:locationId><p:parameterId>Q.sim</p:parameterId>"
    '<p:timeStep unit="hour" multiplier="6"/><p:startDate date="2001-01-01" time="06:00:00"/>'
    '<p:endDate date="2001-01-02" time="00:00:00"/><p:missVal>-1.0</p:missVal><p:units>m3/s</p:units></p:header>'
    "{events}</p:series>"
)


def pi(events="", kind="instantaneous", zone="<p:timeZone>3.5</p:timeZone>"):
    return f'<p:TimeSeries xmlns:p="x">{zone}{SERIES.format(kind=kind, events=events)}</p:TimeSeries>'


def timing(forecasts):
    leads = (forecasts["lead_time"].values / HOUR).tolist()
    return str(forecasts["issue_time"].values[0])[:16], leads, forecasts.attrs["step_hours"]


@pytest.mark.parametrize(("unit", "step_hours"), [("m3/s", 24), ("kcfs", 0), ("mm/d", 0.25)])
def test_netcdf_round_trip(hindcast, tmp_path, unit, step_hours):
    hindcast.attrs["step_hours"] = step_hours
    for name in set(hindcast) - {"snowpack"}:
        hindcast[name].attrs["units"] = unit
    io.write_forecasts(hindcast, tmp_path / "a.nc")
    back = io.read_forecasts(tmp_path / "a.nc")
    xr.testing.assert_equal(back, hindcast)
    assert (back.attrs["step_hours"], back.attrs["weather"], back["raw"].attrs["units"]) == (
        step_hours,
        "observed",
        unit,
    )
    xr.testing.assert_equal(io.read_forecasts(tmp_path / "a.nc", basins=["007"]), hindcast.isel(basin=[0]))


def test_netcdf_follows_cf_and_repeats_itself(hindcast, tmp_path):
    for name in ("a.nc", "b.nc"):
        io.write_forecasts(hindcast, tmp_path / name)
    assert (tmp_path / "a.nc").read_bytes() == (tmp_path / "b.nc").read_bytes()
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        reference, valid = file["reference_time"], file["valid_time"]
        assert reference.standard_name == "forecast_reference_time"
        assert str(netCDF4.num2date(reference[0], reference.units)) == "2001-01-14 00:00:00"
        assert str(netCDF4.num2date(valid[0, 1], valid.units)) == "2001-01-15 00:00:00"
        assert (file["discharge"].units, file["lead_time"].standard_name) == ("m3 s-1", "forecast_period")


def test_large_files_stay_on_disk(hindcast, tmp_path, monkeypatch):
    monkeypatch.setattr("hydroprob.io.forecast_netcdf._LAZY_VALUES", 10)
    io.write_forecasts(hindcast, tmp_path / "a.nc")
    back = io.read_forecasts(tmp_path / "a.nc")
    assert not back["discharge"].variable._in_memory
    xr.testing.assert_equal(back, hindcast)


def test_large_files_without_basins_stay_on_disk(hindcast, tmp_path, monkeypatch):
    monkeypatch.setattr("hydroprob.io.forecast_netcdf._LAZY_VALUES", 10)
    flow = hindcast["discharge"]
    flow.isel(basin=0, drop=True).T.to_netcdf(tmp_path / "a.nc")
    back = io.read_forecasts(tmp_path / "a.nc")["discharge"]
    assert not back.variable._in_memory
    np.testing.assert_array_equal(back[0, [2, 0], 1:, 3], flow[0, [2, 0], 1:, 3])
    np.testing.assert_array_equal(back, flow[:1])


def test_folder_is_an_archive(hindcast, tmp_path):
    wanted = hindcast[["discharge", "discharge_quantile"]]
    for n in range(3):
        (io.write_forecasts if n else io.write_pi_xml)(
            wanted.isel(issue_time=[n]), tmp_path / f"{9 - n}.{'nc' if n else 'xml'}"
        )
    xr.testing.assert_equal(io.read_forecasts(tmp_path), wanted)
    io.write_forecasts(
        wanted.assign(discharge=wanted["discharge"].copy(data=wanted["discharge"] + 1)), tmp_path / "x.nc"
    )
    with pytest.raises(InputError, match=r"x\.nc: another file"):
        io.read_forecasts(tmp_path)


@pytest.mark.parametrize(
    "times", [["issue_time", "lead_hours"], ["issue_time", "valid_time"], ["valid_time", "lead_hours"]]
)
@pytest.mark.parametrize("layout", ["members", "rows", "quantiles", "percentiles"])
def test_tables(hindcast, tmp_path, times, layout):
    name, axis = ("discharge", "member") if layout in ("members", "rows") else ("discharge_quantile", "quantile")
    table = hindcast[name].to_series().rename("flow (m3/s)")
    if layout != "rows":
        style = {"members": "member_{} (m3/s)", "quantiles": "q{} (m3/s)", "percentiles": "{:.0%} (m3/s)"}[layout]
        table = table.unstack(axis).rename(columns=style.format).assign(**{"observed (m3/s)": 1.0})
    table = table.reset_index()
    leads = table.pop("lead_time")
    table = table.assign(lead_hours=leads / HOUR, valid_time=table["issue_time"] + leads)
    io.write_csv(table.drop(columns=list({"issue_time", "lead_hours", "valid_time"} - set(times))), tmp_path / "f.csv")
    back = io.read_forecasts(tmp_path / "f.csv")
    xr.testing.assert_equal(back, hindcast[[name]])
    assert back.attrs["step_hours"] == 24


@pytest.mark.parametrize(
    ("stamps", "expected"),
    [
        ("end", ("2001-01-02T00:00", [24, 48], 24)),
        ("start", ("2001-01-02T00:00", [48, 72], 24)),
        ("instant", ("2001-01-03T00:00", [24, 48], 0)),
    ],
)
def test_reference_times(write, stamps, expected):
    path = write("reference_time,valid_time,Q (cfs)|2001-01-03,2001-01-04,1|2001-01-03,2001-01-05,2")
    assert timing(io.read_forecasts(path, stamps=stamps)) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("reference_time,valid_time,Q (cfs)|2001-01-03,2001-01-04,1", "forecasts.stamps"),
        ("date,lead_days,Q (cfs)|2001-01-03,1,1", "issue time or the valid time"),
        ("issue_time,lead,Q (cfs)|2001-01-03,1,1", "lead_hours or lead_days"),
        ("issue_time,lead_days,valid_time,Q (cfs)|2001-01-03,1,2001-01-05,1", "not the valid time"),
        ("date,day1,day2|2001-01-03,1,1|2001-01-04,1,1", "look like leads"),
        ("issue_time,lead_days,Q|2001-01-03,1,1", "forecasts.units"),
        ("issue_time,lead_days,Qobs (cfs)|2001-01-03,1,1", "forecasts.columns.discharge"),
        ("issue_time,lead_days,Q (cfs)|2001-01-03,1,1|2001-01-03,1,2", "line 3.*another value"),
        ("issue_time,lead_days,Q5 (cfs),Q95 (cfs)|2001-01-03,1,9,1", "not being exceeded"),
        ("issue_time,lead_days,m1 (cfs),m2 (l/s)|2001-01-03,1,9,1", "one unit"),
        (
            "issue_time,lead_days," + ",".join(f"m{n}" for n in range(10_001)) + "|2001-01-03,1" + ",1" * 10_001,
            "10,001 members",
        ),
    ],
    ids=lambda each: each[:40],
)
@pytest.mark.filterwarnings("ignore::hydroprob.errors.InputWarning")
def test_tables_that_are_refused(write, text, cause):
    with pytest.raises(InputError, match=cause):
        io.read_forecasts(write(text))


def test_the_observation_beside_a_forecast_is_not_taken(write):
    path = write("issue_time,lead_days,discharge (cfs),forecast (cfs)|2001-01-03,1,5,7")
    assert io.read_forecasts(path)["discharge"].item() == 7


def test_files_named_by_their_issue(write, tmp_path):
    for day in (3, 4):
        write(f"date,m1,m2|2001-01-0{day},1,2|2001-01-0{day + 1},3,4", f"run_2001010{day}.csv")
    with pytest.warns(InputWarning, match="1 more like this"):
        forecasts = io.read_forecasts(tmp_path, units="cfs")
    assert timing(forecasts) == ("2001-01-02T00:00", [24, 48], 24)


def test_hefs_ensemble(write):
    path = write(
        "GMT,A,A,B,B|,QINE,QINE,QINE,QINE|2019-04-04 12:00:00,0,0,0,0|2019-04-04 13:00:00,1,2,3,4", "2019040412_x.csv"
    )
    forecasts = io.read_forecasts(path)
    assert forecasts["discharge"].values.reshape(2, 2).tolist() == [[1, 2], [3, 4]]
    assert (*timing(forecasts), forecasts["discharge"].attrs["units"]) == ("2019-04-04T12:00", [1], 0, "kcfs")


def test_pi_xml_is_written_as_fews_means_it(hindcast, tmp_path):
    hindcast["discharge"][0, 0, 1, 0] = np.nan
    io.write_pi_xml(hindcast, tmp_path / "a.xml")
    zone, (header, first, second, *_), *_ = ElementTree.parse(tmp_path / "a.xml").getroot()
    fields = {each.tag.rpartition("}")[2]: each for each in header}
    assert " ".join(fields) == (
        "type locationId parameterId ensembleId ensembleMemberIndex timeStep startDate endDate forecastDate "
        "missVal units"
    )
    assert (zone.text, fields["type"].text, fields["forecastDate"].get("date")) == ("0.0", "mean", "2001-01-14")
    assert (first.get("date"), second.get("flag")) == ("2001-01-15", "9")
    xr.testing.assert_equal(io.read_forecasts(tmp_path / "a.xml"), hindcast[["discharge", "discharge_quantile"]])


def test_pi_xml_zone_flags_and_missing_values(write):
    cases = [("01", "12", 5, 0), ("01", "18", -1, 0), ("02", "00", 7, 9), ("02", "06", 8, 6)]
    events = "".join(
        '<p:event date="2001-01-{}" time="{}:00:00" value="{}" flag="{}"/>'.format(*each) for each in cases
    )
    with pytest.warns(InputWarning, match="1 value as unreliable"):
        forecasts = io.read_forecasts(write(pi(events), "a.xml"))
    assert timing(forecasts) == ("2001-01-01T02:30", [6, 12, 18, 24], 0)
    np.testing.assert_array_equal(forecasts["discharge"].values.ravel(), [5, np.nan, np.nan, np.nan])


def test_pi_xml_with_binary_values(write, tmp_path):
    path = write(pi(kind="mean", zone=""), "a.xml")
    with pytest.raises(InputError, match=r"a\.bin"):
        io.read_forecasts(path)
    np.array([1, 2, -1, 4], "<f4").tofile(tmp_path / "a.bin")
    with pytest.raises(InputError, match=r"forecasts\.timezone"):
        io.read_forecasts(path)
    assert timing(io.read_forecasts(path, timezone=0)) == ("2001-01-01T00:00", [6, 12, 18], 6)
    record = io.read_record(path, timezone=0)
    np.testing.assert_array_equal(record["simulated"], [[1, 2, np.nan, 4]])
    assert record["time"].values[0] == np.datetime64("2001-01-01")


@pytest.mark.parametrize("declared", ['"ha"', 'SYSTEM "other.txt"'])
def test_xml_entities_are_not_expanded(write, declared):
    with pytest.raises(InputError, match="entities"):
        io.read_forecasts(write(f"<!DOCTYPE x [<!ENTITY a {declared}>]>" + pi("&a;"), "a.xml"))


def test_match_basins(hindcast):
    record = xr.Dataset(coords={"basin": ["x", "7"]})
    with pytest.warns(InputWarning, match="lacks 1 basin"):
        forecasts, matched = io.match_basins(hindcast, record)
    assert forecasts["basin"].values.tolist() == matched["basin"].values.tolist() == ["7"]
    np.testing.assert_array_equal(forecasts["raw"][0], hindcast["raw"][0])
    bare = hindcast.isel(basin=0, drop=True)
    assert io.match_basins(bare, record.isel(basin=[0]))[0]["basin"].item() == "x"
    with pytest.raises(InputError, match="names no basin"):
        io.match_basins(bare, record)


def test_text_is_no_formula(tmp_path):
    io.write_csv(pd.DataFrame({"=a": ["=1+1", "@x", "-3", "ok"], "b": [-1.5, 2, 3, 4]}), tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().split() == ["'=a,b", "'=1+1,-1.5", "'@x,2.0", "-3,3.0", "ok,4.0"]

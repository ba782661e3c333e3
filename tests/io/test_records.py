import numpy as np
import pandas as pd
import pytest
import xarray as xr

from hydroprob import io
from hydroprob.data import limits, records
from hydroprob.data.quality import gaps
from hydroprob.errors import InputError, InputWarning
from hydroprob.io.tables import read_table

Q = "date,Q (m3/s)|"


def stamps(record):
    return [str(each)[:16] for each in record["time"].values]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,Q|2001-01-01,1|2001-01-02,2", "data.units.discharge"),
        ("date,Q_in|2001-01-01,1|2001-01-02,2", "data.units.discharge"),
        ("date,Q (buckets)|2001-01-01,1|2001-01-02,2", "'buckets' is not a known unit"),
        ("date,flow (cfs),discharge (l/s)|2001-01-01,1,2|2001-01-02,2,3", "data.columns.discharge"),
        (Q + "01/02/2001,1|02/02/2001,2", "date_order"),
        (Q + "13/02/2001,1|02/14/2001,2", "no day"),
        (Q + "2001-02-28,1|2001-02-29,2", "line 3.*no day"),
        (Q + "2001-01-01,1|2001-01-02,2,5", "line 3: 3 cells"),
        (Q + "2001-01-01,1|2001-01-01,2", "line 3.*another value"),
        (Q + "2001-01-01,1|,2|2001-01-03,2", "line 3"),
        (Q + "2001-01-01,1|2001-01-02,<0.1", "line 3.*data.missing"),
        (Q + '2001-01-01,1|2001-01-02,"2|2001-01-03,2|2001-01-04,2', "quotation"),
        (Q + "2001-01-01,1|2001-02-01,2|2001-03-01,2", "time step"),
        (Q + "|".join(f"{year}{month:02},1" for year in (2001, 2002) for month in range(1, 13)), "month"),
        (Q + "2001-01-01 00:00,1|2001-01-01 01:00,1|2001-01-01 02:00,1|2001-01-01 02:20,1", "off the usual step"),
        (Q + "2001-01-01 06:00,1", "step_hours"),
        ("date;Q (l/s)|2001-01-01;987|2001-01-02;1.234", "data.decimal"),
        ("date Q(l/s) T(K)|2001-01-01 1 280|2001-01-02 281|2001-01-03 1 280", "line 3: 2 cells"),
        ("date,T|" + "|".join(f"2001-01-0{day},28{day}" for day in range(1, 9)), "data.units.temperature"),
        ("date,PET (mm)|" + "|".join(f"2001-01-0{day},-1.{day}" for day in range(1, 9)), "sign"),
        ("2001-01-01,1|2001-01-02,2", "column2.*data.units.discharge"),
        (Q + ",l/s|2001-01-01,1|2001-01-02,2", "m3/s and l/s"),
        ("", "empty"),
    ],
)
@pytest.mark.filterwarnings("ignore::hydroprob.errors.InputWarning")
def test_what_is_ambiguous_or_wrong_is_refused(write, text, cause):
    with pytest.raises(InputError, match=f"river.csv.*{cause}"):
        io.read_record(write(text))


@pytest.mark.parametrize(
    ("text", "options", "flow"),
    [
        ("date;Q (l/s)|2001-01-01;987|2001-01-02;1.234", {"decimal": "comma"}, [987, 1234]),
        ("date;Q (l/s);T (C)|2001-01-01;987;1,5|2001-01-02;1.234;2", {}, [987, 1234]),
        ("date;Q (l/s)|2001-01-01;1'987.5|2001-01-02;1 234", {}, [1987.5, 1234]),
        (Q + '2001-01-01,"1,234.5"|2001-01-02,9999|2001-01-03,5', {}, [1234.5, np.nan, 5]),
        (Q + "2001-01-01,9000|2001-01-02,9999", {}, [9000, 9999]),
        (Q + "2001-01-01,<0.1|2001-01-02,7|2001-01-03,8.0", {"missing": ["<0.1", 8]}, [np.nan, 7, np.nan]),
        (
            "date,Pegel 3|2001-01-01,1|2001-01-02,2",
            {"columns": {"discharge": "pegel 3"}, "units": {"discharge": "cfs"}},
            [1, 2],
        ),
        ("date,Q (sim) (m3/s),Q (m3/s) obs|2001-01-01,5,1|2001-01-02,5,2", {}, [1, 2]),
        ("date,Q (mm/d),Q (m3/s)|2001-01-01,5,1|2001-01-02,5,2", {}, [1, 2]),
        ("date,time,value (cfs)|2001-01-01,0,1|2001-01-01,30,2|2001-01-01,100,3", {}, [1, 2, 3]),
        ("id,year,doy,Q_m3s|1,2001,59,1|2,2001,60,2", {}, [1, 2]),
        (Q + "2001-01-01 00:00,1|2001-01-01 12:00,3", {"step_hours": 24}, [2]),
    ],
)
@pytest.mark.filterwarnings("error")
def test_values(write, text, options, flow):
    np.testing.assert_array_equal(io.read_record(write(text), **options)["discharge"], [flow])


@pytest.mark.parametrize(
    ("times", "options", "first", "count"),
    [
        ("01/02/2001|02/02/2001", {"date_order": "dmy"}, "2001-02-01T00:00", 2),
        ("2001-01-01T01:00+01:00|2001-01-01T01:00Z", {}, "2001-01-01T00:00", 2),
        ("2001-03-25T00:00+01:00|2001-03-26T00:00+02:00", {}, "2001-03-25T00:00", 2),
        ("2001-03-25 01:00|2001-03-25 03:00", {"timezone": "Europe/Zurich"}, "2001-03-25T00:00", 2),
        ("2001-10-28 01:00|2001-10-28 02:00|2001-10-28 02:00", {"timezone": "Europe/Zurich"}, "2001-10-27T23:00", 3),
        ("2001-10-28 02:00|2001-10-28 02:00|2001-10-28 01:00", {"timezone": "Europe/Zurich"}, "2001-10-27T23:00", 3),
        ("2001-01-01 04:00|2001-01-01 05:00", {"timezone": 3.5}, "2001-01-01T00:30", 2),
        ("2001-01-01 23:00|2001-01-01 24:00", {}, "2001-01-01T22:00", 2),
        ("2001-01-02|2001-01-03", {"stamps": "end"}, "2001-01-01T00:00", 2),
        ("2004-02-27|2004-02-28|2004-03-01", {}, "2004-02-27T00:00", 4),
        ("2001010106|2001010112", {}, "2001-01-01T06:00", 2),
        ("2001-01-01", {}, "2001-01-01T00:00", 1),
    ],
)
def test_times(write, times, options, first, count):
    rows = "|".join(f"{time},{n}" for n, time in enumerate(times.split("|")))
    record = io.read_record(write(Q + rows), **options)
    assert (stamps(record)[0], record.sizes["time"]) == (first, count)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (Q + "2001-01-01,-0.5|2001-01-02,-2|2001-01-03,-999|2001-01-04,1", ": 2 negative values"),
        (Q + "2001-01-01,Ice|2001-01-02,Ice|2001-01-03,1", r"2 cells \(Ice\)"),
        (Q + "2001-01-01,1|2001-01-02,2|Mean,1.5", "line 4 on have no date"),
        (Q + "2001-01-01,1|2001-01-02,2|2001-01-03", "cut off"),
        (Q + "2001-03-25 00:00,1|2001-03-25 01:00,1|2001-03-25 03:00,1", "data.timezone"),
        (Q + "36892,1|36893,2", "day number, 2001-01-01"),
        ("date,rain (mm),snow (cm)|2001-01-01,1,0|2001-01-02,2,4", "'snow .* left out"),
        ("date,rain|2001-01-01,1|2001-01-02,2", "mm per step"),
    ],
)
def test_doubts_are_told(write, text, doubt):
    with pytest.warns(InputWarning, match=doubt):
        io.read_record(write(text))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"columns": {"pet": "evap"}}, "no column 'evap'"),
        ({"columns": {"flow": "Q"}}, "no data.columns.flow"),
        ({"area": 3}, "no data.area"),
        ({"area_km2": -3}, "area"),
        ({"area_km2": "big"}, "must be a number"),
        ({"latitude": 147}, "latitude"),
        ({"timezone": "Mars/Olympus"}, "timezone"),
        ({"stamps": "middle"}, "one of"),
        ({"basins": ["a", "b"]}, "no basin 'a'"),
    ],
)
def test_bad_options(write, options, cause):
    with pytest.raises(InputError, match=cause):
        io.read_record(write(Q + "2001-01-01,1|2001-01-02,2"), **options)


def test_missing_column_names_the_unused_ones(write):
    record = io.read_record(write("date,Q (m3/s),wetness|2001-01-01,1,0|2001-01-02,2,0"))
    with pytest.raises(InputError, match=r"training needs precipitation.*wetness.*data.columns.precipitation"):
        records.require(record, ["discharge", "precipitation"], "training")


def test_calendars(tmp_path):
    def saved(calendar):
        time = ("time", [0, 1, 2], {"units": "days since 2004-02-27", "calendar": calendar})
        xr.Dataset({"q": ("time", [1.0, 2, 3], {"units": "cfs"})}, {"time": time}).to_netcdf(tmp_path / "a.nc")
        return tmp_path / "a.nc"

    np.testing.assert_array_equal(io.read_record(saved("noleap"))["discharge"], [[1, 2, np.nan, 3]])
    with pytest.raises(InputError, match="360_day"):
        io.read_record(saved("360_day"))


def weather(values, step="D"):
    time = pd.date_range("2001-01-01", periods=len(values), freq=step)
    series = {"precipitation": ("time", values, {"units": "mm/d"}), "temperature": ("time", values, {"units": "degC"})}
    return records.standardise(xr.Dataset(series, {"time": time}))


def test_filling_knows_no_future():
    random, expected = np.random.default_rng(0), np.full((1, 60), 2.0)
    record = weather(np.where(random.random(60) < 0.6, np.nan, random.random(60)), "8h").assign_attrs(fill_hours=24)
    whole = gaps.filled(record, expected)
    for end in range(2, 60):
        known = {"time": slice(end)}
        xr.testing.assert_equal(gaps.filled(record.isel(known), expected[:, :end]), whole.isel(known))


def test_standardise_converts_once_and_leaves_its_argument_alone():
    given = xr.Dataset(
        {
            "temperature": (("time", "basin"), [[273.15], [283.15]], {"units": "K"}),
            "discharge": ("time", [1.0, 2], {"units": "m3 s-1"}),
            "simulated": ("time", [1.0, 2], {"units": "mm"}),
            "area": ("basin", [172.8e6], {"units": "m2"}),
        },
        {"time": pd.to_datetime(["2001-01-02", "2001-01-01"]), "basin": [7]},
    )
    before = given.copy(deep=True)
    record = records.standardise(given)
    np.testing.assert_allclose(record["temperature"].sel(basin="7"), [10, 0])
    np.testing.assert_allclose(record["simulated"], [[4, 2]])
    xr.testing.assert_identical(records.standardise(record), record)
    xr.testing.assert_identical(given, before)


def test_flow_signatures_are_no_attributes(tmp_path):
    extras = {name: ("basin", [1.0]) for name in ("q_mean", "runoff_ratio", "baseflow_index", "elev_mean", "aridity")}
    weather([1.0, 2]).assign(extras).to_netcdf(tmp_path / "a.nc")
    assert {name for name, each in io.read_record(tmp_path / "a.nc").items() if each.ndim == 1} == {
        "area",
        "latitude",
        "elevation_mean",
        "aridity",
    }


def test_limits(write, monkeypatch):
    with pytest.raises(InputError, match="time steps are more than the limit"):
        io.read_record(write(Q + "1901-01-01 00:00,1|1901-01-01 00:01,1|2101-01-01 00:00,1"))
    monkeypatch.setitem(limits.LIMITS, "bytes of text", 20)
    with pytest.raises(InputError, match="bytes of text"):
        io.read_record(write(Q + "2001-01-01,1"))


def test_fulda(tmp_path, monkeypatch):
    pytest.importorskip("spotpy")
    monkeypatch.chdir(tmp_path)
    record = io.read_record("fulda")
    first = record.isel(time=0, basin=0)
    assert [first[name].item() for name in ("precipitation", "temperature", "discharge", "area")] == [
        1,
        -16.5,
        143,
        2976.41,
    ]
    assert stamps(record)[-1] == "1988-12-31T00:00"


def test_a_place_that_is_named_like_a_date_is_no_header(write):
    table = read_table(write("gauge_id,country,gauge_name,area|2629,CH,Agno,100.5|2044,CH,Andelfingen,1701.6"))
    assert table["gauge_name"].tolist() == ["Agno", "Andelfingen"]


def test_whole_dates_under_the_heading_day_are_found_in_any_column(write):
    record = io.read_record(write("Q (m3/s),rain (mm/d),Day|3,0,2020-01-01|4,1,2020-01-02"))
    assert stamps(record) == ["2020-01-01T00:00", "2020-01-02T00:00"]


def test_small_table_keeps_ids_as_text(write):
    table = read_table(write("Thresholds|station;name;level|0042;Bern;1,5|77;Thun;"))
    assert table["station"].tolist() == ["0042", "77"]
    np.testing.assert_array_equal(table["level"], [1.5, np.nan])

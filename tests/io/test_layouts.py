"""Tables of any layout: what is never misread, and what the keys describe. All values are synthetic."""

import calendar
import json
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hydroprob import cli, io
from hydroprob.errors import InputError, InputWarning
from hydroprob.io.options import SEPARATORS

pytestmark = pytest.mark.filterwarnings("ignore::hydroprob.errors.InputWarning")

RAIN = np.tile([0, 0, 1.2, 0, 4.6, 0.4, 0, 0, 0, 2.8], 5)


def flow_on(times):
    """A value that tells its time."""
    times = pd.DatetimeIndex(times)
    return (times.year % 10 * 10_000 + times.month * 100 + times.day + times.hour / 32).to_numpy(float)


def assert_flow(record, first, last):
    flow = record["discharge"][0].dropna("time")
    assert flow.indexes["time"][[0, -1]].tolist() == [pd.Timestamp(first), pd.Timestamp(last)]
    assert flow.size == record.sizes["time"]
    np.testing.assert_array_equal(flow, flow_on(flow["time"].values))


def lines(header, times, row):
    return "|".join([header, *(row(time, value) for time, value in zip(times, flow_on(times), strict=True))])


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def year_book(year, months=range(1, 13), shift=lambda month: 0):
    """A row for each day, a column for each month."""

    def cell(month, day):
        own = year + shift(month)
        return flow_on([f"{own}-{month}-{day}"])[0] if day <= calendar.monthrange(own, month)[1] else None

    rows = [[day, *(cell(month, day) for month in months)] for day in range(1, 32)]
    return [["Day", *(calendar.month_abbr[month] for month in months)], *rows, ["Mean", *[1.5] * 12]]


@pytest.mark.parametrize("step", ["h", "D"])
@pytest.mark.parametrize("is_emptied", [False, True])
def test_a_counter_of_rain_gives_its_increments(step, is_emptied):
    totals = 31.4 + RAIN.cumsum()
    totals[30:] -= totals[30] * is_emptied
    table = pd.DataFrame({"time": pd.date_range("2021-03-01", periods=50, freq=step), "rain (mm)": totals})
    with pytest.warns(InputWarning, match="data.accumulated=false"):
        record = io.read_record(table)
    assert float(record["precipitation"].sum()) * record.attrs["step_hours"] / 24 == pytest.approx(RAIN.sum(), rel=1e-4)


@pytest.mark.parametrize("rain", [np.repeat(RAIN + 0.3, 24), 2 + np.sin(np.arange(900) / 60), np.tile(RAIN, 9)])
def test_steady_rain_is_no_counter(rain):
    table = pd.DataFrame({"time": pd.date_range("2021-03-01", periods=len(rain), freq="h"), "rain (mm)": rain})
    np.testing.assert_allclose(io.read_record(table)["precipitation"][0] / 24, rain, rtol=1e-5)


@pytest.mark.parametrize("step_hours", [None, 24])
def test_hourly_rain_among_quarter_hours_keeps_its_depth(step_hours):
    rain = np.full(192, np.nan)
    rain[::4] = RAIN[:48]
    table = pd.DataFrame(
        {"time": pd.date_range("2021-03-01", periods=192, freq="15min"), "P (mm)": rain, "Q (cfs)": 3.0}
    )
    record = io.read_record(table, step_hours=step_hours)
    assert float(record["precipitation"].mean()) * 2 == pytest.approx(RAIN[:48].sum())


def test_rain_that_changes_its_step_is_not_read_at_the_wrong_rate():
    times = pd.date_range("2021-03-01", periods=30, freq="h").union(
        pd.date_range("2021-03-03", periods=99, freq="15min")
    )
    with pytest.warns(InputWarning, match="sums over longer steps"):
        record = io.read_record(pd.DataFrame({"time": times, "P (mm)": 1.0}))
    assert record["precipitation"].sel(time=slice("2021-03-02")).isnull().all()


@pytest.mark.parametrize(("heading", "named_by"), [("Year", "end"), ("Water year", "end"), ("WY", "start")])
def test_water_years_are_refused_until_they_are_described(write, heading, named_by):
    times = pd.date_range("2019-10-01", "2021-09-30")
    shift = named_by == "start"
    path = write(
        lines(
            f"{heading},Month,Day,Q (cfs)",
            times,
            lambda t, v: f"{t.year + (t.month > 9) - shift},{t.month},{t.day},{v}",
        )
    )
    with pytest.raises(InputError, match=r"data\.water_year_start=10"):
        io.read_record(path)
    assert_flow(io.read_record(path, water_year_start=10, water_year_named_by=named_by), times[0], times[-1])


@pytest.mark.parametrize(("first", "keys"), [(1925, {}), (1875, {"first_year": 1875}), (1995, {})])
def test_years_of_two_digits_stay_in_one_piece(write, first, keys):
    times = pd.date_range(f"{first}-01-01", f"{first + 12}-01-01")
    record = io.read_record(write(lines("date,Q (cfs)", times, lambda t, v: f"{t:%m/%d/%y},{v}")), **keys)
    assert_flow(record, times[0], times[-1])


def test_each_series_keeps_its_own_column_of_dates(write):
    rows = [f"2021-03-{day:02},{day},2021-03-{day + 5:02},{10300 + day + 5}" for day in range(1, 9)]
    record = io.read_record(write("|".join(["Date,Rain (mm),Date,Flow (cfs)", *rows, "2021-03-09,9,,"])))
    assert_flow(record.sel(time=slice("2021-03-06", None)), "2021-03-06", "2021-03-13")
    assert record["precipitation"][0, :9].values.tolist() == list(range(1, 10))


def test_local_midnights_in_utc_get_their_dates_by_the_advice(write):
    times = pd.date_range("2021-03-20", "2021-04-05")
    path = write(lines("time,Q (cfs)", times, lambda t, v: f"{t.tz_localize('Europe/Madrid').tz_convert('UTC')},{v}"))
    with pytest.warns(InputWarning, match=r"a day early; give data\.timezone"):
        io.read_record(path)
    assert_flow(io.read_record(path, timezone="Europe/Madrid"), times[0], times[-1])


@pytest.mark.parametrize("units", [{}, {"precipitation": "mm"}])
def test_rain_with_an_unknown_name_is_missed_aloud(units):
    table = pd.DataFrame({"date": pd.date_range("2021-03-01", periods=50), "Regn 24": RAIN, "Q (cfs)": 3.0})
    with pytest.warns(InputWarning, match=r"data\.columns\.precipitation=regn24"):
        io.read_record(table, units=units)
    np.testing.assert_allclose(io.read_record(table, columns={"precipitation": "regn24"})["precipitation"][0], RAIN)
    with warnings.catch_warnings(action="error"):
        io.read_record(table, columns={"precipitation": "none"})


def test_quartiles_are_no_members(write):
    rows = "|".join(f"2021-03-0{day},{day},{day + 2}" for day in range(1, 6))
    flow = io.read_forecasts(write(f"time,Thur_p25 (cfs),Thur_p75 (cfs)|{rows}"))
    assert flow["quantile"].values.tolist() == [0.25, 0.75]
    path = write(f"time,precipitation_p25 (mm),precipitation_p75 (mm)|{rows}")
    with pytest.raises(InputError, match=r"weather\.columns\.precipitation=precipitation_p75"):
        io.read_weather(path)
    rain = io.read_weather(path, columns={"precipitation": "precipitation_p75"}, accumulated=False)["precipitation"]
    assert rain.values.ravel().tolist() == [3, 4, 5, 6, 7]


def test_a_sheet_per_year(tmp_path):
    title = [["Daily flow (cfs)"], []]
    path = workbook(tmp_path / "river.xlsx", **{str(year): title + year_book(year) for year in (2019, 2020)})
    assert_flow(io.read_record(path), "2019-01-01", "2020-12-31")
    assert_flow(io.read_record(path, sheet=[2020]), "2020-01-01", "2020-12-31")
    path = workbook(path, **{f"Thur {year}": title + year_book(year) for year in (2019, 2020)})
    with pytest.raises(InputError, match=r"data\.sheet=all"):
        io.read_record(path)
    assert_flow(io.read_record(path, sheet="all"), "2019-01-01", "2020-12-31")


def test_years_below_each_other_and_water_years_across(tmp_path):
    rows = [["Flow (cfs)"], ["Year", 2019], *year_book(2019), [], ["Year", 2020], *year_book(2020)]
    assert_flow(io.read_record(workbook(tmp_path / "river.xlsx", flow=rows)), "2019-01-01", "2020-12-31")
    rows = year_book(2020, [10, 11, 12, *range(1, 10)], lambda month: -(month > 9))
    path, keys = workbook(tmp_path / "river.xlsx", flow=rows), {}
    for key, value in {"water_year_start": 10, "first_year": 2019, "units": {"discharge": "cfs"}}.items():
        with pytest.raises(InputError, match=f"data.{key}"):
            io.read_record(path, **keys)
        keys[key] = value
    assert_flow(io.read_record(path, **keys), "2019-10-01", "2020-09-30")


@pytest.mark.parametrize(("heading", "first"), [("{}", 0), ("H{:02}", 1), ("{:02}:00", 0)])
def test_hours_across(write, heading, first):
    days = pd.date_range("2021-03-01", periods=3)
    rows = [",".join([f"{day:%Y-%m-%d}", *map(str, flow_on(pd.date_range(day, periods=24, freq="h")))]) for day in days]
    header = ",".join(["date", *(heading.format(hour + first) for hour in range(24))])
    record = io.read_record(write("|".join([header, *rows])), across="hours", units={"discharge": "cfs"})
    assert_flow(record, "2021-03-01", "2021-03-03 23:00")


def test_days_across_with_a_month_in_each_row(write):
    def row(month):
        values = flow_on(pd.date_range(month, periods=month.days_in_month)).tolist()
        return ";".join([f"{month:%m/%Y}", *map(str, values), *[""] * (31 - len(values))])

    header = ";".join(["date", *(f"Q{day}" for day in range(1, 32))])
    path = write("|".join([header, *map(row, pd.date_range("2020-01-01", periods=3, freq="MS"))]))
    assert_flow(io.read_record(path, units={"discharge": "cfs"}), "2020-01-01", "2020-03-31")


@pytest.mark.parametrize(("rule", "kept"), [("first", 2), ("last", 4), ("mean", 3)])
def test_which_of_two_readings_is_kept(write, rule, kept):
    path = write("date,Q (cfs)|2021-03-01,1|2021-03-02,2|2021-03-02,4|2021-03-03,5")
    with pytest.raises(InputError, match=r"data\.repeated"):
        io.read_record(path)
    assert io.read_record(path, repeated=rule)["discharge"].values.tolist() == [[1, kept, 5]]


def test_uneven_rain_is_added_up_by_the_advice():
    minutes = np.random.default_rng(0).integers(5, 25, 300).cumsum()
    times = pd.Timestamp("2021-03-01") + pd.to_timedelta(minutes, "min")
    table = pd.DataFrame({"time": times, "P (mm)": np.tile(RAIN, 6)})
    with pytest.raises(InputError, match=r"data\.step_hours"):
        io.read_record(table)
    sums = table.groupby(times.floor("D"))["P (mm)"].sum()
    np.testing.assert_allclose(io.read_record(table, step_hours=24)["precipitation"][0, :2], sums[:2], rtol=1e-6)


def test_a_column_of_clock_times_and_a_date_format(write):
    times = pd.date_range("2021-03-01", periods=30, freq="h")
    path = write(lines("date,Q (cfs),kl", times, lambda t, v: f"{t:%Y day %j},{v},{t:%H%M}"))
    keys = {}
    for key, value in {"date_format": "%Y day %j", "columns": {"clock": "kl"}}.items():
        with pytest.raises(InputError, match=f"data.{key}"):
            io.read_record(path, **keys)
        keys[key] = value
    assert_flow(io.read_record(path, **keys), times[0], times[-1])
    with pytest.raises(InputError, match=r"line 2.*does not fit data\.date_format"):
        io.read_record(path, **keys | {"date_format": "%d.%m.%Y"})


def test_values_deep_in_json(write):
    days = pd.date_range("2021-03-01", periods=4)
    values = {
        f"{day:%Y-%m-%d}": {"flow": {"cfs": value, "ok": True}} for day, value in zip(days, flow_on(days), strict=True)
    }
    path = write(json.dumps({"reply": {"sites": [{"station": "007", "days": values}]}}), "river.json")
    with pytest.raises(InputError, match=r"json_path, perhaps to reply\.sites\.days"):
        io.read_record(path, json_path="reply.values")
    record = io.read_record(path, json_path="reply.sites.days")
    assert_flow(record, days[0], days[-1])
    assert record["basin"].values.tolist() == ["007"]


@pytest.mark.parametrize(("kind", "first"), [("AverageSucc", "2021-03-01 01:00"), ("AveragePrec", "2021-03-01 00:00")])
def test_waterml_2(write, kind, first):
    points = "".join(
        f"<w:point><w:MeasurementTVP><w:time>2021-03-01T{11 + n}:00:00+10:00</w:time><w:value>{value}</w:value>"
        "</w:MeasurementTVP></w:point>"
        for n, value in enumerate([4, "", 6])
    )
    text = (
        '<w:Collection xmlns:w="http://www.opengis.net/waterml/2.0" xmlns:om="om" xmlns:x="xlink"><om:OM_Observation>'
        '<om:observedProperty x:title="Water Course Discharge"/><om:featureOfInterest x:href="stations/0410"/>'
        f'<om:result><w:MeasurementTimeseries><w:uom code="cumec"/><w:interpolationType x:href="types/{kind}"/>{points}'
        "</w:MeasurementTimeseries></om:result></om:OM_Observation></w:Collection>"
    )
    flow = io.read_record(write(text, "river.xml"))["discharge"]
    np.testing.assert_array_equal(flow, [[4, np.nan, 6]])
    assert (flow.attrs["units"], flow["basin"].item(), flow.indexes["time"][0]) == ("m3/s", "0410", pd.Timestamp(first))


def test_each_file_may_have_its_own_layout(write):
    times = pd.date_range("2021-03-01", periods=5)
    flow = write(lines("Gauge 7|1 2 3", times, lambda t, v: f"{t:%d %m %Y} {v}"), "flow.txt")
    rain = write(lines("date,P (mm)", times, lambda t, _: f"{t:%Y-%m-%d},2"), "rain.csv")
    keys = {"header_line": 2, "headings": ["day", "month", "year", "Q (cfs)"]}
    record = io.read_record([rain, flow], per_file={"flow.txt": keys})
    assert_flow(record, times[0], times[-1])
    assert (record["precipitation"] == 2).all()
    with pytest.raises(InputError, match="has 3 names, but the rows have 4 cells"):
        io.read_record(flow, header_line=2, headings=["day", "month", "Q (cfs)"])


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    separator=st.sampled_from(list(SEPARATORS)),
    titles=st.lists(st.text("ab 12,;:", max_size=12), max_size=3),
    has_header=st.booleans(),
    order=st.permutations(range(4)),
    date_format=st.sampled_from(["%d/%m/%Y", "%Y-%d-%m", "%b%d_%Y", "%y%j", "%m.%d.%y"]),
    footer=st.lists(st.text("ab 12,;", max_size=12), max_size=2),
)
def test_any_table_that_is_described_is_read(
    tmp_path_factory, separator, titles, has_header, order, date_format, footer
):
    times = pd.date_range("2020-12-28", periods=8)
    cells = [[f"{time:{date_format}}", str(value), "9", "x"] for time, value in zip(times, flow_on(times), strict=True)]
    rows = [SEPARATORS[separator].join(row[n] for n in order) for row in [list("wxyz")] * has_header + cells]
    path = tmp_path_factory.mktemp("table") / "river.txt"
    path.write_text("\n".join([*titles, *rows, *footer]) + "\n")
    record = io.read_record(
        path,
        separator=separator,
        header_line=len(titles) + has_header,
        last_line=len(titles) + len(rows),
        use_columns=[order.index(0) + 1, "ABCD"[order.index(1)]],
        headings=["date", "Q (cfs)"],
        date_format=date_format,
    )
    assert_flow(record, times[0], times[-1])


@settings(max_examples=120, deadline=None, derandomize=True)
@given(
    keys=st.fixed_dictionaries(
        {},
        optional={
            "separator": st.sampled_from(list(SEPARATORS)),
            "header_line": st.integers(-1, 9),
            "last_line": st.integers(0, 9),
            "headings": st.lists(st.sampled_from(["date", "day", "year", "Q (cfs)", "", "1", "time"]), max_size=4),
            "use_columns": st.text("AB12-,", max_size=4),
            "date_format": st.sampled_from(["%Y-%m-%d", "%Y %Q", "%y%Y%Y", "%d", "%Y-%m-%d %H%z"]),
            "across": st.sampled_from(["days", "months", "hours"]),
            "repeated": st.sampled_from(["first", "sum"]),
            "first_year": st.integers(1690, 2260),
            "water_year_start": st.integers(0, 13),
            "json_path": st.text("ab.*$", max_size=4),
        },
    )
)
def test_wrong_keys_give_a_message_and_never_a_traceback(tmp_path_factory, keys):
    path = tmp_path_factory.mktemp("table") / "river.csv"
    path.write_text("Thur\ndate,Q (cfs),1\n2021-03-01,1,7\n2021-03-02,2,7\n2021-03-03,3,7\n")
    try:
        outcome = io.read_record(path, **keys).attrs["source"]
    except InputError as error:
        outcome = str(error)
    assert "\n" not in outcome
    assert str(path) in outcome or "data." in outcome


def test_inspect_shows_a_refused_table_and_its_guess_can_be_edited(write, tmp_path, capsys):
    times = pd.date_range("2021-03-01", periods=20)
    path = write(lines("Made up 7|a;b;c", times, lambda t, v: f"x;{t:%d~%m~%Y};{v}"))
    with pytest.raises(InputError, match="no column of dates"):
        cli.run(["inspect", f"data.path={path}", f"out={tmp_path}"])
    assert "3    | x         | 01~03~2021 | 10301.0" in capsys.readouterr().out
    guess = tmp_path / "layout.yaml"
    edited = guess.read_text().replace('"c"]', '"discharge (cfs)"]')
    guess.write_text(edited.replace('# date_format: "%d/%m/%Y %H:%M"', 'date_format: "%d~%m~%Y"'))
    cli.run(["inspect", f"config={guess}", f"out={tmp_path}"])
    assert "2021-03-01 to 2021-03-20" in capsys.readouterr().out


def test_series_to_the_left_of_their_dates_are_refused_until_the_columns_are_ordered(write):
    rows = [f"{day},2021-03-{day:02},{10300 + day + 5},2021-03-{day + 5:02}" for day in range(1, 9)]
    path = write("|".join(["Rain (mm),Date,Flow (cfs),Date.1", *rows]))
    with pytest.raises(InputError, match=r"data\.use_columns=2,1,4,3"):
        io.read_record(path)
    assert_flow(
        io.read_record(path, use_columns="2,1,4,3").sel(time=slice("2021-03-06", None)), "2021-03-06", "2021-03-13"
    )


def test_a_yearbook_aligned_by_spaces_with_titles_of_water_years(write):
    def block(year):
        rows = year_book(year, [10, 11, 12, *range(1, 10)], lambda month: -(month > 9))
        title = f"Discharge, water year October {year - 1} to September {year}"
        return [title, *("".join(f"{'' if cell is None else cell:>9}" for cell in row) for row in rows)]

    path = write("|".join([*block(2019), "", *block(2020)]))
    assert_flow(io.read_record(path, water_year_start=10, units={"discharge": "cfs"}), "2018-10-01", "2020-09-30")


@pytest.mark.parametrize("title", ["Flow (l/s)", "Water level (cm)", "Station: 202"])
def test_a_block_of_another_series_is_refused(tmp_path, title):
    rows = [
        ["Station: 101"],
        ["Flow (cfs)"],
        ["Year", 2019],
        *year_book(2019),
        [title],
        ["Year", 2020],
        *year_book(2020),
    ]
    path = workbook(tmp_path / "river.xlsx", flow=rows)
    with pytest.raises(InputError, match=r"data\.last_line=36"):
        io.read_record(path)
    assert_flow(io.read_record(path, last_line=36), "2019-01-01", "2019-12-31")


@pytest.mark.parametrize(("first_hour", "is_end"), [(9, False), (1, True)])
def test_hours_across_that_pass_midnight(write, first_hour, is_end):
    times = pd.date_range(f"2021-03-01 {first_hour}:00", periods=72, freq="h")
    steps = times - pd.Timedelta(hours=int(is_end))
    rows = [",".join([f"{times[n]:%Y-%m-%d}", *map(str, flow_on(steps[n : n + 24]))]) for n in (0, 24, 48)]
    path = write("|".join([",".join(["date", *times[:24].strftime("%H:%M")]), *rows]))
    assert_flow(io.read_record(path, units={"discharge": "cfs"}), steps[0], steps[-1])


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("WY,doy", lambda t, year: f"{year},{t.dayofyear}"),
        ("WY,doy", lambda t, year: f"{year},{(t - pd.Timestamp(year - 1, 9, 30)).days}"),
        ("Year,Month,Day", lambda t, year: f"{year - 1}/{year % 100},{t.month},{t.day}"),
    ],
)
def test_other_forms_of_water_years(write, header, row):
    times = pd.date_range("2019-02-01", "2021-11-30")
    path = write(lines(f"{header},Q (cfs)", times, lambda t, v: f"{row(t, t.year + (t.month > 9))},{v}"))
    assert_flow(io.read_record(path, water_year_start=10), times[0], times[-1])


@pytest.mark.parametrize("keys", [{}, {"date_order": "ymd"}])
def test_short_dates_with_the_year_first(write, keys):
    times = pd.date_range("2019-01-01", periods=25)
    assert_flow(
        io.read_record(write(lines("date,Q (cfs)", times, lambda t, v: f"{t:%y.%m.%d},{v}")), **keys), *times[[0, -1]]
    )


def test_flags_beside_values_and_empty_cells_for_no_rain(write):
    path = write("date,P (mm),Q (cfs)|2021-03-01,,4.5 B|2021-03-02,3,e5|2021-03-03,,6")
    with pytest.raises(InputError, match=r"data\.value_flags"):
        io.read_record(path)
    record = io.read_record(path, value_flags=["B", "e"], empty_is_dry=True)
    assert [record[name].values[0].tolist() for name in ("precipitation", "discharge")] == [[0, 3, 0], [4.5, 5, 6]]


def test_a_counter_that_jitters_and_drops_out_keeps_its_sum():
    totals = 600 + np.tile(RAIN, 4).cumsum() + np.random.default_rng(0).normal(0, 0.02, 200)
    totals[77] = 0
    table = pd.DataFrame({"time": pd.date_range("2021-03-01", periods=200, freq="h"), "rain (mm)": totals})
    rain = io.read_record(table, accumulated=True)["precipitation"] / 24
    assert (int(rain.count()), float(rain.sum())) == (199, pytest.approx(4 * RAIN.sum(), abs=0.2))


def test_flow_that_was_once_hourly_keeps_its_values():
    times = pd.date_range("2021-03-01", periods=24, freq="h").union(
        pd.date_range("2021-03-02", periods=96, freq="15min")
    )
    assert io.read_record(pd.DataFrame({"time": times, "Q (cfs)": 2.0}), step_hours=1)["discharge"].count() == 48


@pytest.mark.parametrize(
    ("header", "levels"),
    [
        ("q025,q500,q975", [0.025, 0.5, 0.975]),
        ("exc95,exc50,exc5", [0.05, 0.5, 0.95]),
        ("q25,median,q75", [0.25, 0.5, 0.75]),
    ],
)
def test_other_headings_of_quantiles(write, header, levels):
    flow = io.read_forecasts(write(f"time,{header}|2021-03-01,1,2,3|2021-03-02,1,2,3"), units="cfs")[
        "discharge_quantile"
    ]
    assert (flow["quantile"].values.tolist(), flow.values[0, 0, 0].tolist()) == (levels, [1, 2, 3])

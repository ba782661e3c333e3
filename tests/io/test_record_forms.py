"""One synthetic record, saved in every form that we read, gives one result."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from hydroprob import io
from hydroprob.data import units

pytestmark = pytest.mark.filterwarnings("ignore::hydroprob.errors.InputWarning")

NAMES = {
    "precipitation": ["precipitation", "P", "Rainfall", "prcp", "Niederschlag"],
    "temperature": ["temperature", "T", "Tmean", "air_temp"],
    "discharge": ["discharge", "Q", "Streamflow", "flow", "Qobs", "Débit"],
}
UNITS = {
    "precipitation": [("mm/d", 1, 0), ("mm/h", 1 / 24, 0), ("in/day", 1 / 25.4, 0)],
    "temperature": [("degC", 1, 0), ("°C", 1, 0), ("K", 1, 273.15), ("°F", 1.8, 32)],
    "discharge": [("m³/s", 1, 0), ("l/s", 1e3, 0), ("cfs", 35.3146667, 0), ("ML/d", 86.4, 0), ("mm/d", 0.864, 0)],
}
DATES = [
    "%Y-%m-%d",
    "%d.%m.%Y",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%Y%m%d",
    "%d-%b-%Y",
    "%Y/%m/%d",
    "%d/%m/%y",
    "%b %d, %Y",
    None,
]


def river(random, step_hours):
    count = 40 * 24 // step_hours
    time = pd.date_range("2004-02-10", periods=count, freq=f"{step_hours}h")
    flow = random.gamma(2, 10, count)
    flow[random.integers(1, count - 1, 3)] = np.nan
    rain = random.gamma(0.5, 6, count) * (random.random(count) < 0.5)
    return pd.DataFrame({"precipitation": rain, "temperature": random.normal(3, 6, count), "discharge": flow}, time)


def as_text(frame, random, step_hours):
    """The cells of `frame` as someone might have them, and the separator."""

    def pick(choices):
        return choices[random.integers(len(choices))]

    separator = pick([",", ";", "\t"])
    mark = pick([".", ","]) if separator != "," else "."
    gap = pick(["", "-999", "NaN", "Ice", "-9999.0", "#N/A", "NA"])
    columns = {}
    if (date := pick(DATES)) is None:
        parts = ["year", "month", "day"] + (["hour"] if step_hours < 24 else [])
        columns |= {(part.title(), ""): getattr(frame.index, part).astype(str) for part in parts}
    elif step_hours < 24 and random.random() < 0.5:
        columns |= {("Date", ""): frame.index.strftime(date), ("Time", ""): frame.index.strftime("%H:%M")}
    else:
        clock = pick([" %H:%M", " %H:%M:%S", " %I:%M %p"]) if step_hours < 24 else ""
        columns[pick(["date", "DATETIME", "Datum", "time"]), ""] = frame.index.strftime(date + clock)
    for name, values in frame.items():
        unit, scale, offset = pick(UNITS[name] + ([("mm", step_hours / 24, 0)] if name == "precipitation" else []))
        split = name == "temperature" and random.random() < 0.3
        for heading, shift in [("Tmin", -4), ("Tmax", 4)] if split else [(pick(NAMES[name]), 0)]:
            numbers = (values + shift) * scale + offset
            columns[heading, unit] = [gap if np.isnan(x) else f"{x:.7f}".replace(".", mark) for x in numbers]
    keys = [list(columns)[n] for n in random.permutation(len(columns))]
    rows = [list(row) for row in zip(*(columns[key] for key in keys), strict=True)]
    rows = (rows + rows[5:8] * pick([0, 1]))[:: pick([1, -1])]
    if style := pick(["{} ({})", "{} [{}]", None]):
        header = [[style.format(name, unit) if unit else name for name, unit in keys]]
    else:
        header = [[name for name, _ in keys], [unit for _, unit in keys]]
    above = pick(
        [[], [["Gauge 2044 on the Thur"], []], [["# exported 2020-01-31"]], [["Area", "100"], ["Date", "2020-01-31"]]]
    )
    return [*above, *header, *rows[:9], *pick([[], [[]]]), *rows[9:]], separator


def assert_same(record, frame):
    factor = units.flow_factor(record["discharge"].attrs["units"], "m3/s", 100)
    np.testing.assert_array_equal(record["time"], frame.index)
    for name, expected in frame.items():
        got = record[name].values[0] * (factor if name == "discharge" else 1)
        np.testing.assert_allclose(got, expected, rtol=1e-5, atol=1e-4, err_msg=name)


@pytest.mark.parametrize("seed", range(90))
def test_any_table(seed, tmp_path):
    random = np.random.default_rng(seed)
    step_hours = [24, 24, 6][seed % 3]
    frame = river(random, step_hours)
    rows, separator = as_text(frame, random, step_hours)
    lines = [separator.join(f'"{cell}"' if separator in cell else cell for cell in row) for row in rows]
    encoding = random.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
    (tmp_path / "river.txt").write_bytes(random.choice(["\n", "\r\n", "\r"]).join(lines).encode(encoding))
    assert_same(io.read_record(tmp_path / "river.txt"), frame)


@pytest.fixture
def frame():
    return river(np.random.default_rng(0), 24).rename_axis("date")


def with_units(frame):
    return frame.rename(columns={name: f"{name} ({unit[0][0]})" for name, unit in UNITS.items()})


def test_workbook(frame, tmp_path):
    with pd.ExcelWriter(tmp_path / "river.xlsx") as book:
        pd.DataFrame({"about": ["synthetic"]}).to_excel(book, sheet_name="notes")
        with_units(frame).to_excel(book, sheet_name="data", startrow=3, startcol=1)
    assert_same(io.read_record(tmp_path / "river.xlsx"), frame)


def test_columns_aligned_by_spaces(frame, write):
    assert_same(io.read_record(write(with_units(frame).reset_index().to_string(index=False))), frame)


def test_row_per_value(frame, write):
    long = frame.reset_index().melt("date")
    long["unit"] = long["variable"].map({name: unit[0][0] for name, unit in UNITS.items()})
    assert_same(io.read_record(write(long.to_csv(index=False))), frame)


def test_weather_and_flow_apart(frame, write, tmp_path):
    table = with_units(frame)
    hourly = table.iloc[:, 2:].reindex(pd.date_range(frame.index[0], periods=40 * 24, freq="h"), method="ffill")
    paths = [write(table.iloc[:, :2].to_csv(), "weather.csv"), write(hourly.to_csv(), "flow.csv")]
    assert_same(io.read_record(paths), frame)
    assert_same(io.read_record(tmp_path), frame)


def test_file_per_year_and_file_per_basin(frame, write, tmp_path):
    table = with_units(frame)
    for name, part in {
        "years/a": table[:20],
        "years/b": table[20:],
        "basins/01": table,
        "basins/02": table * 2,
    }.items():
        write(part.to_csv(), f"{name}.csv")
    assert_same(io.read_record(tmp_path / "years"), frame)
    assert io.list_basins(tmp_path / "basins") == ["01", "02"]
    assert_same(io.read_record(tmp_path / "basins", basins=["02"]), frame * 2)


def test_many_basins(frame, write):
    table = with_units(frame)
    both = pd.concat([table.assign(gauge_id="0123", area=5.0), (table * 2).assign(gauge_id="123", area=7.0)])
    path = write(both.sample(frac=1, random_state=0).to_csv())
    record = io.read_record(path, basins=["123", "0123"])
    assert record["area"].values.tolist() == [7, 5]
    assert_same(record.sel(basin=["0123"]), frame)
    assert_same(io.read_record(path, basins=["123"]), frame * 2)


@pytest.mark.parametrize("header", ["Synthetic river", "My catchment|Date\tP\tT\tQ", "x|Date, Prec., Temp, Qobs"])
def test_hbv_light(frame, write, header):
    rows = (frame * [1, 1, 0.864]).to_csv(sep="\t", header=False, date_format="%y%m%d", na_rep="-9999")
    write("monthly|" + "2|" * 12, "evap.txt")
    record = io.read_record(write(f"{header}|{rows}", "PTQ.txt"))
    assert_same(record, frame)
    assert (record["pet"] == 2).all()


@pytest.mark.parametrize("ends", [False, True])
def test_netcdf_with_cf_names_and_bounds(frame, tmp_path, ends):
    rain = {"units": "kg m-2 s-1", "standard_name": "precipitation_flux"}
    file = xr.Dataset(
        {
            "a": ("time", frame["precipitation"].values / 86400, rain),
            "tas": ("time", frame["temperature"].values + 273.15, {"units": "K"}),
            "streamflow": ("time", frame["discharge"].values, {"units": "m3 s-1"}),
            "time_bnds": (("time", "two"), np.arange(40)[:, None] + [0, 1]),
        },
        {
            "time": (
                "time",
                np.arange(40) + (1 if ends else 0.5),
                {"units": "days since 2004-02-10", "bounds": "time_bnds"},
            )
        },
    )
    file.to_netcdf(tmp_path / "river.nc")
    assert_same(io.read_record(tmp_path / "river.nc"), frame)

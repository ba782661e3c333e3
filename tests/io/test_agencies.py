"""Each source's files are read as they lie, with no key."""

import re
from pathlib import Path

import numpy as np
import pytest

from hydroprob import io
from hydroprob.io import formats
from tests.io.agencies import DAYS, EHYD, GRDC, KIWIS, RECORDS, VALUES, rows

pytestmark = pytest.mark.filterwarnings("ignore::hydroprob.errors.InputWarning")


@pytest.mark.parametrize("name", RECORDS)
def test_records(name, tmp_path):
    sample = RECORDS[name]
    (path := tmp_path / f"river{sample.suffix}").write_text(sample.text, encoding="cp1252")
    record, facts = io.read_record(path), dict(sample.facts)
    series = record[sample.variable].squeeze("basin").dropna("time")
    assert (record.attrs["format"], series.attrs["units"]) == (sample.format, sample.unit)
    np.testing.assert_allclose(series, np.multiply(VALUES, sample.factor), rtol=1e-6)
    first = np.datetime64(facts.pop("time", DAYS[0]), "ns")
    np.testing.assert_array_equal(series["time"], first + np.arange(4) * np.timedelta64(1, "D"))
    assert {name: record[name].item() for name in facts} == pytest.approx(facts)


def test_the_manual_lists_every_source():
    manual = (Path(__file__).parents[2] / "docs" / "formats.md").read_text(encoding="utf-8")
    listed = " ".join(re.findall(r"(?m)^\| ([^|]+) \|", manual))
    assert [each.name for each in formats.known() if each.name not in listed] == []


def test_dry_steps_that_ehyd_writes_as_one_row(tmp_path):
    note = "Hinweis: ;Aufeinanderfolgende gleiche Werte von 0 und Lücke sind zusammengefasst\nWerte:"
    lines = ["00:00:00;0,000", "03:00:00;0,500", "04:00:00;Lücke", "06:00:00;1,000"]
    text = EHYD.format("Niederschlag,I,Sum,E,720,", "mm").replace("Werte:", note)
    (path := tmp_path / "rain.csv").write_text(text + "".join(f"01.03.2021 {each}\n" for each in lines), "utf-8")
    np.testing.assert_array_equal(
        io.read_record(path, fill_hours=0)["precipitation"] / 24, [[0, 0, 0, 0.5, np.nan, np.nan, 1]]
    )


def test_a_download_of_several_stations(tmp_path):
    for number, content in (("6000001", "DAILY"), ("6000002", "DAILY"), ("6000001", "MONTHLY")):
        head = GRDC.replace("6000001", number).replace("DAILY", content) + "YYYY-MM-DD;hh:mm; Value\n"
        body = rows("{iso};--:--;{v}" if content == "DAILY" else "2021-0{d}-01;--:--;{w}")
        (tmp_path / f"{number}_{content}.txt").write_text(head + body, "utf-8")
    record = io.read_record(tmp_path)
    assert record["basin"].values.tolist() == ["6000001", "6000002"]
    np.testing.assert_array_equal(record["discharge"], [VALUES, VALUES])


def test_a_velocity_is_no_flow(write):
    with pytest.raises(io.candidates.NothingToRead):
        io.read_record(write(KIWIS.format("1", "Flow Velocity", "Cmd", "m/s") + rows("{iso};{v};1")))


@pytest.mark.parametrize("header", ["Year Mnth Day Hr\t", ""])
def test_camels_us_with_another_forcing(write, tmp_path, header):
    (tmp_path / "basin_mean_forcing").mkdir()
    names = "Dayl(s)\tPRCP(mm/day)\tSRAD(W/m2)\tSWE(mm)\tTmax(C)\tTmin(C)\tVp(Pa)"
    weather = f"44.5|100|2500000|{header}{names}|" + rows("2021 03 0{d} 12\t4e4\t{v}\t99\t0\t3\t1\t500")
    write(weather, "basin_mean_forcing/maurer/01000001_lump_maurer_forcing_leap.txt")
    write(rows("01000001 2021 03 0{d} {w} A"), "usgs_streamflow/01000001_streamflow_qc.txt")
    record = io.read_record(tmp_path).squeeze("basin")
    assert record["precipitation"].values.tolist() == VALUES
    assert [record[name].max() for name in ("temperature", "discharge", "area", "latitude")] == [2, 103, 2.5, 44.5]


# Two runs, of 00 and 06 UTC, with instants at 1 and 2 hours. A value is 10 x run + lead + 100 x member.
RUNS = [
    (f"2021-03-01T0{6 * run}:00:00", f"2021-03-01T0{6 * run + lead}:00:00", 10 * run + lead)
    for run in (0, 1)
    for lead in (1, 2)
]
FORECASTS = {
    "WRES CSV": (
        "start_date,value_date,variable_name,location,measurement_unit,value,ensemble_name,ensemblemember_id",
        "{issued}Z,{valid}Z,SQIN,MILL1,CMS,{value},HEFS,196{member}",
        {},
    ),
    "TEEHR": (
        "reference_time,value_time,value,variable_name,unit_name,configuration_name,location_id,member",
        "{issued},{valid},{value},streamflow_hourly_inst,m^3/s,medium,nwm-7,{member}",
        {},
    ),
    "National Water Model": (
        "reference_time,value_time,nwm_feature_id,value,usgs_site_code,measurement_unit,variable_name,member",
        "{issued},{valid},7,{value},01000001,m3 s-1,streamflow,{member}",
        {},
    ),
    "ZRXP": (
        "#SANR9;*;CNAMEQ;*;CUNITm3/s;*;|#LAYOUT(timestamp,forecast,member,value);*;",
        "{issued} {valid} {member} {value}",
        {"stamps": "instant"},
    ),
}


@pytest.mark.parametrize("name", FORECASTS)
def test_forecasts(name, write):
    header, row, options = FORECASTS[name]
    lines = [row.format(issued=a, valid=b, value=value + 100 * n, member=n) for a, b, value in RUNS for n in (0, 1)]
    forecasts = io.read_forecasts(write("|".join([header, *lines])), **options)
    assert (forecasts.attrs["format"], forecasts.attrs["step_hours"]) == (name, 0)
    assert forecasts["issue_time"].dt.hour.values.tolist() == [0, 6]
    assert (forecasts["lead_time"] / np.timedelta64(1, "h")).values.tolist() == [1, 2]
    np.testing.assert_array_equal(forecasts["discharge"], [[[[1, 101], [2, 102]], [[11, 111], [12, 112]]]])

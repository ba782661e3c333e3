"""Where a question is needed, the message names a key, and with that key the values are right."""

import re

import numpy as np
import pytest

from hydroprob import io
from hydroprob.errors import InputError
from tests.io.agencies import KIWIS, VALUES, rows

pytestmark = pytest.mark.filterwarnings("ignore::hydroprob.errors.InputWarning")

WORDS = rows("{iso},{v},checked")
LEADS = rows("2021-02-28,{iso},{v}")
# The file, and the answers in the order in which they are asked for.
RECORDS = {
    "no header": (rows("0{d}.03.2021;{v}"), {"units.discharge": "cfs"}),
    "no header, two series": (rows("{iso} {w} {v}"), {"columns.discharge": "column3", "units.discharge": "cfs"}),
    "no unit": ("#SANR1;*;CNAME*;*;|" + rows("2021030{d}1200 {v}"), {"units.discharge": "cfs"}),
    "status words": ("date,mean,flow status|" + WORDS, {"units.discharge": "cfs"}),
    "two flows": ("date,flow (cfs),Q (cfs)|" + rows("{iso},{w},{v}"), {"columns.discharge": "Q"}),
    "extremes": (KIWIS.format(1, "Q", "Day.Max", "cumec") + rows("{iso};{v};1"), {"columns.discharge": "value"}),
    "parameters": (
        "date,parameter,value|" + rows("{iso},230,{v}|{iso},100,{w}"),
        {"columns.discharge": "230", "units.discharge": "cfs"},
    ),
    "unknown zone": ("time,Q (cfs)|" + rows("2021-03-01 0{d}:00 XST,{v}"), {"timezone": 3}),
    "order of the date": ("date,Q (cfs)|" + rows("0{d}/03/2021,{v}"), {"date_order": "dmy"}),
    "dates by another name": ("a,b,jour J,Q (cfs)|" + rows("1,2,{iso},{v}"), {"columns.time": "jour J"}),
}
FORECASTS = {
    "foreign times": (
        "emission,echeance,debit|" + LEADS,
        {"columns.issue_time": "emission", "columns.time": "echeance", "units": "cfs"},
    ),
    "a reference time": ("reference_time,valid_time,Q (cfs)|" + LEADS, {"stamps": "end"}),
    "two ensembles": (
        "issue_time,valid_time,ensemble_name,Q (cfs)|" + rows("2021-02-28,{iso},A,{w}|2021-02-28,{iso},B,{v}"),
        {"ensemble": "B"},
    ),
}


def follow(read, path, group, answers):
    options = {}
    for key, answer in answers.items():
        with pytest.raises(InputError, match=re.escape(f"{group}.{key}")):
            read(path, **options)
        name, _, entry = key.partition(".")
        options[name] = options.get(name, {}) | {entry: answer} if entry else answer
    return read(path, **options)


@pytest.mark.parametrize("name", RECORDS)
def test_records(name, write):
    text, answers = RECORDS[name]
    np.testing.assert_array_equal(follow(io.read_record, write(text), "data", answers)["discharge"], [VALUES])


@pytest.mark.parametrize("name", FORECASTS)
def test_forecasts(name, write):
    text, answers = FORECASTS[name]
    forecasts = follow(io.read_forecasts, write(text), "forecasts", answers)
    assert forecasts["discharge"].values.ravel().tolist() == VALUES


def test_weather_without_a_zone_beside_flow_with_one(write, tmp_path):
    write("time,P (mm/d)|" + rows("2021-03-01 0{d}:00,{v}"), "rain.csv")
    write("time,Q (cfs)|" + rows("2021-03-01T0{d}:00-06:00,{v}"))
    record = follow(io.read_record, tmp_path, "data", {"timezone": -6})
    assert record["time"][0] == np.datetime64("2021-03-01T07")
    np.testing.assert_array_equal(record["discharge"], record["precipitation"])


def test_noaas_units_are_asked_for(write):
    path = write("STATION,DATE,NAME,PRCP,SNOW,TMAX,TMIN|" + rows("US1,{iso},MILL,{v},80,60,-20"))
    record = follow(io.read_record, path, "data", {"units.precipitation": "0.1 mm", "units.temperature": "0.1 degC"})
    np.testing.assert_allclose(
        record[["precipitation", "temperature"]].to_dataarray()[:, 0], [np.divide(VALUES, 10), [2] * 4]
    )


def test_a_column_for_each_gauge(write):
    path = write("date,912101A,912105A|" + rows("{iso},{v},{w}"))
    record = follow(io.read_record, path, "data", {"units.discharge": "ML/d"})
    assert record["discharge"].sel(basin="912101A").values.tolist() == VALUES
    assert record["discharge"].sel(basin="912105A").values.tolist() == [100, 101, 102, 103]


@pytest.mark.parametrize("text", ["date,flow (cfs)|" + rows("{iso},checked"), "date,flow (cfs)|" + rows("{iso},")])
def test_a_record_with_no_value_is_refused(write, text):
    with pytest.raises(InputError, match=r"data\.columns\.discharge"):
        io.read_record(write(text))

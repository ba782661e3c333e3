"""Damaged files are read or refused in one line, and never raise anything else. FUZZ_ROUNDS runs more of them."""

import contextlib
import math
import os
import random

import pytest
import xarray as xr

from hydroprob import io
from hydroprob.errors import InputError
from tests.io.agencies import RECORDS

pytestmark = pytest.mark.filterwarnings("ignore::hydroprob.errors.InputWarning", "error::RuntimeWarning")

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "60"))
PIECES = [
    *'\n\r\t ,;"#-.:/()[]<>&%e09T\0é²٣',
    "",
    "nan",
    "inf",
    "1e308",
    "9" * 30,
    "-999",
    "24:00",
    "+25:00",
    "date",
    "0000",
]
TEXTS = {
    "plain": (io.read_record, "date,P (mm/d),T (K),Q (cfs)|2001-01-01,1.5,280,3|2001-01-02,0,281,4|2001-01-03,2,279,5"),
    "german": (
        io.read_record,
        "Titel|site;Datum;Zeit;Q;area|;;;l/s;km2|01;13.01.2001;23:00;1,5;9|01;13.01.2001;24:00;2;9",
    ),
    "parts": (io.read_record, "year month day hour Q(cfs)|2001 1 1 0 3|2001 1 1 6 4|2001 1 1 12 5"),
    "zoned": (io.read_record, "time,variable,value,unit|2001-01-01T01:00+01:00,Q,1,cfs|2001-01-01T01:00Z,Q,2,cfs"),
    "rdb": (io.read_record, "#|agency_cd\tsite_no\tdatetime\t1_00060_00003|5s\t5s\t9d\t9n|USGS\t01\t2001-01-01\t5"),
    "ptq": (io.read_record, "River|010113,1,2,3|010114,1,2,3"),
    "wide": (io.read_forecasts, "issue_time,lead_hours,q0.1 (cfs),q0.9 (cfs)|2001-01-01,24,1,2|2001-01-01,48,3,4"),
    "long": (io.read_forecasts, "basin,valid_time,lead,member,Q (cfs)|a,2001-01-02,PT6H,1,5|a,2001-01-02,1 days,2,6"),
    "2019040412": (io.read_forecasts, "GMT,A,A|,QINE,QINE|2019-04-04 13:00:00,1,2|2019-04-04 14:00:00,3,4"),
    "weather": (io.read_weather, "date,P (mm),T (C)|2001-01-01 00:00,3,1|2001-01-01 12:00,0,2|2001-01-02 00:00,1,2"),
}


def damaged(content, generator, pieces):
    for _ in range(generator.randint(1, 3)):
        at = generator.randrange(len(content) + 1)
        inserted = generator.choice([generator.choice(pieces), content[at // 2 : at // 2 + generator.randrange(12)]])
        content = content[:at] + inserted + content[at + generator.choice([0, 0, 1, 1, 4, 12, 10**6]) :]
    return content


def survives(read, path, content):
    path.write_bytes(content)
    try:
        return all(read(path).load().sizes.values())
    except InputError as error:
        return path.stem in str(error)


@pytest.mark.parametrize("name", TEXTS)
def test_tables(name, tmp_path):
    read, text = TEXTS[name]
    path, generator = tmp_path / f"{name}.txt", random.Random(0)
    path.write_text(text := text.replace("|", "\n"))
    assert read(path).data_vars
    for _ in range(ROUNDS):
        assert survives(read, path, content := damaged(text, generator, PIECES).encode()), content


@pytest.mark.parametrize("name", RECORDS)
def test_the_files_of_agencies(name, tmp_path):
    sample, generator = RECORDS[name], random.Random(0)
    for _ in range(ROUNDS // 20):
        content = damaged(sample.text, generator, PIECES).encode()
        assert survives(io.read_record, tmp_path / f"{name}{sample.suffix}", content), content


@pytest.mark.parametrize("read", [io.read_forecasts, io.read_record])
def test_pi_xml(read, hindcast, tmp_path):
    io.write_pi_xml(hindcast[["discharge"]].isel(basin=[0], issue_time=[0], member=[0]), path := tmp_path / "run.xml")
    text, generator = path.read_text(), random.Random(0)
    for _ in range(3 * ROUNDS):
        assert survives(read, path, content := damaged(text, generator, PIECES).encode()), content


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_64BIT", "xlsx"])
def test_files_that_are_cut_off(form, hindcast, tmp_path):
    path = tmp_path / "whole"
    if form == "xlsx":
        hindcast["simulated"].to_series().reset_index().to_excel(path := tmp_path / "whole.xlsx", index=False)
    else:
        hindcast.to_netcdf(path, format=form, engine="netcdf4")
    content = path.read_bytes()
    for share in (0.01, 0.3, 0.6, 0.9, 0.99):
        (cut := tmp_path / f"cut{share}").write_bytes(content[: int(share * len(content))])
        with pytest.raises(InputError, match=r"cut off|whole xlsx"):
            io.read_forecasts(cut)


@pytest.mark.filterwarnings("ignore:Duplicate dimension")
@pytest.mark.parametrize("read", [io.read_forecasts, io.read_record, io.read_weather])
def test_netcdf_of_odd_structure(read, hindcast, tmp_path):
    io.write_forecasts(hindcast.assign(precipitation=hindcast["discharge"].assign_attrs(units="mm")), tmp_path / "a.nc")
    whole = xr.load_dataset(tmp_path / "a.nc", decode_times=False, decode_timedelta=False).drop_encoding()
    whole = whole[["simulated"]] if read is io.read_record else whole
    generator = random.Random(0)
    changes = [
        lambda file, name, dim: file.drop_vars(name),
        lambda file, name, dim: file.isel({dim: generator.choice([0, [0], [0, 0], slice(0), slice(None, None, -1)])}),
        lambda file, name, dim: file.rename({name: generator.choice(["step", "number", "q", "lat", "area", "tp"])}),
        lambda file, name, dim: file.assign({name: file[name].drop_attrs()}),
        lambda file, name, dim: file.assign({name: file[name].assign_attrs(units=generator.choice([1, "K", "days"]))}),
        lambda file, name, dim: file.assign(
            {name: file[name].copy(data=file[name].values * generator.choice(factors))}
        ),
        lambda file, name, dim: file.assign({name: file[name].astype(str)}),
        lambda file, name, dim: file.assign_attrs(step_hours=generator.choice(["x", -1, 0, 1e30, math.nan])),
    ]
    factors = [math.nan, -1, 0, 1e12]
    for n in range(ROUNDS // 3):
        file = whole
        for change in generator.choices(changes, k=2):
            with contextlib.suppress(ValueError, TypeError, IndexError):
                file = change(file, generator.choice(list(file.variables)), generator.choice(list(file.dims)))
        assert survives(read, tmp_path / f"odd{n}.nc", bytes(file.to_netcdf(engine="netcdf4"))), file

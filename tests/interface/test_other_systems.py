"""What is known of Windows and of zsh, simulated."""

from pathlib import Path
from types import SimpleNamespace

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from hydroprob import cli, files, io
from hydroprob.commands.configuration import compose
from hydroprob.data import synthetic
from hydroprob.errors import InputWarning
from hydroprob.io import netcdf_files

WINDOWS = SimpleNamespace(platform="win32")


# This class must outlive its files. If it is collected with them, as a local class is, netCDF4 fails to close them.
class OnWindows(netCDF4.Dataset):
    def __init__(self, path, *arguments, **options):
        assert str(path).isascii()
        super().__init__(path, *arguments, **options)


def forecast(folder, day):
    record = synthetic.river(years=3)
    netcdf_files.save(record, folder / "river.nc")
    cli.run(["forecast", f"data.path={folder / 'river.nc'}", f"issue_time={day}", f"out={folder}", "leads=3"])


def test_the_netcdf_library_never_sees_a_path_with_accents(tmp_path, monkeypatch):
    monkeypatch.setattr(netcdf_files, "sys", WINDOWS)
    monkeypatch.setattr(netCDF4, "Dataset", OnWindows)
    (folder := tmp_path / "Jürg").mkdir()
    for day in ("2002-06-01", "2002-06-02"):
        forecast(folder, day)
    small = io.read_forecasts(folder / "forecast.nc").load()
    monkeypatch.setattr(netcdf_files, "_LARGE_BYTES", 0)
    xr.testing.assert_equal(io.read_forecasts(folder / "forecast.nc").load(), small)
    assert np.isfinite(small["discharge_quantile"]).all()


def test_a_table_that_is_open_does_not_cost_the_bulletin(tmp_path, monkeypatch):
    forecast(tmp_path, "2002-06-01")
    replace = Path.replace

    def unless_open(source, target):
        if Path(target).name == "forecast.csv":
            raise PermissionError(13, "Access is denied")
        return replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", unless_open)
        patch.setattr(files, "_PAUSES_SECONDS", ())
        with pytest.warns(InputWarning, match=r"forecast\.csv: it is open in another program.*forecast-new\.csv"):
            forecast(tmp_path, "2002-06-02")
    assert "3 June 2002" in (tmp_path / "bulletin.html").read_text("utf-8")
    assert pd.read_csv(tmp_path / "forecast-new.csv")["issue_time"][0].startswith("2002-06-02")
    forecast(tmp_path, "2002-06-03")
    assert not (tmp_path / "forecast-new.csv").exists()
    for day in ("01", "02"):
        assert f"{int(day) + 1} June 2002" in (tmp_path / f"earlier/bulletin-2002-06-{day}.html").read_text("utf-8")
        assert pd.read_csv(tmp_path / f"earlier/forecast-2002-06-{day}.csv")["issue_time"][0][8:10] == day


def test_grib_is_read_in_one_thread_on_windows(monkeypatch):
    from hydroprob.io.gridded import grib

    monkeypatch.setattr(grib.os, "cpu_count", lambda: 8)
    monkeypatch.setattr(grib, "sys", WINDOWS)
    assert grib._threads() == 1


@pytest.mark.parametrize(
    ("command", "key", "value"),
    [
        ("train", "periods.train", "1999-10-01,2008-09-30"),
        ("train", "data.basins", "007,2044"),
        ("train", "data.path", "weather.csv,Jürg/flow.csv"),
        ("train", "data.headings", "date,Q (m3/s)"),
        ("forecast", "quantiles", "0.05,0.95"),
        ("forecast", "point", "47.4,-9.1"),
        ("compare", "postprocessors", "qrnn,ar1"),
        ("compare", "postprocessors", "qrnn"),
    ],
)
def test_a_list_needs_no_brackets(command, key, value):
    assert compose(command, [f"{key}={value}"]) == compose(command, [f"{key}=[{value}]"])


def test_a_comma_in_a_name_is_no_list(tmp_path):
    (path := tmp_path / "a,b.csv").touch()
    config = compose("train", [f"data.path={path}", "data.basins=Thur, Halden", "out=a,b"])
    assert (config["data"]["path"], config["data"]["basins"], config["out"]) == (str(path), "Thur, Halden", "a,b")

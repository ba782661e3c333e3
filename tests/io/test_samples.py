"""Every public sample is read as it lies, and compared with what pandas or netCDF4 find in the file."""

import re

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from hydroprob import io

pytestmark = pytest.mark.filterwarnings("ignore::hydroprob.errors.InputWarning")
DAY, HOUR = np.timedelta64(1, "D"), np.timedelta64(1, "h")


def raw(path, name):
    with netCDF4.Dataset(path) as file:
        return np.ma.filled(file[name][...].astype(float), np.nan)


def same(got, expected):
    assert_allclose(np.squeeze(got), np.squeeze(expected), rtol=1e-6, atol=1e-5)


def first(data, axis="time"):
    return str(data[axis].values[0])[:16]


@pytest.mark.parametrize(
    "name",
    ["hourly/horte", "hourly/niccone", "quebec/record", "wimbleball/record", "folsom/inflow", "glofas/chancy_gauge"],
)
def test_plain_tables(shared_data, name):
    table = pd.read_csv(shared_data / f"{name}.csv", index_col=0, parse_dates=True)
    record = io.read_record(shared_data / f"{name}.csv", fill_hours=0).sel(time=table.index.values)
    for heading, values in table.items():
        values = values.where(values >= 0) if "discharge" in heading else values
        same(record[heading.split()[0]], values * (24 if "mm/h" in heading else 1))


def test_camels_ch(shared_data):
    folder = shared_data / "camels-ch"
    record = io.read_record(folder, basins=[2176, 2044]).sel(basin="2044")
    observed = pd.read_csv(folder / "time_series/observation_based/CAMELS_CH_obs_based_2044.csv")
    simulated = pd.read_csv(folder / "time_series/simulation_based/CAMELS_CH_sim_based_2044.csv")
    same(record["discharge"], observed["discharge_vol(m3/s)"])
    same(record["precipitation"], observed["precipitation(mm/d)"])
    same(record["temperature"], observed["temperature_mean(degC)"])
    same(record["simulated"], simulated["discharge_vol_sim(m3/s)"])
    assert (record["area"], record["latitude"], len(io.list_basins(folder))) == (1701.6, 47.6, 7)
    assert record["elevation_min"] < record["elevation_p50"] < record["elevation_max"]
    assert not {"pet", "q_mean"} & set(record)
    alone = io.read_record(folder / "time_series/observation_based/CAMELS_CH_obs_based_2044.csv")
    xr.testing.assert_equal(alone.sel(basin="2044"), record)


def test_camels_us_and_us_wide(shared_data):
    folder = shared_data / "camels-us"
    record = io.read_record(folder, basins=["01022500"])
    weather = np.loadtxt(folder / "basin_mean_forcing/daymet/01/01022500_lump_cida_forcing_leap.txt", skiprows=4)
    flow = np.loadtxt(folder / "usgs_streamflow/01/01022500_streamflow_qc.txt", usecols=4)
    same(record["precipitation"], weather[:, 5])
    same(record["temperature"], weather[:, 8:10].mean(1))
    same(record["discharge"], np.where(flow < 0, np.nan, flow))
    assert (record["discharge"].attrs["units"], len(io.list_basins(folder))) == ("cfs", 102)
    wide = io.read_record(shared_data / "us-wide/us_wide.nc", basins=["01022500"])
    same(wide["discharge"], raw(shared_data / "us-wide/us_wide.nc", "discharge")[0])
    assert set(wide) == set(record)
    for name in set(wide) - {"area", "precipitation", "temperature", "discharge"}:
        same(record[name], wide[name])


def test_caravan(shared_data):
    folder = shared_data / "formats/caravan"
    table = pd.read_csv(folder / "timeseries/csv/camelslx/camelslx_054.csv")
    columns = {
        "discharge": "streamflow",
        "precipitation": "total_precipitation_sum",
        "temperature": "temperature_2m_mean",
    }
    from_csv, from_netcdf = (io.read_record(folder, basins=[each]) for each in ("camelslx_054", "camelsaus_102101A"))
    for name, column in columns.items():
        same(from_csv[name], table[column])
        same(from_netcdf[name], raw(folder / "timeseries/netcdf/camelsaus/camelsaus_102101A.nc", column))
    assert (from_csv["discharge"].attrs["units"], first(from_netcdf)) == ("mm/d", "1981-01-02T00:00")
    assert from_netcdf["latitude"].item() == pytest.approx(-12.88, abs=0.01)


def test_camels_de(shared_data):
    record = io.read_record(shared_data / "formats/camels-de").sel(basin="DE110000")
    table = pd.read_csv(shared_data / "formats/camels-de/timeseries/CAMELS_DE_hydromet_timeseries_DE110000.csv")
    same(record["precipitation"], table["precipitation_mean"])
    same(record["temperature"], table["temperature_mean"])
    assert_allclose(record["discharge"] * 86.4 / record["area"], table["discharge_spec_obs"], atol=0.006)


def test_hbv_light(shared_data):
    folder = shared_data / "formats/hbv-light"
    record, table = io.read_record(folder), np.loadtxt(folder / "ptq.txt", skiprows=1)
    same(record[["precipitation", "temperature", "discharge"]].to_dataarray()[:, 0].T, table[:, 1:])
    same(record["pet"].sel(time="1983"), np.loadtxt(folder / "evap.txt", skiprows=1))
    assert (first(record), record["discharge"].attrs["units"]) == ("1982-09-10T00:00", "mm/d")


def test_usgs_rdb(shared_data):
    (path,) = (shared_data / "formats/usgs-rdb").iterdir()
    record, table = io.read_record(path), pd.read_csv(path, sep="\t", comment="#")[1:]
    same(record["discharge"].sel(time=table["datetime"].values), pd.to_numeric(table.iloc[:, 3], errors="coerce"))
    assert (record["basin"].item(), record["discharge"].attrs["units"]) == ("03335000", "cfs")


def test_glofas(shared_data):
    folder = shared_data / "glofas"
    for point in ("G0518", "G0565", "G0554"):
        path = folder / f"GloFAS-ERA5_v2.1_river_discharge_reanalysis_{point}.nc"
        same((record := io.read_record(path))["discharge"], raw(path, "dis24"))
        assert first(record) == "1979-01-01T00:00"
        path = folder / f"GloFAS-v2.2_river_discharge_reforecast_{point}.nc"
        same((forecasts := io.read_forecasts(path))["discharge"], raw(path, "dis24").transpose(1, 2, 0))
    converted = io.read_forecasts(folder / "chancy.nc")
    xr.testing.assert_equal(forecasts.isel(lead_time=slice(10)), converted)
    assert forecasts.attrs["step_hours"] == converted.attrs["step_hours"] == 24


def test_our_own_form(shared_data):
    same(
        io.read_forecasts(shared_data / "folsom/hefs.nc")["discharge"], raw(shared_data / "folsom/hefs.nc", "discharge")
    )
    for name in ("quebec/weather.nc", "wimbleball/seas5.nc"):
        with xr.open_dataset(shared_data / name, decode_timedelta=True) as file:
            xr.testing.assert_allclose(io.read_weather(shared_data / name).isel(basin=0, drop=True), file, atol=1e-6)


def test_fews_netcdf(shared_data):
    folder = shared_data / "formats/fews-netcdf"
    *runs, history = sorted(folder.iterdir())
    forecasts = io.read_forecasts(folder)
    assert (first(forecasts, "issue_time"), forecasts.attrs["step_hours"]) == ("2024-11-10T08:00", 0)
    for n, path in enumerate(runs):
        ahead = raw(path, "Q_fs")[raw(path, "time") > raw(path, "analysis_time")]
        same(forecasts["discharge"][:, n, : len(ahead)], ahead.transpose(2, 0, 1))
    record = io.read_record(history)
    same(record["discharge"], raw(history, "Q_m").T)
    assert io.match_basins(forecasts, record)[1]["basin"].values.tolist() == ["H-RN-0001", "H-RN-0689"]


def test_pi_xml(shared_data):
    (path,) = (shared_data / "formats/pi-xml").iterdir()
    forecasts = io.read_forecasts(path)
    same(forecasts["discharge"], np.array(re.findall(r'value="(.*?)"', path.read_text()), float).reshape(9, -1).T[1:])
    assert (first(forecasts, "issue_time"), forecasts["lead_time"].values[0]) == ("2024-11-19T12:00", 6 * HOUR)


def test_cnrfc(shared_data):
    (path,) = (shared_data / "formats/cnrfc-csv").iterdir()
    table = pd.read_csv(path, skiprows=[1], index_col=0)
    forecasts = io.read_forecasts(path)
    same(forecasts["discharge"].sel(basin=table.columns.values), table["2019-04-04 13":].T)


def test_stf(shared_data):
    folder = shared_data / "formats/stf"
    flow = io.read_forecasts(folder / "hourly_test.nc", columns={"discharge": "variable_1"})
    same(flow["discharge"], raw(folder / "hourly_test.nc", "variable_1").transpose(2, 0, 3, 1))
    assert (first(flow, "issue_time"), flow["discharge"].attrs["units"]) == ("2010-08-01T11:00", "mm/h")
    path = folder / "Upper_Murray_sample_ensemble_rain_fcast.nc"
    rain = raw(path, "rain_fcast_ens").transpose(2, 0, 3, 1)
    same(io.read_weather(path, step_hours=1)["precipitation"], rain * 24)
    same(io.read_weather(path)["precipitation"][:, :, 0], rain[:, :, 3:27].sum(2))
    record = io.read_record(folder / "Upper_Murray_sample_rain.nc")
    same(record["precipitation"], raw(folder / "Upper_Murray_sample_rain.nc", "rain_der").T * 24)
    assert (first(record), record["area"].values[0]) == ("2005-12-31T23:00", pytest.approx(444.16))


def test_seas5_equals_its_converted_archive(shared_data):
    weather = io.read_weather(shared_data / "formats/ecmwf-seas5")
    converted = io.read_weather(shared_data / "wimbleball/seas5.nc").isel(issue_time=[0])
    xr.testing.assert_allclose(weather.sel(converted.coords), converted, atol=0.03)
    total = raw(shared_data / "formats/ecmwf-seas5/20181201_1d_7m_ECMWF_Temp_Evap_Rain.nc", "tp")[-1].mean((1, 2))
    assert_allclose(weather["precipitation"][0, 1].sum("lead_time"), total * 1000, rtol=1e-3)


def test_geps(shared_data):
    path = shared_data / "formats/eccc-geps/geps_watershed.nc"
    weather = io.read_weather(path)
    assert_allclose(weather["precipitation"][0, 0], np.diff(raw(path, "pr")[:, ::4]).T, atol=0.02)
    same(weather["temperature"][0, 0, 0], np.trapezoid(raw(path, "tas")[:, :5]) / 4)
    assert first(weather, "issue_time") == "2020-12-09T00:00"


def test_innsbruck(shared_data):
    weather = io.read_weather(shared_data / "innsbruck", lead_hours=30, stamps="end", window_hours=12, step_hours=12)
    rain, heat = (
        pd.read_csv(shared_data / f"innsbruck/{n}.csv", index_col=0, parse_dates=True) for n in ("rain", "temp")
    )
    same(weather["precipitation"], rain.iloc[:, 1:] * 2)
    same(weather["temperature"], heat.iloc[:, 1:])
    assert_array_equal(weather["issue_time"] + 42 * HOUR, rain.index)


def test_peak_box(shared_data):
    forecasts = io.read_forecasts(shared_data / "peak-box/ens.csv", units="m3/s")
    record = io.read_record(shared_data / "peak-box/obs.csv", units={"discharge": "m3/s"})
    same(forecasts["discharge"], pd.read_csv(shared_data / "peak-box/ens.csv").iloc[:, :21])
    same(record["discharge"], pd.read_csv(shared_data / "peak-box/obs.csv")["runoff"])
    assert_array_equal(forecasts["issue_time"].values + forecasts["lead_time"].values, record["time"])


def test_wres_pairs(shared_data):
    paths = sorted((shared_data / "wres").glob("*/sorted*pairs.csv"))
    assert len(paths) == 5
    for path in paths:
        table = pd.read_csv(path, header=None, skiprows=1).sort_values([9, 10])
        forecasts, record = io.read_forecasts(path), io.read_record(path)
        same(forecasts["discharge"].values.reshape(len(table), -1), table.loc[:, 13:])
        valid = (forecasts["issue_time"] + forecasts["lead_time"]).values.ravel()
        same(record["discharge"].sel(time=valid), table[12])
        assert_array_equal(valid + int(forecasts.attrs["step_hours"]) * HOUR, pd.to_datetime(table[10]).values)

"""ERA5 in GRIB, laid out as the Climate Data Store gives it. The values are synthetic."""

import numpy as np
import pandas as pd
import pytest

from hydroprob import io
from tests.grids.synthetic import write_grib


def test_hourly_temperature_beside_rain_from_two_runs_a_day(tmp_path):
    pytest.importorskip("eccodes")
    times, fields = pd.date_range("2026-01-01", periods=30, freq="h"), []
    for n, time in enumerate(times):
        run = (time - pd.Timedelta(hours=7)).floor("12h") + pd.Timedelta(hours=6)
        step = (time - run) // pd.Timedelta(hours=1)
        analysis = {"shortName": "2t", "dataDate": int(f"{time:%Y%m%d}"), "dataTime": 100 * time.hour}
        rain = {"stepType": "accum", "paramId": 228, "dataDate": int(f"{run:%Y%m%d}"), "dataTime": 100 * run.hour}
        fields.append((analysis, np.full((2, 2), 273.15 + n)))
        fields.append((rain | {"stepRange": f"{step - 1}-{step}"}, np.full((2, 2), n % 4 / 1000)))
    path = write_grib(tmp_path / "era5.grib", fields, np.array([47.25, 47.0]), np.array([9.0, 9.25]))
    record = io.read_record(path, latitude=47, longitude=9).isel(basin=0)
    np.testing.assert_allclose(record["temperature"].sel(time=times), np.arange(30), atol=1e-3)
    hourly_rain = record["precipitation"].sel(time=times - pd.Timedelta(hours=1)) / 24
    np.testing.assert_allclose(hourly_rain, np.arange(30) % 4, atol=1e-3)

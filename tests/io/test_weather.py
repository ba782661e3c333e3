import numpy as np
import pytest
import xarray as xr

from hydroprob import io
from hydroprob.errors import InputError, InputWarning

HOURS = np.array([0, 3, 6, 9, 12, 18, 24, 30, 36, 42, 48, 54, 60])


@pytest.fixture
def gridded(tmp_path):
    """It rains 1 mm an hour at 0 N and 3 at 60 N, and warms by 0.1 K an hour."""

    def saved(start=0, name="run.nc"):
        ones = np.ones((2, len(HOURS), 2, 1))
        dims = ("number", "step", "latitude", "longitude")
        variables = {
            "tp": (dims, ones * HOURS[:, None, None] * [[1e-3], [3e-3]], {"units": "m"}),
            "t2m": (dims, ones * (273.15 + 0.1 * HOURS[:, None, None]), {"units": "K"}),
        }
        time = ((), start, {"units": "hours since 2001-01-03", "standard_name": "forecast_reference_time"})
        coords = {
            "time": time,
            "step": ("step", HOURS, {"units": "hours"}),
            "latitude": [0.0, 60],
            "longitude": [359.0],
        }
        xr.Dataset(variables, coords).to_netcdf(tmp_path / name)
        return tmp_path / name

    return saved


def test_accumulated_metres_and_kelvin_on_a_grid(gridded):
    with pytest.warns(InputWarning, match="weather.weights"):
        weather = io.read_weather(gridded(), step_hours=24)
    assert weather["issue_time"].values == np.datetime64("2001-01-02")
    np.testing.assert_allclose(weather["precipitation"], np.full((1, 1, 2, 2), (24 + 72 / 2) / 1.5), rtol=1e-6)
    np.testing.assert_allclose(weather["temperature"][0, 0, :, 0], [1.2, 3.6], rtol=1e-5)


def test_weights_for_each_basin(gridded, write):
    weights = write("basin,lat,lon,weight|01,0,-1,5|02,0,-1,1|02,60,-1,3")
    weather = io.read_weather(gridded(), weights=weights, step_hours=12)
    np.testing.assert_allclose(
        weather["precipitation"].sel(basin=["01", "02"])[:, 0, :, 0], [[24] * 5, [60] * 5], rtol=1e-6
    )
    with pytest.raises(InputError, match="no cell at 30"):
        io.read_weather(gridded(), weights=write("lat,lon,weight|30,-1,1"))


@pytest.mark.filterwarnings("ignore::hydroprob.errors.InputWarning")
def test_a_run_serves_only_steps_after_its_issue(gridded, tmp_path):
    noon = io.read_weather(gridded(12))
    assert noon["issue_time"].values == np.datetime64("2001-01-03")
    np.testing.assert_allclose(noon["temperature"][0, 0, :, 0], [2.4, 4.8], rtol=1e-5)
    xr.testing.assert_equal(
        io.read_weather([gridded(24, "later.nc"), tmp_path / "run.nc"]), io.read_weather(tmp_path / "later.nc")
    )
    assert io.read_weather(gridded(6), day_start_hour=6)["issue_time"].values == np.datetime64("2001-01-02T06")


def test_table_with_finer_steps_and_a_gap(write):
    rows = [f"2001-01-02 12:00,{12 * lead},{lead % 2 * 3},{lead},{lead + 4}" for lead in (1, 2, 3, 5, 6)]
    weather = io.read_weather(write("issue_time,lead_hours,P (mm),Tmin (C),Tmax (C)|" + "|".join(rows)))
    assert weather["issue_time"].values == np.datetime64("2001-01-02")
    np.testing.assert_array_equal(weather["precipitation"].values.ravel(), [3, np.nan, 3])
    np.testing.assert_array_equal(weather["temperature"].values.ravel(), [3.5, np.nan, 7.5])


def test_rising_amounts_may_be_accumulated(write):
    path = write("issue_time,lead_days,P (mm)|2001-01-02,1,1|2001-01-02,2,3|2001-01-02,3,6")
    with pytest.raises(InputError, match=r"weather\.accumulated"):
        io.read_weather(path)
    for accumulated, expected in ((True, [1, 2, 3]), (False, [1, 3, 6])):
        assert io.read_weather(path, accumulated=accumulated)["precipitation"].values.ravel().tolist() == expected


def test_one_temperature_serves_all_members(write):
    weather = io.read_weather(write("issue_time,lead_days,rain_1 (mm/d),rain_2 (mm/d),T (°F)|2001-01-02,1,1,2,50"))
    assert weather["precipitation"].values.ravel().tolist() == [1, 2]
    assert weather["temperature"].values.ravel().tolist() == [10, 10]

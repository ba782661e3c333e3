"""Grids through `read_weather` and `read_record`, as the commands read them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from hydroprob import io
from hydroprob.errors import InputError
from tests.grids.synthetic import box, write_grib, write_outline

for name in ("eccodes", "pyogrio", "zarr"):
    pytest.importorskip(name)

LATITUDES, LONGITUDES = np.arange(45, 44.4, -0.25), np.arange(-68.5, -67.6, 0.25)
# The outline lies a quarter in the second column and three quarters in the third, so its mean is 1.
FIELD = np.tile([9, 0.25, 1.25, 9], (3, 1))
RAIN, HEAT = {"paramId": 228228, "stepType": "accum"}, {"paramId": 167}
HOURS = pd.date_range("2025-06-01", periods=49, freq="h")
STORM = 2.0 * (HOURS.hour.values % 2) + 10 * (HOURS == "2025-06-02")  # mm in the hour before each time


@pytest.fixture
def outline(tmp_path):
    return write_outline(tmp_path / "outline.geojson", upper=box(-68.2, 44.65, -67.9, 44.87))


def forecast_fields(member, hours, restart):
    """It rains 8 mm a day on the control, and 8 more on each further member."""
    own, fields = {"number": member} if member else {}, []
    for hour in hours:
        start = max(hour - 1, 0) // restart * restart
        fields.append((own | RAIN | {"stepRange": f"{start}-{hour}"}, FIELD * (1 + member) * (hour - start) / 3))
        fields.append((own | HEAT | {"step": hour}, 273.15 + FIELD * hour))
    return fields


@pytest.mark.parametrize("restart", [6, 999])
def test_control_and_members_in_grib_are_daily_weather(tmp_path, outline, restart):
    (tmp_path / "run").mkdir()
    for member in (0, 1):
        fields = forecast_fields(member, range(0, 25, 3), restart)
        write_grib(tmp_path / "run" / f"gep{member:02}.grib2", fields, LATITUDES, LONGITUDES)
    weather = io.read_weather(tmp_path / "run", outline=outline).sel(basin="upper", issue_time="2025-12-31")
    np.testing.assert_allclose(weather["precipitation"], [[8, 16]], atol=0.01)
    np.testing.assert_allclose(weather["temperature"], 12, atol=0.01)
    with pytest.raises(InputError, match=r"weather\.path|one value per basin"):
        io.read_record(tmp_path / "run", outline=outline)


def test_a_reanalysis_in_zarr_joins_a_table_of_flow(tmp_path, outline):
    dims, sums = ("valid_time", "latitude", "longitude"), {"units": "m", "GRIB_iDirectionIncrementInDegrees": 0.25}
    rain = STORM[:, None, None] * FIELD / 1000
    grid = xr.Dataset({"tp": (dims, rain, sums), "t2m": (dims, np.full_like(rain, 283.15), {"units": "K"})})
    grid = grid.assign_coords(valid_time=HOURS, latitude=LATITUDES, longitude=LONGITUDES % 360)
    grid.to_zarr(tmp_path / "era5.zarr", consolidated=False)
    (tmp_path / "flow.csv").write_text("date,flow (m3/s)\n2025-06-01,3\n2025-06-02,4\n")
    with pytest.warns(UserWarning, match="averaged to steps of 1 d"):
        record = io.read_record([tmp_path / "era5.zarr", tmp_path / "flow.csv"], outline=outline)
    record = record.sel(basin="upper", time=["2025-06-01", "2025-06-02"])
    found = record[["precipitation", "temperature", "discharge"]].to_dataarray()
    np.testing.assert_allclose(found, [[34, 24], [10, 10], [3, 4]], atol=0.01)
    assert [record["area"], record["latitude"]] == pytest.approx([580.7, 44.76], rel=1e-3)


@pytest.mark.filterwarnings("ignore:.*has gaps")
def test_graphcast_rains_on_the_day_on_which_it_rained(shared_data):
    record = io.read_record(shared_data / "graphcast")["precipitation"]
    forecast = io.read_weather(shared_data / "graphcast/graphcast.zarr")["precipitation"]
    forecast = forecast.sel(basin=record["basin"]).isel(lead_time=0, member=0)
    observed = record.sel(time=forecast["issue_time"] + forecast["lead_time"])
    assert (xr.corr(forecast, observed, "issue_time") > 0.85).all()

"""Water levels, the gauge downstream, further inputs, and grids."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from hydroprob import io
from hydroprob.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::hydroprob.errors.InputWarning")

TWO = "basin,date,Q (l/s)|01,2021-03-01,1|01,2021-03-02,2|02,2021-03-01,3|02,2021-03-02,4"


@pytest.mark.parametrize(("unit", "metres"), [("m a.s.l.", 1), ("cm", 0.01), ("ft", 0.3048)])
def test_a_gauge_with_levels_alone(write, unit, metres):
    record = io.read_record(write(f"date,stage ({unit}),simulated (cm)|2021-03-01,-2,-50|2021-03-02,3,100"))
    assert (record["level"].attrs["column_units"], record["simulated"].attrs["units"]) == (unit, "m")
    np.testing.assert_allclose(record["level"], [[-2 * metres, 3 * metres]], rtol=1e-6)
    np.testing.assert_allclose(record["simulated"], [[-0.5, 1]])


@pytest.mark.parametrize("suffix", ["nc", "xml", "csv"])
def test_forecasts_of_level_come_back(hindcast, tmp_path, suffix):
    levels = (hindcast["discharge_quantile"] - 50).assign_attrs(units="cm")
    written, path = xr.Dataset({"level_quantile": levels}, attrs=hindcast.attrs), tmp_path / f"levels.{suffix}"
    if suffix == "csv":
        io.write_csv(levels.to_dataframe("level (cm)").reset_index(), path)
    else:
        (io.write_forecasts if suffix == "nc" else io.write_pi_xml)(written, path)
    back = io.read_forecasts(path)["level_quantile"]
    assert back.attrs["units"] == "m"
    xr.testing.assert_allclose(back, levels / 100)


def test_volumes_come_back(hindcast, tmp_path):
    starts = np.repeat(hindcast["issue_time"].values[:, None], 2, axis=1)
    starts[0, 1] = np.datetime64("NaT", "D")
    volumes = hindcast["discharge_quantile"].isel(lead_time=[0, 1]).drop_vars("lead_time").rename(lead_time="window")
    written = hindcast.assign(volume_quantile=volumes.assign_attrs(units="hm3")).assign_coords(
        window=["next 3 days", "April to July"], window_start=(("issue_time", "window"), starts)
    )
    io.write_forecasts(written, tmp_path / "volumes.nc")
    xr.testing.assert_equal(io.read_forecasts(tmp_path / "volumes.nc")["volume_quantile"], written["volume_quantile"])


def test_the_gauge_downstream(write):
    in_a_column = "basin,downstream,date,Q (l/s)|01,2,2021-03-01,1|02,,2021-03-01,3"
    network = write("basin,downstream|01,02|02,", "network.csv")
    for record in (io.read_record(write(in_a_column)), io.read_record(write(TWO), network=network)):
        assert record["downstream"].values.tolist() == ["02", ""]
    with pytest.raises(InputError, match="loop, from 01 to 02 to 01"):
        io.read_record(write(TWO), network={"01": "02", "02": "01"})


def test_further_inputs(write):
    path = write("date,Q (l/s),SWE (mm),release (l/s)|2021-03-01,1,-3,7|2021-03-02,2,,8")
    record = io.read_record(path, inputs=["swe", "release"])
    np.testing.assert_array_equal(record["swe"], [[-3, np.nan]])
    assert (record["swe"].attrs["units"], record["discharge"].values.tolist()) == ("mm", [[1, 2]])
    with pytest.raises(InputError, match=r"no column 'sun' for inputs; choose from SWE \(mm\), release"):
        io.read_record(path, inputs=["sun"])


def test_a_grid_over_an_outline_and_at_a_point(write, tmp_path):
    pytest.importorskip("shapely")
    coords = {"time": pd.date_range("2021-03-01", periods=2), "latitude": [0.5, -0.5], "longitude": [0.5, 1.5]}
    values = np.broadcast_to([2.0, 5], (2, 2, 2))
    xr.Dataset({"pr": (list(coords), values, {"units": "mm/d"})}, coords).to_netcdf(grid := tmp_path / "rain.nc")
    box = {"type": "Polygon", "coordinates": [[[0, 0], [1.5, 0], [1.5, 1], [0, 1], [0, 0]]]}
    outline = write(json.dumps({"type": "Feature", "properties": {"basin": "A"}, "geometry": box}), "basin.geojson")
    record = io.read_record([grid, write("date,Q (l/s)|2021-03-01,1|2021-03-02,2")], outline=outline).sel(basin="A")
    np.testing.assert_allclose([record["precipitation"], record["discharge"]], [[3, 3], [1, 2]], rtol=1e-3)

    coords |= {"step": pd.to_timedelta([24], "h")}
    flow = xr.Dataset({"dis24": (list(coords), values[..., None], {"units": "m3 s-1"})}, coords)
    with pytest.raises(InputError, match=r"forecasts\.latitude"):
        io.read_forecasts(flow)
    assert (io.read_forecasts(flow, latitude=0.2, longitude=1.2)["discharge"] == 5).all()

"""A DataFrame or a Dataset is read as the file of the same content would be."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from hydroprob import io
from hydroprob.errors import InputError

TIME = pd.date_range("2001-01-01", periods=4, unit="ns")
FRAME = pd.DataFrame({"P (mm/d)": [0, 1.234, 2, 3], "T (K)": 280.0, "Q (l/s)": [1, np.nan, 1 / 3, 4]}, TIME)


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.rename_axis("date").reset_index(),
        FRAME.tz_localize("Europe/Zurich"),
        FRAME.set_axis(TIME.strftime("%d.%m.%Y")).convert_dtypes(),
    ],
)
def test_a_frame_is_a_table(frame, write):
    expected = io.read_record(write(FRAME.to_csv()), basins=["x"], area_km2=5)
    xr.testing.assert_equal(io.read_record(frame, basins=["x"], area_km2=5), expected)


def test_a_frame_is_named_in_messages():
    with pytest.raises(InputError, match=r"the DataFrame.*data\.units\.discharge"):
        io.read_record(pd.DataFrame({"flow": 1.0}, TIME))


def test_a_record_passes_through():
    record = io.read_record(FRAME)
    again = io.read_record(record)
    xr.testing.assert_identical(again, record)
    assert np.shares_memory(again["discharge"].values, record["discharge"].values)
    assert io.read_record(record, area_km2=3)["area"].item() == 3
    assert record["area"].isnull().all()


def test_a_dataset_with_other_names():
    given = xr.Dataset({"streamflow": (("date", "station"), [[1.0], [2], [3], [4]], {"units": "m3 s-1"})})
    record = io.read_record(given.assign_coords(date=TIME, station=["007"]))
    assert record["discharge"].sel(basin="007", time=TIME).values.tolist() == [1, 2, 3, 4]


def test_forecasts(hindcast):
    assert io.read_forecasts(hindcast) is hindcast
    flow = hindcast[["discharge"]]
    xr.testing.assert_equal(io.read_forecasts(flow.transpose("member", ...).drop_attrs(deep=False)), flow)
    xr.testing.assert_equal(io.read_forecasts(flow["discharge"].to_series().rename("flow (m3/s)").to_frame()), flow)


def test_weather():
    leads = pd.to_timedelta([12, 24, 36, 48], "h")
    weather = io.read_weather(pd.DataFrame({"issue_time": TIME[0], "lead_time": leads, "P (mm)": [9, 1, 4, 2]}))
    assert weather["precipitation"].values.ravel().tolist() == [5]
    assert io.read_weather(weather, step_hours=24) is weather

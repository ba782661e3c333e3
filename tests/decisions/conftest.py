import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.browser import browser, tab

__all__ = ["browser", "tab"]


@pytest.fixture
def make_forecasts():
    """Synthetic forecasts from `flow[basin, issue, lead, member]`; leading dimensions may be left out."""

    def make(flow, *, start="2010-01-01", step_hours=24, unit="m3/s", basins=("river",)):
        flow = np.array(flow, np.float32, ndmin=4)
        step = pd.Timedelta(hours=step_hours)
        return xr.Dataset(
            {"discharge": (("basin", "issue_time", "lead_time", "member"), flow, {"units": unit})},
            {
                "basin": list(basins),
                "issue_time": pd.date_range(start, periods=flow.shape[1], freq=step),
                "lead_time": pd.timedelta_range(step, periods=flow.shape[2], freq=step),
            },
            {"step_hours": step_hours},
        )

    return make


@pytest.fixture
def make_record():
    def make(flow, *, start="2000-01-01", step_hours=24, unit="m3/s", basins=("river",), area=np.nan):
        flow = np.array(flow, np.float32, ndmin=2)
        time = pd.date_range(start, periods=flow.shape[1], freq=pd.Timedelta(hours=step_hours))
        variables = {"discharge": (("basin", "time"), flow, {"units": unit}), "area": ("basin", [area] * len(basins))}
        return xr.Dataset(variables, {"basin": list(basins), "time": time})

    return make


@pytest.fixture
def ten_years():
    """Synthetic daily flow from 2000-01-01 to 2010-01-01."""
    rain = np.random.default_rng(0).gamma(0.1, 10, 3654)
    return 5 + 5 * np.convolve(rain, [0.5, 1, 0.7, 0.4, 0.2])[:3654]

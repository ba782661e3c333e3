import numpy as np
import pandas as pd
import pytest
import xarray as xr


@pytest.fixture
def write(tmp_path):
    """Write text to a file, with `|` for the end of a line."""

    def written(text, name="river.csv", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(text.replace("|", "\n").encode(encoding))
        return path

    return written


@pytest.fixture
def hindcast():
    """Synthetic forecasts with every variable that we write."""
    random = np.random.default_rng(0)
    axes, flow = ("basin", "issue_time", "lead_time"), {"units": "m3/s"}

    def values(*shape):
        return np.sort(random.integers(1, 800, (2, *shape)).astype("float32") / 8)

    variables = {
        "discharge": ((*axes, "member"), values(3, 4, 5), flow),
        "discharge_quantile": ((*axes, "quantile"), values(3, 4, 3), flow),
        "raw": ((*axes, "raw_member"), values(3, 4, 2), flow),
        "simulated": (("basin", "time"), values(7), flow),
        "snowpack": (("basin", "time"), values(7), {"units": "mm"}),
    }
    coords = {
        "basin": ["007", "Töss & <Thur>"],
        "issue_time": pd.date_range("2001-01-13", periods=3, unit="ns"),
        "lead_time": pd.to_timedelta([1, 2, 3, 4], "D").as_unit("ns"),
        "time": pd.date_range("2001-01-13", periods=7, unit="ns"),
        "member": np.arange(5),
        "raw_member": np.arange(2),
        "quantile": [0.05, 0.5, 0.95],
    }
    return xr.Dataset(variables, coords, {"step_hours": 24.0, "weather": "observed"})

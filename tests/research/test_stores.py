import numpy as np
import xarray as xr

from hydroprob.forecasting import simulating


def test_only_a_store_that_grows_for_years_is_noted():
    day = np.arange(4 * 365)
    stores = np.stack([400 + 400 * np.sin(day / 58), day / 2])
    simulation = xr.Dataset(
        {"snowpack": (("basin", "time"), stores)}, {"basin": ["alp", "glacier"]}, {"step_hours": 24}
    )
    assert [note.basin for note in simulating._on_growing_stores(simulation)] == ["glacier"]

"""This module adds HBV's snow, soil moisture and other stores over the leads to a forecast."""

import numpy as np
import xarray as xr

from hydroprob.data import limits
from hydroprob.hydrology.hbv import HBVHydrology
from hydroprob.model.batch import ChainInputs


def add_stores(forecast: xr.Dataset, hydrology: HBVHydrology, inputs: ChainInputs) -> xr.Dataset:
    """Return the forecast with `stores` in mm at the end of each lead, from the same runs as `raw`."""
    series, names, parts = inputs.series, list(hydrology.model.store_names), []
    remedy = "choose fewer basins or a shorter period, or leave out stores=true"
    limits.check("values in memory", forecast["raw"].size * len(names), "the forecasts' stores", remedy)
    for basins in series.pieces(hydrology.values_per_step()):
        run = hydrology.run(series.of_basins(basins), inputs.start and inputs.start.of_basins(basins))
        parts.append(hydrology.stores_ahead(run, inputs.lead_forcing).cpu().numpy())
    values = np.where(np.isnan(forecast["raw"].values)[..., None], np.nan, np.concatenate(parts))
    dims = (*forecast["raw"].dims, "store")
    return forecast.assign(stores=(dims, values, {"units": "mm"})).assign_coords(store=names)

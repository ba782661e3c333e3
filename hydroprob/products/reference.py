"""This module adds the reference that a weather forecast must beat (Benninga 2015).

It is HBV, driven by the weather of the same dates in the training years.
"""

import numpy as np
import xarray as xr

from hydroprob.data import units
from hydroprob.data.tensors import RecordTensors
from hydroprob.forcing.base import LeadForcing
from hydroprob.forcing.weather import climatology_members
from hydroprob.hydrology.ahead import flow_ahead
from hydroprob.hydrology.base import Hydrology
from hydroprob.hydrology.hbv import HBVHydrology

NAME = "hbv_climatology"


def add_reference(
    hindcast: xr.Dataset, hydrology: Hydrology, series: RecordTensors, lead_forcing: LeadForcing
) -> xr.Dataset:
    """Return the hindcast with the reference ensemble, unless there is no HBV or `raw` is that ensemble already."""
    if not isinstance(hydrology, HBVHydrology) or lead_forcing.kind == "climatology" or climatology_members(series) < 2:
        return hindcast
    flows = [
        flow_ahead(hydrology, hydrology.run(series.of_basins(basins)), lead_forcing, 0, len(lead_forcing.lead))
        for basins in series.pieces(hydrology.values_per_step())
    ]
    unit, area = hindcast["raw"].attrs["units"], series.attributes["area"].cpu().numpy()
    factor = units.flow_factor(series.unit, unit, area, series.step_hours).astype(np.float32).reshape(-1, 1, 1, 1)
    members = np.concatenate([each.cpu().numpy() for each in flows]) * factor
    return hindcast.assign({NAME: (("basin", "issue_time", "lead_time", "year"), members, {"units": unit})})


def split_off(hindcast: xr.Dataset, target: str | None) -> tuple[xr.Dataset, dict[str, xr.Dataset]]:
    """Return the hindcast without the reference, and by name the reference as a forecast, if it is of `target`."""
    if NAME not in hindcast:
        return hindcast, {}
    variable = "discharge" if "discharge_quantile" in hindcast else "level"
    members = xr.Dataset({variable: hindcast[NAME].rename(year="member")}, attrs={"step_hours": hindcast.step_hours})
    return hindcast.drop_vars(NAME), {NAME: members} if target in (None, variable) else {}

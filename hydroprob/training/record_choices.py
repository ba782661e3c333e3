"""This module adapts the model to the record: to missing weather or temperature, and to its basins' size."""

from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from hydroprob import ranks, settings
from hydroprob.calibration.bounds import longest_routing_days
from hydroprob.data import records
from hydroprob.data.tensors import needs_temperature
from hydroprob.model.notes import Note
from hydroprob.plan import Plan
from hydroprob.settings import composition

# Snow may matter beyond the first latitude. Beyond the second it is likely to, unless a year of flow says otherwise.
COOL_LATITUDE, COLD_LATITUDE = 23.0, 42.0
HIGH_ELEVATION = 1500.0  # m


def with_notes(config: dict[str, Any], notes: list[Note]) -> dict[str, Any]:
    """The config with further notes, which every forecast of the model will carry."""
    return config | {"model_notes": [*config.get("model_notes", []), *map(asdict, notes)]} if notes else config


def choose_hydrology(plan: Plan, record: xr.Dataset, config: dict[str, Any], has_forecasts: bool) -> dict[str, Any]:
    """Replace the default hydrology with `none` if there is no weather, simulation or forecast to work from."""
    has_input = has_forecasts or any(records.has(record, name) for name in (*records.WEATHER, "simulated"))
    if any(ranks.collect(has_input)) or config["hydrology"] != settings.defaults("train")["hydrology"]:
        return config
    reason = "the record has neither weather nor a simulation"
    if unused := record.attrs.get("unused_columns"):
        reason += f" (unused columns: {unused})"
    plan.switch_off("hydrological model", f"{reason}, so hydrology=none is chosen")
    text = f"{reason}, so the forecast uses only the gauge's own past, and cannot foresee a rise from rain"
    choices = config.get("choices", {}) | {"hydrology": "none"}
    config = config | {"hydrology": composition.option("hydrology", "none"), "choices": choices}
    return with_notes(config, [Note(text, kind="model")])


def with_longest_routing(record: xr.Dataset, config: dict[str, Any]) -> dict[str, Any]:
    """Add the longest routing time that the largest basin may need. It sets the size of HBV's state."""
    own = float(longest_routing_days(np.nanmax(record["area"].values, initial=0)))
    return config | {"longest_routing_days": max(ranks.collect(own))}


def plan_temperature(plan: Plan, record: xr.Dataset, pet: str | None) -> list[Note]:
    """Record whether HBV runs without snow, and return the notes on that. `pet` is the model's `pet_source`."""
    if pet is None or needs_temperature(pet):
        return []
    text = "the record has no temperature, so the model runs without snow"
    if pet == "latitude":
        text += ", and evaporation is estimated from the latitude and the season"
    if unused := record.attrs.get("unused_columns"):
        text += f" (unused columns: {unused})"
    plan.switch_off("snow", text)
    warning = "snow is likely to matter here, so forecasts of winter and of the melt may be far off"
    remedy = "give a temperature, as with data.columns.temperature=..."
    snowy = record["basin"].values[_is_snow_likely(record)].tolist()
    return [Note(text, kind="model"), *(Note(warning, basin, "model", remedy=remedy) for basin in snowy)]


def _is_snow_likely(record: xr.Dataset) -> np.ndarray:
    """[basin], from its height and latitude, and from whether its winter's precipitation runs off only in spring."""
    latitude = record["latitude"].values
    is_likely = ~(np.abs(latitude) < COLD_LATITUDE)
    if records.has(record, "discharge"):
        monthly = record[["discharge", "precipitation"]].groupby("time.month").mean().reindex(month=range(1, 13))
        flow, rain = (monthly[name].transpose("basin", "month").values for name in ("discharge", "precipitation"))
        flow, rain = (np.where(latitude[:, None] < 0, np.roll(each, 6, axis=1), each) for each in (flow, rain))
        seasons = ([11, 0, 1], [2, 3, 4], [4, 5, 6])
        winter, *melt = (flow[:, months].sum(1) / rain[:, months].sum(1).clip(min=1e-6) for months in seasons)
        is_likely &= ~(winter > np.max(melt, axis=0))
    for name, values in record.data_vars.items():
        if str(name).lower().startswith("elev") and values.dims == ("basin",) and values.dtype.kind in "fiu":
            is_likely |= (values.values > HIGH_ELEVATION) & (np.abs(latitude) > COOL_LATITUDE)
    return is_likely

"""This module converts a record's further inputs, which may be any columns, to the units of a model's training."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from hydroprob.data import records, units
from hydroprob.errors import InputError

NO_UNIT = "1"


def unit_of(record: xr.Dataset, name: str) -> str:
    if name not in record.data_vars or "time" not in record[name].dims:
        raise InputError(
            f"{records.source_of(record)}: has no column {name!r}, which the model reads as an input; add it, with "
            "empty cells where it is not known, and in Python give read_record the same inputs=[...]"
        )
    return str(record[name].attrs.get("units") or NO_UNIT)


def standardised(record: xr.Dataset, wanted: Mapping[str, str]) -> xr.Dataset:
    """Return the record with each input in `wanted` as numbers on `(basin, time)`, in the unit given there."""
    changed, source = {}, records.source_of(record)
    for name, unit in wanted.items():
        factor, series = _factor(record, name, unit), record[name].variable
        if not set(series.dims) <= {"basin", "time"} or series.dtype.kind not in "fiub":
            raise InputError(f"{source}: {name} must be numbers on (basin, time), not {series.dtype} on {series.dims}")
        values = series.set_dims({"basin": record.sizes["basin"], "time": record.sizes["time"]}).values * factor
        values = np.where(np.isfinite(values), values, np.nan).astype(np.float32)
        changed[name] = ("basin", "time"), values, {**series.attrs, "units": unit}
    return record.assign(changed)


def _factor(record: xr.Dataset, name: str, wanted: str) -> np.ndarray | float:
    given, source = unit_of(record, name), records.source_of(record)
    old, new = units.parse(given), units.parse(wanted)
    if given.replace(" ", "") == wanted.replace(" ", "") or (old and old == new):
        return 1.0
    if old and new and old.seconds and new.seconds:
        return units.flow_factor(given, wanted, record["area"].values, None, source).reshape(-1, 1)
    said, trained = ("no unit" if each == NO_UNIT else f"the unit {each}" for each in (given, wanted))
    heading = name if wanted == NO_UNIT else f"{name} ({wanted})"
    raise InputError(
        f"{source}: {name} has {said}, but had {trained} in the training; give it as it was then, headed {heading!r}"
    )


def without_plans(record: xr.Dataset, if_all_plans: int | None = None) -> xr.Dataset:
    """Return the record up to the last step with any weather, flow or water level. Later rows hold only plans.

    If it has no such step, the first `if_all_plans` rows are kept, by default all.
    """
    known = [record[name].notnull().any("basin").values for name in (*records.SERIES, "level") if name in record]
    steps = np.flatnonzero(np.any(known, axis=0)) if known else np.empty(0, int)
    return record.isel(time=slice(steps[-1] + 1 if len(steps) else if_all_plans))

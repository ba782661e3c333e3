"""This module summarises a river's long-term flow, as far as default thresholds and peak settings need it."""

import numpy as np
import pandas as pd
import xarray as xr

from hydroprob.decisions.peaks import typical_peak_hours
from hydroprob.durations import YEAR
from hydroprob.errors import InputError

_PROBABILITIES = np.r_[0, 0.001, 0.002, 0.005, np.arange(1, 100) / 100, 0.995, 0.998, 0.999, 1]
_LEAST_COVER = 0.5  # a year with less flow observed than this has no extremes


def flow_climate(record: xr.Dataset) -> xr.Dataset:
    """Summarise `record.discharge`, in its unit. Pass the training years only.

    Gives `flow_quantile(basin, probability)`, `annual_maximum(basin, year)`, `annual_minimum(basin, year)` and the
    typical width of a flood, `peak_hours(basin)`. Years are counted from the record's first step, and named after the
    calendar year in which they begin. One that is less than half observed is NaN.
    """
    if "discharge" not in record or not record.sizes.get("time"):
        source = record.attrs.get("source", "the record")
        raise InputError(f"{source}: has no observed flow in this period; name its column with data.columns.discharge")
    discharge = record["discharge"] if "basin" in record["discharge"].dims else record["discharge"].expand_dims("basin")
    flow = discharge.transpose("basin", "time").to_numpy().astype(float)
    time = record.get_index("time")
    year = pd.Timedelta(days=YEAR)
    step = pd.Timedelta(np.median(np.diff(time))) if len(time) > 1 else year

    quantiles = np.full((len(flow), len(_PROBABILITIES)), np.nan)
    gauged = np.isfinite(flow).any(1)
    if gauged.any():
        quantiles[gauged] = np.nanquantile(flow[gauged], _PROBABILITIES, axis=1).T
    years = pd.DataFrame(flow.T).groupby(time[0].year + np.asarray((time - time[0] + step / 2) // year))
    covered = years.count() >= _LEAST_COVER * (year / step)
    unit = {"units": discharge.attrs.get("units", "")}
    return xr.Dataset(
        {
            "flow_quantile": (("basin", "probability"), quantiles, unit),
            "annual_maximum": (("basin", "year"), years.max().where(covered).to_numpy().T, unit),
            "annual_minimum": (("basin", "year"), years.min().where(covered).to_numpy().T, unit),
            "peak_hours": ("basin", [typical_peak_hours(each, step / pd.Timedelta(hours=1)) for each in flow]),
        },
        {"basin": discharge["basin"].to_numpy(), "probability": _PROBABILITIES, "year": covered.index.to_numpy()},
        {"period": f"{time[0]:%Y-%m-%d} to {time[-1]:%Y-%m-%d}"},
    )

"""This module derives each basin's flow climate, from which thresholds and peak settings follow."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from hydroprob.data import periods
from hydroprob.data.climate import flow_climate
from hydroprob.data.pairing import Pairing, Period
from hydroprob.data.records import require
from hydroprob.data.steps import DAY

_LEAST_DAYS = 365


@dataclass(frozen=True)
class BasinClimate:
    """One basin's part of `flow_climate`, in the forecasts' unit."""

    probabilities: np.ndarray
    quantiles: np.ndarray
    annual_maxima: np.ndarray
    annual_minima: np.ndarray
    peak_hours: float
    period: str  # in words

    def quantile(self, probability: float) -> float:
        return float(np.interp(probability, self.probabilities, self.quantiles))


def record_climate(pairing: Pairing, period: Period = None) -> xr.Dataset | None:
    """The target's climate in `period`; by default in the record before the forecasts, if that is a year or more."""
    if period is None:
        return climate_between(pairing, None, pairing.issues[0])
    record = xr.Dataset() if pairing.record is None else pairing.record
    require(record, [pairing.target.name], "periods.train")
    return climate_of_steps(pairing, periods.resolve(period, pairing.time, "periods.train", record.attrs["source"]))


def climate_between(pairing: Pairing, first: np.datetime64 | None, last: np.datetime64) -> xr.Dataset | None:
    """Return the climate between the two times, or None if the record has less than a year between them."""
    start = 0 if first is None else int(np.searchsorted(pairing.time, first))
    stop = int(np.searchsorted(pairing.time, last, side="right"))
    if not pairing.gauged or (stop - start) * pairing.record_step < _LEAST_DAYS * DAY:
        return None
    return climate_of_steps(pairing, slice(start, stop))


def climate_of_steps(pairing: Pairing, steps: slice) -> xr.Dataset:
    observed = np.stack([pairing.series(basin)[:-1][steps] for basin in range(len(pairing.basins))])
    variable = (("basin", "time"), observed, {"units": pairing.unit})
    return flow_climate(xr.Dataset({"discharge": variable}, {"basin": pairing.basins, "time": pairing.time[steps]}))


def basin_climates(pairing: Pairing, climate: xr.Dataset | None, period: Period = None) -> list[BasinClimate | None]:
    """Return each basin's part of `climate`, or None where it has none.

    If `climate` is missing or is of another target, such as flow for forecasts of water level, the record's climate is
    used.
    """
    if climate is None or not pairing.target.has_unit(climate["flow_quantile"].attrs.get("units") or pairing.unit):
        climate = record_climate(pairing, period)
    if climate is None:
        return [None] * len(pairing.basins)
    unit, years = climate["flow_quantile"].attrs.get("units") or pairing.unit, climate.attrs.get("period", "")
    rows = {str(name): row for row, name in enumerate(climate["basin"].values)}
    names = ("flow_quantile", "annual_maximum", "annual_minimum")
    quantiles, maxima, minima = (climate[name].transpose("basin", ...).values for name in names)
    widths = climate["peak_hours"].values if "peak_hours" in climate else np.full(len(rows), np.nan)
    probabilities = climate["probability"].values

    def part(basin: int, row: int | None) -> BasinClimate | None:
        if row is None or np.isnan(quantiles[row]).any():
            return None
        own, highs, lows = (each[row] * pairing.factor(basin, unit) for each in (quantiles, maxima, minima))
        return BasinClimate(probabilities, own, highs[~np.isnan(highs)], lows[~np.isnan(lows)], widths[row], years)

    return [part(basin, rows.get(name)) for basin, name in enumerate(pairing.basins)]

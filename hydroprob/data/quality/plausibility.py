"""This module looks for signs that a record was misread or mismeasured."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from hydroprob.data import steps, units
from hydroprob.data.periods import label
from hydroprob.data.quality import gaps
from hydroprob.data.records import source_of
from hydroprob.errors import warn

# Where the water balance leaves so many mm/d to run off, a river that has less by the factor may have a wrong area.
HUMID_RUNOFF, BELOW_WATER_BALANCE = 0.6, 6.0


class Finding(NamedTuple):
    """Describes one implausible sign in the row `basin`: what was seen, its size if any, and what to check."""

    sign: str
    basin: int
    seen: str
    remedy: str
    size: float = np.nan


def findings(record: xr.Dataset) -> list[Finding]:
    """Return everything that is implausible in a standardised record, grouped by sign."""
    signs = (_runoff_ratio, _precipitation, _pet, _stuck_gauge, _flow_before_rain, _simulation_apart)
    return [finding for sign in signs for finding in sign(record)]


def check(record: xr.Dataset) -> list[str]:
    """Warn once of each sign in a standardised record, however many basins show it, and return the warnings."""
    messages, ids = [], record["basin"].values
    for _, of_one_sign in itertools.groupby(findings(record), lambda finding: finding.sign):
        first, *others = of_one_sign
        where = f"in basin {ids[first.basin]}, " if len(ids) > 1 else ""
        also = f" (also in {len(others)} more: {', '.join(ids[each.basin] for each in others[:3])})" if others else ""
        messages.append(f"{source_of(record)}: {where}{first.seen}{also}; {first.remedy}")
        warn(messages[-1])
    return messages


def _mean(values: np.ndarray, where: np.ndarray, record: xr.Dataset, days: float) -> np.ndarray:
    """Return each basin's mean, or NaN if it rests on fewer than `days`."""
    count = where.sum(1)
    total = np.where(where, values, 0).sum(1, dtype=float)
    return np.where(count * record.attrs["step_hours"] >= 24 * days, total / np.maximum(count, 1), np.nan)


def runoff(record: xr.Dataset) -> np.ndarray:
    """Return the observed flow [basin, time] in mm/d; NaN where that needs an unknown area."""
    area = record["area"].values
    unit = record["discharge"].attrs["units"]
    factor = units.flow_factor(unit, "mm/d", np.nan_to_num(area, nan=1))
    factor = np.where(np.isnan(area) & units.is_volume(unit), np.nan, factor)
    return record["discharge"].values * factor.astype(np.float32)[:, None]


def _runoff_ratio(record: xr.Dataset) -> Iterator[Finding]:
    if "discharge" not in record or "precipitation" not in record:
        return
    flow, rain = runoff(record), record["precipitation"].values
    both = ~np.isnan(flow + rain)
    flow, rain = _mean(flow, both, record, 365), _mean(rain, both, record, 365)
    is_high, is_low = flow > 1.3 * rain, (flow < 0.02 * rain) & (rain > 2)
    if "temperature" in record:
        temperature = record["temperature"].values
        expected = _turc_runoff(rain, _mean(temperature, ~np.isnan(temperature), record, 365))
        is_low |= (expected > HUMID_RUNOFF) & (flow < expected / BELOW_WATER_BALANCE)
    for row in np.flatnonzero(is_high | is_low).tolist():
        side = "above" if is_high[row] else "below"
        seen = f"runoff of {flow[row]:.3g} mm/d is far {side} precipitation of {rain[row]:.3g} mm/d"
        yield Finding("runoff ratio", row, seen, "check data.area_km2 and data.units", flow[row] / max(rain[row], 1e-6))


def _turc_runoff(rain: np.ndarray, temperature: np.ndarray) -> np.ndarray:
    """The mean runoff that Turc (1954) expects from the mean precipitation and temperature. Depths are in mm/d."""
    demand = np.maximum(300 + 25 * temperature + 0.05 * temperature**3, 100) / 365.25
    return np.asarray(rain - rain / np.sqrt(0.9 + (rain / demand) ** 2))


def _precipitation(record: xr.Dataset) -> Iterator[Finding]:
    if "precipitation" not in record:
        return
    rain = record["precipitation"].values
    yearly = 365.25 * _mean(rain, ~np.isnan(rain), record, 365)
    for row in np.flatnonzero((yearly > 8000) | (yearly < 80)).tolist():
        seen = f"precipitation comes to {yearly[row]:.0f} mm a year"
        yield Finding("precipitation", row, seen, "check data.units.precipitation", yearly[row] / 365.25)


def _pet(record: xr.Dataset) -> Iterator[Finding]:
    if "pet" not in record:
        return
    pet = record["pet"].values
    mean = _mean(pet, ~np.isnan(pet), record, 7)
    odd = (mean > 7) | (_mean(pet, ~np.isnan(pet), record, 365) < 0.2)
    remedy = "check data.units.pet, or leave it out with data.columns.pet=none to have Hamon's"
    for row in np.flatnonzero(odd).tolist():
        yield Finding("PET", row, f"PET averages {mean[row]:.3g} mm a day", remedy, mean[row])


def _stuck_gauge(record: xr.Dataset) -> Iterator[Finding]:
    """Find a value that repeats for weeks. Low flows are rounded to a few values, so there it takes months."""
    if "discharge" not in record:
        return
    flow = record["discharge"].values
    if flow.shape[1] < 2:
        return
    days = (gaps.run_lengths((flow[:, 1:] == flow[:, :-1]) & (flow[:, 1:] > 0)) + 1) * record.attrs["step_hours"] / 24
    mean = _mean(flow, ~np.isnan(flow), record, 0)[:, None]
    days = np.where(days >= np.select([flow[:, 1:] < 0.2 * mean, flow[:, 1:] < mean], [120, 30], 14), days, 0)
    for row in np.flatnonzero(days.any(1)).tolist():
        end = days[row].argmax() + 1
        until = label(record["time"].values[end])
        seen = f"the flow stays at {flow[row, end]:g} for {days[row].max():.0f} days, to {until}"
        yield Finding("stuck gauge", row, seen, "if the gauge was stuck, leave those values empty")


def _flow_before_rain(record: xr.Dataset) -> Iterator[Finding]:
    """Find basins where the flow rises before the precipitation, by their lagged correlation."""
    if "discharge" not in record or "precipitation" not in record or record.sizes["time"] < 200:
        return
    step_hours = record.attrs["step_hours"]
    rises = _scores(np.sqrt(np.maximum(np.diff(record["discharge"].values), 0)))
    rain = _scores(np.sqrt(record["precipitation"].values[:, 1:]))
    reach = min(max(10, round(36 / step_hours)), 48)
    lags = np.arange(-reach, reach + 1)
    inner = rain[:, reach:-reach]
    correlation = np.stack(
        [np.einsum("bt,bt->b", inner, rises[:, reach + lag :][:, : inner.shape[1]]) for lag in lags], axis=1
    )
    before, after = correlation[:, :reach].max(1), correlation[:, reach:].max(1)
    leads = (before > 0.15 + 2 / np.sqrt(inner.shape[1])) & (before > 1.15 * after)
    for row in np.flatnonzero(leads).tolist():
        seen = f"the flow rises {steps.in_words(-lags[correlation[row].argmax()] * step_hours)} before its rain"
        yield Finding("timing", row, seen, "check the time zones and data.stamps")


def _scores(values: np.ndarray) -> np.ndarray:
    """Return the rows scaled to mean 0 and length 1, with 0 for missing values."""
    known = ~np.isnan(values)
    mean = np.nansum(values, 1, keepdims=True) / np.maximum(known.sum(1, keepdims=True), 1).astype(values.dtype)
    centred = np.where(known, values - mean, 0)
    return centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-12)


def _simulation_apart(record: xr.Dataset) -> Iterator[Finding]:
    if "discharge" not in record or "simulated" not in record:
        return
    observed, simulated = record["discharge"].values, record["simulated"].values
    both = ~np.isnan(observed + simulated)
    ratio = _mean(simulated, both, record, 90) / np.maximum(_mean(observed, both, record, 90), 1e-12)
    for row in np.flatnonzero((ratio > 10) | (ratio < 0.1)).tolist():
        seen = f"simulated flow is {ratio[row]:.3g} times the observed"
        yield Finding("simulation", row, seen, "check data.units.simulated")

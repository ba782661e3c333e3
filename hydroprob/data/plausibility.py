"""Signs that a record was misread or mismeasured. Each gives one warning, however many basins show it."""

import numpy as np
import xarray as xr

from hydroprob.data import gaps, steps, units
from hydroprob.data.periods import label
from hydroprob.data.records import source_of
from hydroprob.errors import warn

# The basins that show a sign, what the first of them shows, and what to check.
Finding = tuple[np.ndarray, str, str]


def check(record: xr.Dataset) -> list[str]:
    """Warn of what is implausible in a standardised record, and return the warnings."""
    messages = []
    for sign in (_runoff_ratio, _precipitation, _pet, _stuck_gauge, _flow_before_rain, _simulation_apart):
        if (finding := sign(record)) is not None and finding[0].any():
            basins, (seen, remedy) = record["basin"].values[finding[0]], finding[1:]
            where = f"in basin {basins[0]}, " if record.sizes["basin"] > 1 else ""
            others = f" (also in {len(basins) - 1} more: {', '.join(basins[1:4])})" if len(basins) > 1 else ""
            messages.append(f"{source_of(record)}: {where}{seen}{others}; {remedy}")
            warn(messages[-1])
    return messages


def _mean(values: np.ndarray, where: np.ndarray, record: xr.Dataset, days: float) -> np.ndarray:
    """Each basin's mean, or NaN if it rests on fewer than `days`."""
    count = where.sum(1)
    total = np.where(where, values, 0).sum(1, dtype=float)
    return np.where(count * record.attrs["step_hours"] >= 24 * days, total / np.maximum(count, 1), np.nan)


def runoff(record: xr.Dataset) -> np.ndarray:
    """Observed flow in mm/d; NaN where that would need an area that is not known."""
    area = record["area"].values
    unit = record["discharge"].attrs["units"]
    factor = units.flow_factor(unit, "mm/d", np.nan_to_num(area, nan=1))
    factor = np.where(np.isnan(area) & units.is_volume(unit), np.nan, factor)
    return record["discharge"].values * factor.astype(np.float32)[:, None]


def _runoff_ratio(record: xr.Dataset) -> Finding | None:
    if "discharge" not in record or "precipitation" not in record:
        return None
    flow, rain = runoff(record), record["precipitation"].values
    both = ~np.isnan(flow + rain)
    flow, rain = _mean(flow, both, record, 365), _mean(rain, both, record, 365)
    high, low = flow > 1.3 * rain, (flow < 0.02 * rain) & (rain > 2)
    first = (high | low).argmax()
    seen = f"runoff of {flow[first]:.3g} mm/d is far {'above' if high[first] else 'below'} precipitation of"
    return high | low, f"{seen} {rain[first]:.3g} mm/d", "check data.area_km2 and data.units"


def _precipitation(record: xr.Dataset) -> Finding | None:
    if "precipitation" not in record:
        return None
    rain = record["precipitation"].values
    yearly = 365.25 * _mean(rain, ~np.isnan(rain), record, 365)
    odd = (yearly > 8000) | (yearly < 80)
    return odd, f"precipitation comes to {yearly[odd.argmax()]:.0f} mm a year", "check data.units.precipitation"


def _pet(record: xr.Dataset) -> Finding | None:
    if "pet" not in record:
        return None
    pet = record["pet"].values
    mean = _mean(pet, ~np.isnan(pet), record, 7)
    odd = (mean > 7) | (_mean(pet, ~np.isnan(pet), record, 365) < 0.2)
    remedy = "check data.units.pet, or leave it out with data.columns.pet=none to have Hamon's"
    return odd, f"PET averages {mean[odd.argmax()]:.3g} mm a day", remedy


def _stuck_gauge(record: xr.Dataset) -> Finding | None:
    """One value for weeks. Low flows are rounded to a few values, so there it takes months."""
    if "discharge" not in record:
        return None
    flow = record["discharge"].values
    if flow.shape[1] < 2:
        return None
    days = (gaps.run_lengths((flow[:, 1:] == flow[:, :-1]) & (flow[:, 1:] > 0)) + 1) * record.attrs["step_hours"] / 24
    mean = _mean(flow, ~np.isnan(flow), record, 0)[:, None]
    days = np.where(days >= np.select([flow[:, 1:] < 0.2 * mean, flow[:, 1:] < mean], [120, 30], 14), days, 0)
    stuck = days.any(1)
    first = stuck.argmax()
    end = days[first].argmax() + 1
    until = label(record["time"].values[end])
    seen = f"the flow stays at {flow[first, end]:g} for {days[first].max():.0f} days, to {until}"
    return np.asarray(stuck), seen, "if the gauge was stuck, leave those values empty"


def _flow_before_rain(record: xr.Dataset) -> Finding | None:
    """The lag at which rises of the flow best follow precipitation must not be negative."""
    if "discharge" not in record or "precipitation" not in record or record.sizes["time"] < 200:
        return None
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
    by = -lags[correlation[leads.argmax()].argmax()] * step_hours
    return leads, f"the flow rises {steps.in_words(by)} before its rain", "check the time zones and data.stamps"


def _scores(values: np.ndarray) -> np.ndarray:
    """Rows with mean 0 and length 1, and 0 for what is missing."""
    known = ~np.isnan(values)
    mean = np.nansum(values, 1, keepdims=True) / np.maximum(known.sum(1, keepdims=True), 1).astype(values.dtype)
    centred = np.where(known, values - mean, 0)
    return centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-12)


def _simulation_apart(record: xr.Dataset) -> Finding | None:
    if "discharge" not in record or "simulated" not in record:
        return None
    observed, simulated = record["discharge"].values, record["simulated"].values
    both = ~np.isnan(observed + simulated)
    ratio = _mean(simulated, both, record, 90) / np.maximum(_mean(observed, both, record, 90), 1e-12)
    apart = (ratio > 10) | (ratio < 0.1)
    return apart, f"simulated flow is {ratio[apart.argmax()]:.3g} times the observed", "check data.units.simulated"

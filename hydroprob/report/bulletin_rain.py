"""This module computes the bars of rain and snowmelt above a bulletin's hydrograph."""

import math
from typing import Any

import numpy as np

from hydroprob.data.pairing import Pairing
from hydroprob.report.bulletin_chart import ChartFrame, round_step

_LEAST_MM_PER_DAY = 10  # of the axis, so that a drizzle does not look like a storm
_STEPS = {24: "mm per day", 1: "mm per hour"}


def water_input(frame: ChartFrame, basin: int) -> dict[str, Any] | None:
    """Bars for the steps before and after the issue time; None if neither the forecast nor the record has any."""
    pairing = frame.words.pairing
    before, ahead = _recorded(frame, basin), _ahead(pairing, basin, "precipitation")
    rain = np.r_[before, ahead]
    melt = np.r_[_recent(frame, basin, "recent_snowmelt"), _ahead(pairing, basin, "snowmelt")]
    if np.isnan(rain).all() and np.isnan(melt).all():
        return None
    days = frame.width_hours / 24
    rain_mm, total_mm = np.nan_to_num(rain) * days, (np.nan_to_num(rain) + np.nan_to_num(melt)) * days
    most = max(total_mm.max(), _LEAST_MM_PER_DAY * math.sqrt(days))
    top = math.ceil(most / round_step(most, 5)) * round_step(most, 5)
    hours = np.r_[frame.past_hours, pairing.hours]
    return {
        "rain": frame.bars(hours, 0 * rain_mm, 100 * rain_mm / top),
        "melt": frame.bars(hours, 100 * rain_mm / top, 100 * total_mm / top),
        "unknown": frame.x(frame.past_hours[np.isnan(before)]).tolist() if 0 < np.isnan(before).sum() <= 10 else [],
        "top": f"{top:g}",
        "unit": _STEPS.get(round(frame.width_hours), f"mm per {frame.width_hours:g} hours") if days >= 1 / 24 else "mm",
        "has_forecast": not np.isnan(ahead).all(),
    }


def _ahead(pairing: Pairing, basin: int, name: str) -> np.ndarray:
    """Return the forecast of `name` [lead] in mm/d, as the mean of any members."""
    variable = pairing.forecasts.variables.get(name)
    if variable is None or "lead_time" not in variable.dims:
        return np.full(len(pairing.leads), np.nan)
    own = variable.isel(basin=basin, issue_time=-1, missing_dims="ignore").transpose("lead_time", ...)
    return own.values.reshape(len(pairing.leads), -1).mean(1)


def _recent(frame: ChartFrame, basin: int, name: str) -> np.ndarray:
    variables = frame.words.pairing.forecasts.variables
    if name not in variables or "recent_time" not in variables:
        return np.full(len(frame.past_times), np.nan)
    values = variables[name].isel(basin=basin, issue_time=-1, missing_dims="ignore").values
    by_time = dict(zip(variables["recent_time"].values.astype("M8[ns]"), values, strict=True))
    return np.array([by_time.get(time, np.nan) for time in frame.past_times])


def _recorded(frame: ChartFrame, basin: int) -> np.ndarray:
    pairing = frame.words.pairing
    if pairing.record is None or "precipitation" not in pairing.record:
        return np.full(len(frame.past_times), np.nan)
    values = np.append(pairing.record.variables["precipitation"].values[basin], np.nan)
    parts = frame.past_times[:, None] + np.arange(pairing.steps_averaged) * pairing.record_step
    return values[pairing.positions(parts)].mean(1)

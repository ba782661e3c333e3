"""This module selects the hydrology, the steps and the basins for a forecast without a checkpoint."""

import math
from typing import Any

import numpy as np
import xarray as xr

from hydroprob import io
from hydroprob.data import limits, periods, records, steps
from hydroprob.durations import YEAR
from hydroprob.errors import InputError
from hydroprob.forcing.base import DEFAULT_LEADS
from hydroprob.forecasting.request import refuse_wrong_driver
from hydroprob.hydrology.base import Hydrology
from hydroprob.method import build
from hydroprob.options import whole_number
from hydroprob.plan import Plan
from hydroprob.training.record_choices import choose_hydrology

MOST_YEARS, MOST_STEPS = 30, 60_000  # Only the latest part of a longer record is used.
FEWEST_WEATHER_DAYS = 330  # of the year that a daily record needs
FEWEST_SUB_DAILY_DAYS = 90  # Records at short steps are often new, so fewer days of weather are accepted.
FEWEST_FLOW_DAYS = 35  # without weather, of the gauge's flow or else of the simulation
UNFITTED_DAYS = 5  # The latest flows are not fitted to, so that a false one cannot bias the fit that checks it.
SUB_DAILY_LEAD_DAYS = 5
# A simulation that continues past the last observation sets the leads, up to this many times the default.
# A longer stretch is taken to be missing observations.
MOST_LEADS_FACTOR = 3


def usable_record(
    record: xr.Dataset, issue_time: Any, config: dict[str, Any], forecasts: xr.Dataset | None, plan: Plan
) -> tuple[xr.Dataset, dict[str, Any]]:
    """The steps and basins that a first forecast learns from, and the config with its hydrology and leads.

    The attribute `unserved` says why other basins are left out, and `unfitted_steps` how many of the last steps have
    a flow that must not be fitted to.
    """
    record = records.standardise(record)
    config = choose_hydrology(plan, record, config, forecasts is not None)
    hydrology = build(config["hydrology"], Hydrology)
    refuse_wrong_driver(plan, hydrology, None, forecasts)
    if hydrology.uses_weather:
        config = config | {"hydrology": config["hydrology"] | {"folds": 1}}
    if forecasts is not None:
        forecasts, record = io.match_basins(forecasts, record)
        record = hydrology.on_step(record, forecasts.attrs.get("step_hours", 0))
    step_hours = record.attrs["step_hours"]
    leads = _leads(config["leads"], step_hours, forecasts)
    if issue_time is not None:
        stamp = np.datetime_as_string(issue_time, "s") if isinstance(issue_time, np.datetime64) else issue_time
        record = record.sel(time=slice(periods.span(stamp, "issue_time")[1]))
    elif hydrology.has_model and not hydrology.uses_weather and forecasts is None:
        # The simulation drives the leads, so the forecast is issued that many steps before its end.
        ahead = _steps_after_last_flow(record)
        leads = ahead if config["leads"] is None and 0 < ahead <= MOST_LEADS_FACTOR * leads else leads
        record = record.isel(time=slice(max(1, record.sizes["time"] - leads)))
    record = record.isel(time=slice(-min(MOST_STEPS, round(MOST_YEARS * YEAR * 24 / step_hours)), None))
    record = record.assign_attrs(unfitted_steps=math.ceil(UNFITTED_DAYS * 24 / step_hours))
    usable = _with_enough_weather(record) if hydrology.uses_weather else _with_enough_flow(record, hydrology)
    return usable, config | {"leads": leads}


def leave_out(record: xr.Dataset, basins: np.ndarray, cause: str) -> xr.Dataset:
    """The record without the basins where `basins` is true. The attribute `unserved` names each, with the cause."""
    unserved = record.attrs.get("unserved", {}) | dict.fromkeys(record["basin"].values[basins].tolist(), cause)
    return record.isel(basin=~basins).assign_attrs(unserved=unserved)


def _leads(given: Any, step_hours: float, forecasts: xr.Dataset | None) -> int:
    if given is not None:
        leads = whole_number("leads", given, 1)
    elif forecasts is not None:
        leads = max(1, math.ceil(forecasts["lead_time"].values.max() / steps.duration(step_hours)))
    else:
        leads = max(DEFAULT_LEADS, round(SUB_DAILY_LEAD_DAYS * 24 / step_hours))
    limits.check("leads to train", leads, "leads", "ask for fewer")
    return leads


def _steps_after_last_flow(record: xr.Dataset) -> int:
    gauged = [record[name].notnull().any("basin").values for name in ("discharge", "level") if name in record]
    return int(np.any(gauged, axis=0)[::-1].argmax()) if gauged else 0


def _with_enough_weather(record: xr.Dataset) -> xr.Dataset:
    records.require(record, ["precipitation"], "a forecast with no checkpoint")
    has_weather, step_days = record["precipitation"].notnull(), record.attrs["step_hours"] / 24
    names = "precipitation"
    if records.has(record, "temperature"):
        has_weather &= record["temperature"].notnull()
        names += ", and temperature as the other basins have"
    days = (has_weather.sum("time").values * step_days).astype(int)
    if step_days < 1:
        is_short, need = days < FEWEST_SUB_DAILY_DAYS, f"{FEWEST_SUB_DAILY_DAYS} days"
    else:
        is_short, need = (days < FEWEST_WEATHER_DAYS) | (record.sizes["time"] * step_days < int(YEAR)), "a year"
    if is_short.all():
        raise InputError(
            f"{records.source_of(record)}: basin {record['basin'].values[days.argmax()]} has {days.max()} days of "
            f"weather up to the issue time, and a forecast with no checkpoint needs {need}; give a longer record, "
            "or checkpoint=..., such as the first.ckpt of an earlier run"
        )
    return leave_out(
        record, is_short, f"it has under {need} of weather ({names}), which a forecast with no checkpoint needs"
    )


def _with_enough_flow(record: xr.Dataset, hydrology: Hydrology) -> xr.Dataset:
    names = [name for name in ("discharge", "level", *["simulated"] * hydrology.has_model) if name in record]
    if not names:
        records.require(record, ["discharge"], "a forecast with no checkpoint and no weather")
    counts = np.max([record[name].count("time").values for name in names], axis=0)
    days = (counts * record.attrs["step_hours"] / 24).astype(int)
    if (is_short := days < FEWEST_FLOW_DAYS).all():
        raise InputError(
            f"{records.source_of(record)}: basin {record['basin'].values[days.argmax()]} has {days.max()} days of flow "
            f"up to the issue time, and without weather a forecast needs {FEWEST_FLOW_DAYS}; give a longer record, or "
            "checkpoint=..., such as the first.ckpt of an earlier run"
        )
    return leave_out(record, is_short, f"it has under {FEWEST_FLOW_DAYS} days of flow")

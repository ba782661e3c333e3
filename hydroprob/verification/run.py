"""From forecasts and a record to a `Verification`, one basin after another."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch
import xarray as xr

from hydroprob import io
from hydroprob.data import records
from hydroprob.data.steps import DAY
from hydroprob.data.units import canonical_flow
from hydroprob.errors import InputError
from hydroprob.verification import sources
from hydroprob.verification.basin import BasinRun, Setting
from hydroprob.verification.climatology import Seasons
from hydroprob.verification.options import Options
from hydroprob.verification.pairing import Timeline, as_flow, source_of
from hydroprob.verification.result import Verification, merge
from hydroprob.verification.subsets import degree_day_snowpack


@torch.no_grad()
def verify(
    forecasts: Mapping[str, xr.Dataset] | xr.Dataset,
    record: xr.Dataset,
    *,
    seed: int = 0,
    period: Sequence[Any] | None = None,
    units: str | None = None,
    all_basins: Sequence[str] | None = None,
    progress: Callable[[int, int], object] | None = None,
    **options: Any,
) -> Verification:
    """Verify the first of `forecasts` against the record's discharge, with the others as references.

    `period` is the first and last valid time, and `units` the unit of flow, by default the first forecast's.
    `options` are the `verification` keys of `hydroprob verify --help`. `progress` is told the basins done and to do.
    To verify only some basins here and `merge` them with others later, name every basin in `all_basins`.
    """
    checked = Options.checked(options)
    forecasts, record = _matched({"forecast": forecasts} if isinstance(forecasts, xr.Dataset) else forecasts, record)
    subject = next(iter(forecasts.values()))
    if all_basins is None or "discharge" not in record:
        records.require(record, ["discharge"], "verification")
    timeline = Timeline(subject, record, period)
    step_hours = timeline.step_hours or float(record.attrs["step_hours"])
    own_units = sources.unit_of(sources.flow_variable(subject), source_of(subject, "the forecast"))
    units = canonical_flow(units or own_units, step_hours, "units" if units else source_of(subject, "the forecast"))
    readers = {name: sources.Source(name, each, timeline, record, units) for name, each in forecasts.items()}
    setting = Setting(readers, timeline, Seasons(timeline), checked, checked.detailed_leads(timeline.lead_hours), seed)
    to_units = sources.factors(record["discharge"], source_of(record, "the record"), units, record)

    names = [str(name) for name in record["basin"].values]
    everyone = tuple(names if all_basins is None else map(str, all_basins))
    if strangers := sorted(set(names) - set(everyone)):
        raise InputError(f"all_basins lacks basin {strangers[0]}; it must name the basins of all parts")
    detailed, basins = checked.detailed_basins(everyone), {}
    if splits_error := "raw" in forecasts and "simulated" in subject:
        simulation = subject["simulated"].assign_attrs({"units": own_units, **subject["simulated"].attrs})
        simulation_to_units = sources.factors(simulation, source_of(subject, "the forecast"), units, record)
    for place, name in enumerate(names):
        if progress:
            progress(place, len(names))
        flow = timeline.averaged(as_flow(record["discharge"].isel(basin=place).values, to_units[place]).numpy())
        if flow[timeline.verified].isnan().all():
            continue
        simulated = None
        if splits_error:
            simulated = as_flow(np.append(_on_record(simulation, place, timeline), np.nan), simulation_to_units[place])
        weather = _weather(subject, record, place, timeline) if name in detailed else None
        run = BasinRun(setting, place, flow, simulated, weather, name in detailed)
        for issues in setting.pieces(run.detailed):
            run.add(issues)
        if basin := run.finish(name):
            basins[name] = basin

    own = next(iter(readers.values()))
    result = Verification(
        forecasts=tuple(forecasts),
        units=units,
        lead_hours=timeline.lead_hours,
        detail_hours=timeline.lead_hours[setting.detail_leads],
        step_hours=timeline.step_hours,
        members=own.size,
        levels=None if own.levels is None else tuple(round(level, 6) for level in own.levels.tolist()),
        weather=subject.attrs.get("weather"),
        options=checked,
        all_basins=everyone,
        basins=basins,
        sides=timeline.sides,
    )
    return merge([result]) if all_basins is None else result


def _matched(forecasts: Mapping[str, xr.Dataset], record: xr.Dataset) -> tuple[dict[str, xr.Dataset], xr.Dataset]:
    """The record with the subject's basins in the subject's order, and every forecast with the record's ids."""
    if not forecasts:
        raise InputError("there is nothing to verify; give at least one forecast")
    record, matched = records.standardise(record), dict[str, xr.Dataset]()
    for name, each in forecasts.items():
        sources.check(name, each)
        if "basin" not in each.dims:
            each = each.drop_vars("basin", errors="ignore").expand_dims(basin=["unnamed"])
        each, common = io.match_basins(each, record)
        record = record if matched else common
        matched[name] = each
    return sources.with_raw(matched), record


def _on_record(series: xr.DataArray, place: int, timeline: Timeline, hold: bool = False) -> np.ndarray:
    """A hindcast's series on the record's time axis. With `hold`, a value lasts for a step of the forecast."""
    one = series.isel(basin=place).load()
    if hold:
        return one.reindex(time=timeline.time, method="ffill", tolerance=str(pd.Timedelta(timeline.step))).values
    return one.reindex(time=timeline.time).values


def _weather(
    subject: xr.Dataset, record: xr.Dataset, place: int, timeline: Timeline
) -> tuple[np.ndarray, np.ndarray] | None:
    """Precipitation, and the model's snowpack or else that of a degree-day store."""
    if "precipitation" not in record:
        return None
    precipitation = record["precipitation"].isel(basin=place).values
    if "snowpack" in subject:
        return precipitation, _on_record(subject["snowpack"], place, timeline, hold=True)
    if "temperature" not in record:
        return None
    temperature = record["temperature"].isel(basin=place).values
    return precipitation, degree_day_snowpack(precipitation, temperature, timeline.record_step / DAY)

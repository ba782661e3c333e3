"""Reading a forecast in pieces, on the subject's issue times and leads and in the agreed unit."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import torch
import xarray as xr
from torch import Tensor

from hydroprob.data.periods import label
from hydroprob.data.units import flow_factor
from hydroprob.durations import HOUR
from hydroprob.errors import InputError
from hydroprob.verification.options import listing
from hydroprob.verification.pairing import Timeline, as_flow, source_of

BUILT_IN = ("persistence", "climatology", "seasonal_climatology")
_AXES = ("basin", "issue_time", "lead_time")


def flow_variable(forecast: xr.Dataset) -> xr.DataArray:
    """What the distribution is scored on: the quantiles if there are any, unless they only summarise the members."""
    summarised = forecast.attrs.get("distribution") == "members" and "discharge" in forecast
    return forecast["discharge_quantile" if "discharge_quantile" in forecast and not summarised else "discharge"]


def with_raw(forecasts: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """The forecasts and, if the subject holds the flow before post-processing, that flow as the forecast `raw`."""
    subject = next(iter(forecasts.values()))
    if "raw" in forecasts or "raw" not in subject:
        return dict(forecasts)
    raw = subject["raw"].assign_attrs({**flow_variable(subject).attrs, **subject["raw"].attrs})
    return {**forecasts, "raw": xr.Dataset({"discharge": raw}, attrs=subject.attrs)}


def check(name: str, forecast: xr.Dataset) -> None:
    source = source_of(forecast, f"the forecast {name}")
    if name in BUILT_IN:
        raise InputError(f"{source}: {name} is the name of a built-in reference; choose another name")
    if "discharge" not in forecast and "discharge_quantile" not in forecast:
        raise InputError(f"{source}: has neither discharge nor discharge_quantile; read it with read_forecasts")
    flow = flow_variable(forecast)
    for axis, kind in (("issue_time", "M"), ("lead_time", "m")):
        if axis not in flow.dims or not flow.size or flow[axis].dtype.kind != kind:
            raise InputError(f"{source}: has no {axis} axis of times with forecasts; read it with read_forecasts")
        if not flow.indexes[axis].is_unique or flow.indexes[axis].hasnans:
            raise InputError(f"{source}: an {axis} is missing or occurs twice; keep one forecast for each")
    if len(set(flow.dims) - set(_AXES)) > 1:
        raise InputError(f"{source}: has the dimensions {flow.dims}; select all but one of those beyond {_AXES}")


def unit_of(flow: xr.DataArray, source: str) -> str:
    if "units" not in flow.attrs:
        raise InputError(f"{source}: {flow.name} has no unit; give its `units` attribute, such as m3/s")
    return str(flow.attrs["units"])


def factors(flow: xr.DataArray, source: str, units: str, record: xr.Dataset) -> np.ndarray:
    """Per basin of the record, what brings `flow` to `units`."""
    area = record["area"].values if "area" in record else None
    own = unit_of(flow, source)
    try:
        factor = 1.0 if own == units else flow_factor(own, units, area, float(record.attrs["step_hours"]), source)
    except InputError as error:
        raise InputError(f"{flow.name} of {source} is in {own}, but the verification is in {units}: {error}") from error
    return np.broadcast_to(factor, record.sizes["basin"])


class Source:
    """One forecast. Nothing is read until a piece is asked for."""

    def __init__(self, name: str, forecast: xr.Dataset, timeline: Timeline, record: xr.Dataset, units: str) -> None:
        source = source_of(forecast, f"the forecast {name}")
        self.flow, self.traces = flow_variable(forecast), forecast.get("discharge")
        self.factors = {
            it.name: factors(it.assign_attrs({**self.flow.attrs, **it.attrs}), source, units, record)
            for it in (self.flow, self.traces)
            if it is not None
        }
        self.size, self.trace_count = _width(self.flow), 0 if self.traces is None else _width(self.traces)
        self.levels: Tensor | None = None
        if self.flow.name == "discharge_quantile":
            self.levels = torch.tensor(np.sort(self.flow["quantile"].values), dtype=torch.float32)
        issues, leads = forecast.indexes["issue_time"], forecast.indexes["lead_time"]
        self.basins = forecast.indexes["basin"].astype(str).get_indexer(pd.Index(record["basin"].values))
        self.issues = issues.get_indexer(pd.DatetimeIndex(timeline.issues))
        self.leads = leads.get_indexer(pd.TimedeltaIndex(timeline.leads))
        step = float(forecast.attrs.get("step_hours", timeline.step_hours))
        if step != timeline.step_hours or self.issues.max() < 0 or self.leads.max() < 0:
            raise InputError(
                f"{source} has no case in common with the verified forecasts: it has steps of {step:g} h, issue times "
                f"from {label(issues.min())} to {label(issues.max())} and leads of {_hours(leads.values)} h, against "
                f"{timeline.step_hours:g} h, {label(timeline.issues[0])} to {label(timeline.issues[-1])} and "
                f"{_hours(timeline.leads)} h; choose another reference"
            )

    def read(self, basin: int, issues: slice, flow: xr.DataArray | None = None) -> Tensor:
        """[issue, lead, member or level] for the record's basin number `basin`; NaN where this forecast has none."""
        flow = self.flow if flow is None else flow
        wanted = self.issues[issues]
        rows = wanted[wanted >= 0]
        if not len(rows) or self.basins[basin] < 0:
            return torch.full((len(wanted), len(self.leads), _width(flow)), torch.nan)
        compact = np.ptp(rows) < 4 * len(rows)
        taken = np.arange(rows.min(), rows.max() + 1) if compact else np.unique(rows)
        piece = flow.variable.isel(
            basin=self.basins[basin], issue_time=slice(taken[0], taken[-1] + 1) if compact else taken
        )
        values = piece.load().transpose(*_AXES[1:], ...).values
        values = values.reshape(*values.shape[:2], -1)
        for axis, (places, asked) in enumerate([(np.searchsorted(taken, wanted), wanted), (self.leads, self.leads)]):
            if asked.min() < 0 or not np.array_equal(places, np.arange(values.shape[axis])):
                present = np.expand_dims(asked >= 0, (1, 2) if axis == 0 else (0, 2))
                values = np.where(present, values.take(places, axis), np.nan)
        return as_flow(values, self.factors[flow.name][basin])


def _hours(leads: np.ndarray) -> str:
    return listing([f"{it:g}" for it in leads / HOUR], 3)


def _width(flow: xr.DataArray) -> int:
    """How many members or quantiles each case has."""
    return next((size for axis, size in flow.sizes.items() if axis not in _AXES), 1)

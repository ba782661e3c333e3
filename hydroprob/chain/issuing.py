"""Issuing forecasts: one from a record or a state, or years of them. Both take the same path through the chain."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
import xarray as xr
from torch import Tensor

from hydroprob import io
from hydroprob.chain import output
from hydroprob.chain.checkpoint import Checkpoint
from hydroprob.chain.output import ForecastBuilder
from hydroprob.chain.state import State
from hydroprob.data import limits, periods, records, steps, summaries
from hydroprob.data.periods import label
from hydroprob.data.tensors import RECOVERY_DAYS, RecordTensors
from hydroprob.errors import InputError
from hydroprob.forcing.base import LeadForcing
from hydroprob.forcing.weather import standard_weather
from hydroprob.hydrology.base import Hydrology
from hydroprob.options import whole_number

Source = str | Path | xr.Dataset
TRACES = 50
WARM_UP_DAYS = 180


@dataclass(frozen=True)
class Request:
    """The arguments that `Forecaster.forecast` and `Forecaster.hindcast` share."""

    weather: Source | None
    forecasts: Source | None
    leads: int | None
    quantiles: Sequence[float] | None
    traces: int | None
    units: str | None
    seed: int
    checks: bool = True  # leave out doubtful values
    trust: Sequence[str] | None = None  # times at which no value is doubted
    online_calibration: bool | None = None  # by default what the checkpoint says


@dataclass(frozen=True)
class Issued:
    forecast: xr.Dataset
    state: State
    climate: xr.Dataset  # of the training years, in the forecast's unit


def paired(
    hydrology: Hydrology, record: xr.Dataset, weather: Source, forecasts: Source | None
) -> tuple[str | xr.Dataset, xr.Dataset]:
    """What drives the leads, and the record of the basins that it has."""
    if hydrology.uses_weather and forecasts is not None:
        raise InputError(
            "forecasts.path is for hydrology=external; HBV takes its weather as weather=file weather.path=..."
        )
    if not hydrology.uses_weather and not (isinstance(weather, str) and weather == "observed"):
        raise InputError(
            "a model with hydrology=external takes no weather; give its flow forecasts as forecasts.path=..."
        )
    source = weather if forecasts is None else forecasts
    if isinstance(source, str) and source in ("observed", "climatology"):
        return source, record
    if not hydrology.uses_weather:
        return io.match_basins(source if isinstance(source, xr.Dataset) else io.read_forecasts(source), record)
    if isinstance(source, xr.Dataset):
        return io.match_basins(standard_weather(source, record.attrs["step_hours"]), record)
    return io.match_basins(io.read_weather(source, step_hours=record.attrs["step_hours"]), record)


def _leads(checkpoint: Checkpoint, request: Request) -> int:
    """How many steps the last lead lies ahead."""
    most = checkpoint.metadata.leads
    leads = most if request.leads is None else whole_number("leads", request.leads, 1)
    if leads > most:
        raise InputError(f"leads={leads} is more than the {most} that the model was trained for; train with more")
    return leads


@torch.no_grad()
def _predict(
    checkpoint: Checkpoint, record: xr.Dataset, series: RecordTensors, start: tuple[int, Tensor] | None,
    lead_forcing: LeadForcing, request: Request, traces: int,
) -> tuple[ForecastBuilder, list[str]]:  # fmt: skip
    chain, levels = checkpoint.chain, output.checked_levels(request.quantiles)
    limits.check("members", whole_number("traces", traces, 0), "traces", "ask for fewer")
    own_unit = record["discharge"].attrs["units"] if "discharge" in record else checkpoint.metadata.discharge_unit
    result = ForecastBuilder(series, lead_forcing, levels, request.units or own_unit)
    for basins in series.pieces(chain.hydrology.values_per_step()):
        run = chain.hydrology.run(series.of_basins(basins), start and (start[0], start[1][basins]))
        result.add_series(basins, "simulated", run.simulated)
        result.add_series(basins, "snowpack", run.snowpack)
        for issues, cases in chain.pieces(run, lead_forcing):
            prediction = chain.predict(cases, lead_forcing.kind, cases.raw.new_tensor(levels), traces, request.seed)
            result.add(basins, issues, prediction)

    notes = result.beyond_training()
    if lead_forcing.kind == "observed":
        notes.insert(0, output.PERFECT_WEATHER)
    elif (
        chain.fitted_on_single_runs
        and chain.recalibration("observed").fitted
        and not chain.is_calibrated_for(lead_forcing.kind)
    ):
        key = "weather=file weather.path" if chain.hydrology.uses_weather else "forecasts.path"
        notes.append(
            f"The model was not calibrated on such forecasts, so its intervals may be too narrow. Train with {key}."
        )
    return result, notes


def _test_steps(checkpoint: Checkpoint, record: xr.Dataset, period: Sequence[Any] | None) -> tuple[slice, list[str]]:
    time, source = record["time"].values, records.source_of(record)
    first, last = (np.datetime64(each, "ns") for each in checkpoint.metadata.period)
    start, stop = np.searchsorted(time, [first, last + 1]).tolist()
    if period is None:
        if stop == len(time) and start == 0:
            raise InputError(f"{source}: lies wholly within the training period; give periods.test=[first,last]")
        return (slice(stop, len(time)) if stop < len(time) else slice(start)) if stop else slice(0, len(time)), []
    test = periods.resolve(period, time, "periods.test", source)
    if test.start < stop and start < test.stop and set(record["basin"].values) & set(checkpoint.metadata.basins):
        shared = f"{label(time[max(start, test.start)])} to {label(time[min(stop, test.stop) - 1])}"
        return test, [f"The model was trained on {shared}, which is part of this test, so the scores flatter it."]
    return test, []


def hindcast(checkpoint: Checkpoint, record: xr.Dataset, period: Sequence[Any] | None, request: Request) -> xr.Dataset:
    hydrology, leads = checkpoint.chain.hydrology, _leads(checkpoint, request)
    weather = "observed" if request.weather is None else request.weather
    source, record = paired(hydrology, checkpoint.matched(record), weather, request.forecasts)
    test, notes = _test_steps(checkpoint, record, period)
    issues = slice(max(0, (test.start or 0) - leads), max(1, test.stop - 1))
    series = checkpoint.series(record, issues.start).during(slice(test.stop + leads))
    lead_forcing = hydrology.lead_forcing(series, source, issues, leads)
    traces = TRACES * (lead_forcing.members > 1) if request.traces is None else request.traces
    result, more = _predict(checkpoint, record, series, None, lead_forcing, request, traces)
    if lost := int((~series.weather_is_whole[:, lead_forcing.issue]).sum()):
        more.append(
            f"{lost} forecasts are missing, because the weather has a gap in the {RECOVERY_DAYS} days before them."
        )
    span = "/".join(str(each) for each in series.time[test][[0, -1]].astype("datetime64[s]"))
    return result.dataset(period=span, notes="\n".join([*notes, *more]))


def _span(issue_time: Any) -> tuple[pd.Timestamp, pd.Timestamp]:
    is_stamp = isinstance(issue_time, np.datetime64)
    return periods.span(np.datetime_as_string(issue_time, "s") if is_stamp else issue_time, "issue_time")


def _issue_step(record: xr.Dataset, issue_time: Any) -> int:
    """The record's last step within the stamp or the date `issue_time`."""
    time, (first, last) = record["time"].values, _span(issue_time)
    found = np.flatnonzero((time >= first) & (time <= last))
    if not len(found):
        raise InputError(
            f"{records.source_of(record)}: has no step at issue_time={label(first)}; it runs from {label(time[0])} to "
            f"{label(time[-1])}, and the issue time is the last step that was observed"
        )
    return int(found[-1])


def _reaching(record: xr.Dataset, issue_time: Any) -> xr.Dataset:
    """The record of a gauge that is late, with missing values up to the issue time."""
    time, step, wanted = record["time"].values, steps.duration(record.attrs["step_hours"]), _span(issue_time)[0]
    if not time[-1] < wanted < time[-1] + np.timedelta64(366, "D"):
        return record
    return record.reindex(time=np.arange(time[0], wanted.to_datetime64() + np.timedelta64(1, "s"), step))


def _check_weather(series: RecordTensors, issue: int, until: int) -> None:
    """From shortly before the issue time to the step `until`, the weather must be whole."""
    if until >= len(series.time):
        raise InputError(
            f"{series.source}: ends on {label(series.time[-1])}, but with weather=observed it must cover all leads; "
            "choose an earlier issue_time, or drive the leads with forecasts or climatology"
        )
    if series.forcing is not None:
        first = max(0, issue - series.steps(RECOVERY_DAYS))
        if len(gaps := series.forcing[:, first : until + 1].isnan().nonzero()):
            basin, step, variable = gaps[0].tolist()
            raise InputError(
                f"{series.source}: the weather has a gap: basin {series.ids[basin]} has no "
                f"{records.WEATHER[variable]} on {label(series.time[first + step])}; fill it in, or give the days "
                "before it and a larger data.fill_hours"
            )


def forecast(
    checkpoint: Checkpoint, record: xr.Dataset, issue_time: Any, saved: str | Path | None, request: Request
) -> Issued:
    hydrology, leads = checkpoint.chain.hydrology, _leads(checkpoint, request)
    weather = ("climatology" if hydrology.uses_weather else "observed") if request.weather is None else request.weather
    source, record = paired(hydrology, checkpoint.matched(record), weather, request.forecasts)
    if issue_time is not None and not hydrology.uses_weather and isinstance(source, xr.Dataset):
        record = _reaching(record, issue_time)
    earlier = None if saved is None else State.load(checkpoint, saved)
    state = State(record) if earlier is None else earlier.extended(record, str(saved))
    ahead = leads if isinstance(source, str) and source == "observed" else 0
    if issue_time is None:
        issue_time = record["time"].values[-1 if hydrology.uses_weather else -min(ahead + 1, record.sizes["time"])]
    with torch.no_grad():
        state = state.moved_to(checkpoint, _issue_step(state.record, issue_time))

    record, issue = state.record, _issue_step(state.record, issue_time)
    series = checkpoint.series(record, issue, state.adopted).during(slice(issue + ahead + 1))
    _check_weather(series, issue, issue + ahead)
    lead_forcing = hydrology.lead_forcing(series, source, slice(issue, issue + 1), leads)
    result, notes = _predict(checkpoint, record, series, state.start, lead_forcing, request, request.traces or 0)
    if np.isnan(result.arrays["raw"]).all(-1).any():
        name = source.attrs.get("source", "the forecasts") if isinstance(source, xr.Dataset) else f"weather={source}"
        basin, _, lead = np.argwhere(np.isnan(result.arrays["raw"]).all(-1))[0]
        raise InputError(
            f"{name}: has no values for basin {series.ids[basin]} at lead {lead + 1} of the forecast issued "
            f"{label(series.time[issue])}; give forecasts that cover all leads, or lower leads="
        )
    notes += output.silent_gauges(series, issue)
    if hydrology.uses_weather and series.time[issue] - state.origin < np.timedelta64(WARM_UP_DAYS, "D"):
        notes.append(
            f"The record starts under {WARM_UP_DAYS} days before the forecast, so snow and soil are uncertain."
        )

    until = max(series.time[issue], earlier.record["time"].values[-1]) if earlier else series.time[issue]
    return Issued(
        result.dataset(notes="\n".join(notes)).drop_dims("time", errors="ignore"),
        replace(state, record=record.sel(time=slice(until))),
        summaries.climate(series, checkpoint.metadata.climate, result.factor, result.unit),
    )

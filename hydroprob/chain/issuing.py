"""Issuing one forecast, from a record or from a state and the steps since."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
import xarray as xr

from hydroprob.chain import background, notes, predicting, screening
from hydroprob.chain.checkpoint import Checkpoint
from hydroprob.chain.hindcasting import hindcast
from hydroprob.chain.predicting import Predicted
from hydroprob.chain.quantities import Quantities
from hydroprob.chain.rated import with_rating
from hydroprob.chain.request import TRACES, Request, Source, forcing_of, paired, weather_file
from hydroprob.chain.state import SPARE_DAYS, State
from hydroprob.data import further, gaps, periods, records, steps, summaries
from hydroprob.data.periods import label
from hydroprob.data.tensors import RECOVERY_DAYS, RecordTensors
from hydroprob.errors import InputError

__all__ = ["TRACES", "Issued", "Request", "Source", "forecast", "hindcast", "paired"]

WARM_UP_DAYS = 180
NOTED_DAYS = 10  # for so long a doubted or missing value is named


@dataclass(frozen=True)
class Issued:
    forecast: xr.Dataset
    state: State
    climate: xr.Dataset  # of the training years, in the forecast's unit
    level_climate: xr.Dataset | None = None  # the same as water levels, if those are forecast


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


def _reaching(record: xr.Dataset, issue_time: Any, most_hours: float) -> xr.Dataset:
    """A record that is late by up to `most_hours`, with missing values up to the issue time."""
    time, step, wanted = record["time"].values, steps.duration(record.attrs["step_hours"]), _span(issue_time)[0]
    if not 0 < (wanted - time[-1]) / steps.HOUR <= most_hours:
        return record
    return record.reindex(time=np.arange(time[0], wanted.to_datetime64() + np.timedelta64(1, "s"), step))


def _inputs(
    checkpoint: Checkpoint, record: xr.Dataset, issue_time: Any, request: Request
) -> tuple[str | xr.Dataset, xr.Dataset, Any, int]:
    """What drives the leads, the matched record, the issue time, and how many steps after it the record must have."""
    hydrology, record = checkpoint.chain.hydrology, checkpoint.matched(record)
    weather = ("climatology" if hydrology.uses_weather else "observed") if request.weather is None else request.weather
    source = checkpoint.as_flow(paired(hydrology, record, weather, request.forecasts)[0])
    ahead = request.steps_ahead(checkpoint) if isinstance(source, str) and source == "observed" else 0
    if issue_time is None:
        time = (further.without_plans(record) if checkpoint.inputs else record)["time"].values
        issue_time = time[-1 if hydrology.uses_weather else -min(ahead + 1, len(time))]
    elif not ahead:
        late_by = record.attrs.get("fill_hours", gaps.FILL_HOURS) if hydrology.uses_weather else 365 * 24
        record = _reaching(record, issue_time, late_by)
    return source, record, issue_time, ahead


def _faults(series: RecordTensors, issue: int, raw: np.ndarray, source: str | xr.Dataset) -> dict[int, tuple[str, str]]:
    """The basins that have no forecast, each with the cause in plain words and the whole message for an error."""
    faults, first = {}, max(0, issue - series.steps(RECOVERY_DAYS))
    name = source.attrs.get("source", "the forecasts") if isinstance(source, xr.Dataset) else f"weather={source}"
    lacking = np.isnan(raw[:, 0]).all(-1)
    for basin in np.flatnonzero(lacking.any(1)).tolist():
        if series.forcing is not None and len(holes := series.forcing[basin, first:].isnan().nonzero()):
            step, variable = holes[0].tolist()
            cause = f"no {records.WEATHER[variable]} on {label(series.time[first + step])}"
            faults[basin] = (
                f"the weather has a gap that is too long to fill, with {cause}",
                f"{series.source}: the weather has a gap: basin {series.ids[basin]} has {cause}; fill it in, or give "
                "the days before it and a larger data.fill_hours",
            )
        else:
            lead = int(lacking[basin].argmax()) + 1
            faults[basin] = (
                f"what drives it has no values at lead {lead}",
                f"{name}: has no values for basin {series.ids[basin]} at lead {lead} of the forecast issued "
                f"{label(series.time[issue])}; give forecasts that cover all leads, or lower leads=",
            )
    return faults


def _learned(state: State, predicted: Predicted, kind: str, issue: int) -> State:
    """The state with today's forecast in its ledger, and with the start of the oldest doubt that still holds."""
    ledgers = state.ledgers | ({kind: predicted.ledger} if predicted.ledger else {})
    holding = [doubt.first for doubt in predicted.doubts if doubt.variable == "discharge" and doubt.stop > issue]
    since = state.record["time"].values[min(holding)] if holding else None
    return replace(state, ledgers=ledgers, doubted_since=since)


@torch.no_grad()
def forecast(
    checkpoint: Checkpoint, record: xr.Dataset, issue_time: Any, saved: str | Path | None, request: Request
) -> Issued:
    """A basin that cannot be forecast is left out, and named in the attributes `notes` and `failed_basins`."""
    checkpoint = with_rating(checkpoint, request.rating)
    chain, leads = checkpoint.chain, request.steps_ahead(checkpoint)
    source, record, issue_time, ahead = _inputs(checkpoint, record, issue_time, request)
    earlier = None if saved is None else State.load(checkpoint, saved)
    state = (State(record) if earlier is None else earlier.extended(record, str(saved))).trusting(request.trust)
    is_update = state.origin is not None

    issue = _issue_step(state.record, issue_time)
    if issue + ahead >= state.record.sizes["time"]:
        raise InputError(
            f"{records.source_of(record)}: ends on {label(state.record['time'].values[-1])}, but with weather=observed "
            "it must cover all leads; choose an earlier issue_time, or drive the leads with forecasts or climatology"
        )
    needed, trust = slice(issue + ahead + 1), list(state.trust) if request.checks else None
    series = checkpoint.series(state.record, issue, state.adopted).during(needed)
    given = state.record.isel(time=needed)
    screened = screening.screen(checkpoint, given, series, trust, source, issue, state.expected_rain)
    kind = source if isinstance(source, str) else "file"
    state, dropped = state.moved_to(checkpoint, screened.series, issue, kind)
    quantities = Quantities(checkpoint, screened.since(dropped), request, state.start)
    screened, request, issue = quantities.screened, quantities.flow_request, issue - dropped
    series, now = screened.series, screened.series.time[issue]

    lead_forcing = forcing_of(chain.hydrology, series, source, slice(issue, issue + 1), leads)
    ledger = state.ledger_for(kind, float(series.days[issue]))
    predicted = predicting.predict(
        checkpoint, screened, lead_forcing, request, request.traces or 0, state.start, ledger, SPARE_DAYS, state.record
    )
    builder = predicted.builder
    faults = _faults(series, issue, builder.arrays["raw"], source)
    if len(faults) == len(series.ids):
        raise InputError(faults[0][1])

    since = issue + 1 - series.steps(NOTED_DAYS)
    since = min(since, int(np.searchsorted(series.time, record["time"].values[0]))) if is_update else since
    said = notes.by_basin(series.ids, ((at, f"there is no forecast, as {cause}") for at, (cause, _) in faults.items()))
    said += str(record.attrs.get("notes", "")).splitlines()
    felt = [doubt for doubt in predicted.doubts if doubt.is_left_out or doubt.stop > issue]
    said += notes.on_record(screened, felt, max(since, 0))
    state = state.expecting(series.time, screened.forecast_rain)
    if file := weather_file(chain.hydrology, series, source, leads):
        said += notes.on_weather_run(file, series, lead_forcing)
        expected = file.expected(series, lead_forcing)
        said += notes.on_absurd_weather(expected, series) if request.checks else []
        state = state.expecting(now + file.lead_times, expected["precipitation"].values)
    said += notes.on_calibration(chain, kind, predicted.ledger is not None)
    said += builder.beyond_training() + notes.on_silent_gauges(series, issue) + predicted.notes
    if chain.hydrology.uses_weather and now - state.origin < np.timedelta64(WARM_UP_DAYS, "D"):
        said.append(f"The record starts under {WARM_UP_DAYS} days before the forecast, so snow and soil are uncertain.")

    training = "/".join(checkpoint.metadata.period)
    result = builder.dataset(notes="\n".join(said), training_period=training).drop_dims("time", errors="ignore")
    result = background.added(result, chain, predicted, replace(series, observed=predicted.observed), lead_forcing)
    climate = summaries.climate(series, checkpoint.metadata.climate, builder.factor, builder.unit)
    result, level_climate = (
        quantities.added(result, predicted.observed, lead_forcing),
        quantities.level_climate(climate, issue),
    )
    if faults:
        failed = [series.ids[at] for at in faults]
        result, climate = result.drop_sel(basin=failed), climate.drop_sel(basin=failed)
        result.attrs["failed_basins"] = "\n".join(failed)

    state = _learned(state, predicted, kind, issue).moved_to(checkpoint, series, issue, kind)[0]
    until = max(now, earlier.record["time"].values[-1]) if earlier and is_update else now
    return Issued(result, replace(state, record=state.record.sel(time=slice(until))), climate, level_climate)

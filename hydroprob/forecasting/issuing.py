"""This module makes one forecast run, from a record alone or from a saved state and the newer steps."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
import xarray as xr

from hydroprob.checkpoints.checkpoint import Checkpoint
from hydroprob.data import further, periods, records, steps, summaries
from hydroprob.data.periods import label
from hydroprob.data.quality import gaps
from hydroprob.data.tensors import RECOVERY_DAYS
from hydroprob.errors import InputError, StaleRecordError
from hydroprob.forecasting import background, merging, overrides, predicting, state_files, suspect_inputs
from hydroprob.forecasting.explaining import explain
from hydroprob.forecasting.notes import flagged_readings
from hydroprob.forecasting.predicting import Predicted
from hydroprob.forecasting.prepare import Prepared, advance, prepare
from hydroprob.forecasting.request import Request, drive_leads, plan_request
from hydroprob.forecasting.state import State
from hydroprob.model.notes import Note
from hydroprob.products.rated import with_rating
from hydroprob.words import counted

WARM_UP_DAYS = 180  # With a shorter record, the stores still depend on where they started.
NOTED_DAYS = 10  # For so many days the notes name a flagged or missing value.
FLAGGED_DAYS = 60  # For so long a forecast lists the gauge's flagged readings, so that a chart can mark them.


@dataclass(frozen=True)
class Issued:
    """Holds the result of a forecast run: the forecast, and what its bulletin and the next run need."""

    forecast: xr.Dataset
    state: State  # for the next run
    record: xr.Dataset  # the last months, as far as this run knew them
    climate: xr.Dataset  # of the training years, in the forecast's unit
    level_climate: xr.Dataset | None  # the same as water levels, if those are forecast
    model_forecast: xr.Dataset | None = None  # the model's own, where the forecaster has adjusted `forecast`
    explanation: xr.Dataset | None = None  # see `explaining.explain`
    is_replay: bool = False  # whether the state had a later forecast already


class _Failure(NamedTuple):
    """Says why a basin has no forecast. `error` is the whole message, for the case that no basin has one."""

    cause: str
    remedy: str
    error: str


@torch.no_grad()
def forecast(
    checkpoint: Checkpoint, record: xr.Dataset, issue_time: Any, saved: str | Path | None, request: Request
) -> Issued:
    """Issue one forecast from `record` and, if it is given, the state file `saved`.

    A basin that cannot be forecast is left out, and named in the forecast's attributes `notes` and `failed_basins`.
    """
    plan_request(checkpoint, request)
    checkpoint = with_rating(checkpoint, request.rating)
    hydrology = checkpoint.chain.hydrology
    earlier = None if saved is None else state_files.load(checkpoint, saved)
    given = record
    unserved = {each: cause for each, cause in checkpoint.unserved.items() if each in record["basin"].values}
    record = checkpoint.matched(record.drop_sel(basin=list(unserved)))
    default_weather = "climatology" if hydrology.uses_weather else "observed"
    other_basins = [*(earlier.basins if earlier else []), *unserved]
    source, record, notes = drive_leads(checkpoint, record, request, default_weather, other_basins)
    ahead = request.steps_read_ahead(checkpoint, source)
    notes += _on_unused_flow(record, ahead) if issue_time is None and not hydrology.uses_weather else []
    record, issue_time = _up_to_issue_time(checkpoint, record, issue_time, ahead)
    if request.refuses_stale_record and earlier is not None and issue_time < earlier.last_step:
        raise StaleRecordError(records.source_of(record), label(issue_time), label(earlier.last_step))

    state = State(record) if earlier is None else merging.merge(checkpoint, earlier, record, str(saved))
    state, issue = state.trusting(request.trust), _issue_step(state.record, issue_time, ahead)
    is_update = earlier is not None and not earlier.is_covered_by(record)
    wanted = state.basins if is_update and not request.only_given_basins else record["basin"].values.tolist()
    state, dropped = advance(checkpoint, state, source, request, issue)
    issue -= dropped
    noted_since = issue + 1 - round(NOTED_DAYS * 24 / checkpoint.metadata.step_hours)
    if is_update:  # Every fault in today's file is named, however old.
        noted_since = min(noted_since, int(np.searchsorted(state.record["time"].values, record["time"].values[0])))
    prepared = prepare(checkpoint, state, source, request, slice(issue, issue + 1), noted_since)
    predicted = predicting.predict(checkpoint, prepared)

    failures = _failures(prepared, predicted, source, wanted)
    causes = unserved | {basin: each.cause for basin, each in failures.items()}
    notes = [
        *(Note(f"there is no forecast, as {cause}", basin, "no forecast") for basin, cause in unserved.items()),
        *(
            Note(f"there is no forecast, as {each.cause}", basin, "no forecast", remedy=each.remedy)
            for basin, each in failures.items()
        ),
        *notes,
    ]
    notes += [Note(line, kind="record") for line in str(record.attrs.get("notes", "")).splitlines()]
    issued_at = prepared.inputs.lead_forcing.issue_time[0]
    changes = overrides.in_force(request.overrides, issued_at, [*wanted, *unserved], checkpoint.metadata.basins)
    if request.overrides is None and request.standing_overrides is not None:
        changes = request.standing_overrides.still_applying(issued_at, [*wanted, *unserved])
    if request.what_if and changes:
        text = "a scenario leaves out the forecaster's changes, which the official forecast has"
        notes, changes = [*(Note(text, each.basin, "scenario") for each in changes), *notes], []
    adjustments = [each for each in changes if each.adjusts and each.basin not in causes]
    changes = [each for each in changes if each in adjustments or not each.adjusts]
    result, climate, level_climate, more_notes = _label(checkpoint, prepared, predicted, adjustments)
    unit = result["discharge_quantile" if "discharge_quantile" in result else "level_quantile"].attrs["units"]
    notes = [*(Note(each.describe(unit), each.basin, f"override {each.place}") for each in changes), *notes]
    if request.what_if:
        text = f"this is the scenario {request.what_if.name}, not the official forecast: {request.what_if.describe()}"
        notes.insert(0, Note(text, kind="scenario"))
    served = [basin for basin in wanted if basin not in failures]
    following = _next_state(checkpoint, prepared, predicted, wanted)
    is_replay = earlier is not None and following.last_step < earlier.last_step
    if earlier is not None and is_replay:
        notes.append(
            Note(f"this is a replay of a past day; the latest forecast was issued on {label(earlier.last_step)}")
        )
    suspect, explanation = list[Note](), None
    if request.explains:
        explanation = explain(checkpoint, prepared, predicted.builder, request.earlier_runs)
        suspect, explanation = suspect_inputs.find(prepared, explanation, request.earlier_runs)
        suspect = suspect if request.checks else []
    of_forecast = [each for each in predicted.notes if each.basin not in failures]
    notes = [*notes, *suspect, *prepared.notes, *of_forecast, *more_notes, *checkpoint.notes]
    result = predicting.with_notes(result.sel(basin=served), notes, [*wanted, *unserved])
    flagged = flagged_readings(prepared.checked, issue, issue - prepared.inputs.series.steps(FLAGGED_DAYS))
    further_attrs = {
        "failed_basins": "\n".join(causes),
        "flagged_readings": flagged and json.dumps(flagged, ensure_ascii=False),
        "suspect_inputs": suspect and json.dumps({each.basin: each.text for each in suspect}, ensure_ascii=False),
        "overrides": changes and overrides.as_attribute(changes, unit),
        "scenario": request.what_if and request.what_if.name,
    }
    result.attrs |= {name: text for name, text in further_attrs.items() if text}

    kept = merging.add_late_rows(earlier, record).trusting(request.trust) if earlier and is_replay else following
    shown = _for_bulletin(checkpoint, following.record, given, list(unserved))
    issued = Issued(result, kept, shown, climate, level_climate, explanation=explanation, is_replay=bool(is_replay))
    if adjustments:
        issued = replace(issued, model_forecast=_label(checkpoint, prepared, predicted, [])[0].sel(basin=served))
    return issued


def _for_bulletin(checkpoint: Checkpoint, kept: xr.Dataset, given: xr.Dataset, unserved: list[str]) -> xr.Dataset:
    """Return the state's record, adding the basins that the model cannot forecast and each basin's `downstream`."""
    if unserved:
        others = given.sel(basin=unserved).reindex(time=kept["time"].values)
        names = [name for name in kept if name in others]
        kept = xr.concat([kept[names], others[names]], "basin", coords="minimal", compat="override")
    below = dict(checkpoint.chain.links.downstream) if checkpoint.chain.links else {}
    if "downstream" in given:
        below = dict(zip(given["basin"].values.tolist(), given["downstream"].values.tolist(), strict=True)) | below
    ids = kept["basin"].values.tolist()
    return kept.assign(downstream=("basin", [below[each] if below.get(each) in ids else "" for each in ids]))


def _on_unused_flow(record: xr.Dataset, ahead: int) -> list[Note]:
    """Return a note if another model's simulation ends too early for the forecast to start from the last flow."""
    if not (ahead and "discharge" in record and record["discharge"].isel(time=slice(-ahead, None)).notnull().any()):
        return []
    text = (
        f"the simulation must run {counted(ahead, 'step')} beyond the issue time, so this forecast is issued "
        "before the gauge's last reading"
    )
    return [Note(text, kind="record", remedy="give a longer simulation, or fewer leads=")]


def _span(issue_time: Any) -> tuple[pd.Timestamp, pd.Timestamp]:
    is_stamp = isinstance(issue_time, np.datetime64)
    return periods.span(np.datetime_as_string(issue_time, "s") if is_stamp else issue_time, "issue_time")


def _up_to_issue_time(
    checkpoint: Checkpoint, record: xr.Dataset, issue_time: Any, ahead: int
) -> tuple[xr.Dataset, Any]:
    """Return the record and the issue time, which is by default the record's last step.

    A record that ends a little before the issue time is extended with missing values.
    """
    uses_weather = checkpoint.chain.hydrology.uses_weather
    if issue_time is None:
        time = (further.without_plans(record, if_all_plans=1) if checkpoint.inputs else record)["time"].values
        return record, time[-1 if uses_weather else -min(ahead + 1, len(time))]
    time, wanted = record["time"].values, _span(issue_time)[0]
    most_hours = record.attrs.get("fill_hours", gaps.FILL_HOURS) if uses_weather else 365 * 24
    if not ahead and 0 < (wanted - time[-1]) / steps.HOUR <= most_hours:
        end = wanted.to_datetime64() + np.timedelta64(1, "s")
        record = record.reindex(time=np.arange(time[0], end, steps.duration(record.attrs["step_hours"])))
    return record, issue_time


def _issue_step(record: xr.Dataset, issue_time: Any, ahead: int) -> int:
    """Return the last step within the time or date `issue_time`. The record must continue for `ahead` more steps."""
    time, (first, last), source = record["time"].values, _span(issue_time), records.source_of(record)
    found = np.flatnonzero((time >= first) & (time <= last))
    if not len(found):
        raise InputError(
            f"{source}: has no step at issue_time={label(first)}; it runs from {label(time[0])} to "
            f"{label(time[-1])}, and the issue time is the last step that was observed"
        )
    if found[-1] + ahead >= len(time):
        raise InputError(
            f"{source}: ends on {label(time[-1])}, but with weather=observed it must cover all leads; choose an "
            "earlier issue_time, or drive the leads with forecasts or climatology"
        )
    return int(found[-1])


def _failures(
    prepared: Prepared, predicted: Predicted, source: str | xr.Dataset, wanted: list[str]
) -> dict[str, _Failure]:
    """Return the wanted basins that have no forecast, or raise an error if all fail."""
    series, issue = prepared.inputs.series, int(prepared.inputs.lead_forcing.issue[0])
    first = max(0, issue - series.steps(RECOVERY_DAYS))
    name = source.attrs.get("source", "the forecasts") if isinstance(source, xr.Dataset) else f"weather={source}"
    if series.forcing is None and not isinstance(source, xr.Dataset):
        name = f"{series.source}, column simulated"
    is_lacking, failures = np.isnan(predicted.builder.arrays["raw"][:, 0]).all(-1), {}
    for row in np.flatnonzero(is_lacking.any(1) & np.isin(series.ids, wanted)).tolist():
        basin = series.ids[row]
        if series.forcing is not None and len(holes := series.forcing[row, first:].isnan().nonzero()):
            step, variable = holes[0].tolist()
            cause = f"no {records.WEATHER[variable]} on {label(series.time[first + step])}"
            count = int((holes[:, 1] == variable).sum())
            later = f" and at {counted(count - 1, 'later step')}" * (count > 1)
            failures[basin] = _Failure(
                f"the weather has a gap that is too long to fill, with {cause}{later}",
                "give the rows of those steps again, with their values",
                f"{series.source}: the weather has a gap: basin {basin} has {cause}; fill it in, or give the days "
                "before it and a larger data.fill_hours",
            )
        else:
            lead = int(is_lacking[row].argmax()) + 1
            failures[basin] = _Failure(
                f"its weather or raw forecast has no values at lead {lead}",
                "give forecasts that cover all leads",
                f"{name}: has no values for basin {basin} at lead {lead} of the forecast issued "
                f"{label(series.time[issue])}; give forecasts that cover all leads, or lower leads=",
            )
    if len(failures) == len(wanted):
        raise InputError(next(iter(failures.values())).error)
    return failures


def _label(
    checkpoint: Checkpoint, prepared: Prepared, predicted: Predicted, adjustments: list[overrides.Override]
) -> tuple[xr.Dataset, xr.Dataset, xr.Dataset | None, list[Note]]:
    """Return the forecast with all requested quantities, the climates of flow and water level, and their notes."""
    builder, inputs = predicted.builder, prepared.inputs
    result = builder.dataset(training_period="/".join(checkpoint.metadata.period)).drop_dims("time", errors="ignore")
    result = background.add_background(result, checkpoint.chain, predicted, inputs.series, inputs.lead_forcing)
    # A flow is adjusted before water levels and volumes are derived from it, so that they change with it.
    of_flow, of_level = ([], adjustments) if checkpoint.forecasts_level else (adjustments, [])
    result, notes = prepared.quantities.add_to(overrides.adjusted(result, of_flow) if of_flow else result, inputs)
    result = overrides.adjusted(result, of_level) if of_level else result
    if inputs.series.forcing is None and checkpoint.chain.hydrology.has_model:
        result.attrs["driven_by"] = (
            f"another model's {'forecasts' if inputs.lead_forcing.kind == 'file' else 'simulation'}"
        )
    age = inputs.lead_forcing.issue_time[0] - prepared.state.origin
    if checkpoint.chain.hydrology.uses_weather and age < np.timedelta64(WARM_UP_DAYS, "D"):
        notes.append(
            Note(
                f"the record starts less than {WARM_UP_DAYS} days before the forecast, so the model's snow and "
                "soil moisture are uncertain"
            )
        )
    climate = summaries.climate(inputs.series, checkpoint.metadata.climate, builder.factor, builder.unit)
    return result, climate, prepared.quantities.level_climate(climate), notes


def _next_state(checkpoint: Checkpoint, prepared: Prepared, predicted: Predicted, wanted: list[str]) -> State:
    """Return the next run's state: with today's forecasts and forecast rain, and the record up to the issue time."""
    state, series, lead_forcing = prepared.state, prepared.inputs.series, prepared.inputs.lead_forcing
    issue, kind = int(lead_forcing.issue[0]), lead_forcing.calibration_kind
    state = state.expecting(series.time, prepared.checked.forecast_rain)
    if prepared.weather is not None:
        expected = prepared.weather.expected(series, lead_forcing)
        state = state.expecting(expected["time"].values, expected["precipitation"].values)
    if (online := predicted.online_state) is not None:
        assert prepared.inputs.online_state is not None
        was_not_run = torch.tensor(~np.isin(series.ids, wanted), device=checkpoint.device)
        state = replace(
            state, online=state.online | {kind: online.keep_forecasts_of(prepared.inputs.online_state, was_not_run)}
        )
    assert state.start is not None
    state = state.carrying(prepared.checked.flags, series, state.start.step)
    return replace(state, record=state.record.sel(time=slice(series.time[issue])))

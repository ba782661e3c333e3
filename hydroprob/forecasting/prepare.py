"""This module turns a matched record into the chain's inputs, in the same way for a forecast run and a hindcast."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from hydroprob.checkpoints.checkpoint import Checkpoint
from hydroprob.data import limits, steps
from hydroprob.data.quality.flags import remove_flagged, trusted_steps
from hydroprob.data.quality.weather import flag_rain_unit
from hydroprob.forcing.late import LatestWeather
from hydroprob.forecasting import input_doubts, notes, rain_doubts, record_checks
from hydroprob.forecasting.flow_control import FlowFindings, check_flow
from hydroprob.forecasting.quantities import Quantities
from hydroprob.forecasting.request import TRACES, Request, forcing_of, weather_file
from hydroprob.forecasting.state import REPLAY_DAYS, RUN_IN_DAYS, State
from hydroprob.forecasting.weather_control import CheckedRecord, check_weather, last_forecast_rain
from hydroprob.hydrology.base import Simulated
from hydroprob.model.batch import ChainInputs
from hydroprob.model.notes import Note
from hydroprob.options import whole_number
from hydroprob.products import levels

# A first run checks the flow of so many days before those that its state keeps, to find where a lasting fault began.
FIRST_RUN_DAYS = 730


@dataclass(frozen=True)
class Prepared:
    """Holds everything that is prepared before the chain runs."""

    inputs: ChainInputs
    checked: CheckedRecord  # with the flags of weather and flow
    simulated: Simulated
    quantities: Quantities
    weather: LatestWeather | None  # the weather forecasts, if they drive the leads
    state: State  # with the same steps as `checked`, and perhaps later ones
    notes: list[Note]


def advance(
    checkpoint: Checkpoint, state: State, source: str | xr.Dataset, request: Request, issue: int
) -> tuple[State, int]:
    """Return the state cut to the record that a forecast at the step `issue` needs, and the number of steps dropped.

    The forecast is then made from this state, so a repeated run gives the same bytes.
    """
    issues = slice(issue, issue + 1)
    checked = checked_weather(checkpoint, state, source, request, issues, is_one_forecast=True)[0]
    first_kept, series = state.first_needed_step(checkpoint, checked.series, issue), checked.series
    if first_kept - (state.start.step if state.start else 0) <= series.steps(RUN_IN_DAYS / 3):
        return state.starting_at(checkpoint, series, first_kept)
    # No earlier run has seen whether a lasting fault began in the days that are now dropped.
    state, cut = state.starting_at(checkpoint, series, first_kept - series.steps(FIRST_RUN_DAYS))
    checked, _, _, of_flow = _check_flow(checkpoint, state, checked.since(cut), issues.stop - cut)
    state = state.carrying(of_flow.flags, checked.series, first_kept - cut)
    state, second_cut = state.starting_at(checkpoint, checked.series, first_kept - cut)
    return state, cut + second_cut


def prepare(
    checkpoint: Checkpoint,
    state: State,
    source: str | xr.Dataset,
    request: Request,
    issues: slice,
    noted_since: int | None = None,
) -> Prepared:
    """Run quality control, fill the gaps, and return the chain's inputs for the issue times at the steps `issues`.

    `source` drives the leads. A forecast run passes `noted_since`, the first step whose faults its notes name.
    """
    chain, leads, is_one_forecast = checkpoint.chain, request.steps_ahead(checkpoint), noted_since is not None
    noted_since = issues.start if noted_since is None else max(noted_since, 0)
    checked, found = checked_weather(checkpoint, state, source, request, issues, is_one_forecast)
    checked, simulated, datum, of_flow = _check_flow(checkpoint, state, checked, issues.stop)
    series, doubts = checked.series, [*of_flow.doubts, *rain_doubts.of_missing_rain(checked)]
    of_rain = [flag for flag, _, stop in of_flow.rain if stop > issues.start]
    doubts += [rain_doubts.of_contradicted_rain(checked, *each) for each in of_flow.rain]
    if series.forcing is not None and request.checks:
        climate = series.stats.weather[..., 0].cpu().numpy() * (24 / series.step_hours)
        known = remove_flagged(checked.given, checked.flags)["precipitation"].values[:, : issues.stop]
        of_unit = flag_rain_unit(known, climate, series.step_hours, checked.trusted[:, : issues.stop])
        doubts += [rain_doubts.of_rain_unit(checked, flag) for flag in of_unit]
        of_rain += [flag for flag in of_unit if flag.stop > issues.start]
    checked = replace(checked, flags=[*checked.flags, *of_flow.flags, *of_rain])

    quantities = Quantities(checkpoint, checked.given, datum, request, state.start)
    lead_forcing = forcing_of(chain.hydrology, series, source, issues, leads)
    lead_forcing = request.what_if.applied_to(lead_forcing, series) if request.what_if else lead_forcing
    if series.forcing is not None and lead_forcing.calibration_kind == "file":
        # A gap that was filled from the forecast cannot verify it.
        forecast_rain = np.where(checked.filled.get("precipitation", False), np.nan, checked.forecast_rain)
        series = replace(series, forecast_rain=series.observed.new_tensor(forecast_rain))
    inputs = ChainInputs(
        series,
        lead_forcing,
        checkpoint.metadata.climate["probability"],
        start=state.start,
        doubts=[doubt for doubt in doubts if doubt.stop > issues.start and doubt.first < issues.stop],
        is_one_forecast=is_one_forecast,
        trace_count=_trace_count(quantities.flow_request, lead_forcing.members, is_one_forecast),
        seed=request.seed,
        replay_days=REPLAY_DAYS if is_one_forecast else 0,
    )
    if request.calibrates_online(checkpoint):
        kind, slots = lead_forcing.calibration_kind, checkpoint.metadata.leads
        learned = state.online.get(kind) or chain.online.starting_state(len(series.ids), slots, kind, checkpoint.device)
        inputs = replace(inputs, online_state=learned)
    inputs, of_inputs = _with_checked_inputs(checkpoint, inputs, state, request)

    found += notes.on_record(checked, of_flow.possibly_true, noted_since, issues.start if is_one_forecast else None)
    found += record_checks.on_plausibility(checkpoint, checked, issues.stop) if request.checks else []
    weather = weather_file(chain.hydrology, series, source, leads)
    found += of_inputs + notes.on_weather(weather, checked, inputs, request.checks)
    return Prepared(inputs, checked, simulated, quantities, weather, state, found)


def checked_weather(
    checkpoint: Checkpoint,
    state: State,
    source: str | xr.Dataset,
    request: Request,
    issues: slice,
    is_one_forecast: bool,
) -> tuple[CheckedRecord, list[Note]]:
    """Return the readable steps of the record with their weather checked and filled, and the notes on the area."""
    ahead = request.steps_read_ahead(checkpoint, source) if is_one_forecast else request.steps_ahead(checkpoint) + 1
    record = state.record.isel(time=slice(issues.stop + ahead))
    if is_one_forecast and record.sizes["time"] > issues.stop:
        is_past = record["time"] <= record["time"][issues.start]
        record = record.assign({name: record[name].where(is_past) for name in ("discharge", "level") if name in record})
    record, found = record_checks.with_checked_area(checkpoint, record, issues.start)
    trusted = trusted_steps(record, state.trust, checkpoint.metadata.basins) | (not request.checks)
    series = checkpoint.series(record, issues.start, state.adopted)
    forecast_rain = last_forecast_rain(series, source, state.expected_rain)
    return check_weather(checkpoint, record, series, trusted, forecast_rain), found


def _check_flow(
    checkpoint: Checkpoint, state: State, checked: CheckedRecord, stop: int
) -> tuple[CheckedRecord, Simulated, levels.GaugeDatum | None, FlowFindings]:
    """Run the model on the checked weather, and check the gauges against it up to the step `stop`."""
    simulated, datum = checkpoint.chain.hydrology.simulate(checked.series, state.start), None
    if checkpoint.forecasts_level:
        record, series, datum = levels.as_pseudo_discharge(checked.given, checked.series, simulated.flow)
        checked = replace(checked, given=record, series=series)
    checked, of_flow = check_flow(checked, simulated.flow, state.continued_spells(checked.series), stop)
    return checked, simulated, datum, of_flow


def _trace_count(request: Request, members: int, is_one_forecast: bool) -> int:
    """Return the number of traces. The default is none, except in a hindcast whose leads an ensemble drives."""
    count = request.traces
    if count is None:
        count = 0 if is_one_forecast else TRACES * (members > 1)
    limits.check("members", whole_number("traces", count, 0), "traces", "ask for fewer")
    return count


def _with_checked_inputs(
    checkpoint: Checkpoint, inputs: ChainInputs, state: State, request: Request
) -> tuple[ChainInputs, list[Note]]:
    """Return the inputs with the further inputs and the `Doubt`s about them and the raw forecast, and the notes."""
    links, series, found = checkpoint.chain.links, inputs.series, list[Note]()
    count = len(series.time) + inputs.lead_forcing.steps_ahead
    time = series.time[0] + np.arange(count) * steps.duration(series.step_hours)
    axes = xr.Dataset(coords={"basin": series.ids, "time": time})
    trusted = trusted_steps(axes, state.trust, checkpoint.metadata.basins) | (not request.checks)
    if links is not None and links.inputs:
        further = links.input_values(state.record, series.ids, series.time[0], count).to(checkpoint.device)
        inputs, found = input_doubts.check_further_inputs(replace(inputs, further=further), links, trusted, time)
    hydrology = checkpoint.chain.hydrology
    if hydrology.has_model and not hydrology.uses_weather and request.checks:
        inputs, of_raw = input_doubts.check_raw_forecasts(inputs, trusted, checkpoint.was_trained)
        found += of_raw
    return inputs, found

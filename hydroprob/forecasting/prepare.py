"""From a matched record to the inputs of the chain. A forecast run and a hindcast both take this one way."""

import math
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from hydroprob.checkpoints.checkpoint import Checkpoint
from hydroprob.data import limits, steps
from hydroprob.data.quality.flags import trusted_steps
from hydroprob.data.quality.weather import flag_rain_unit
from hydroprob.forcing.late import LatestWeather
from hydroprob.forecasting import input_doubts, notes, rain_doubts, record_checks
from hydroprob.forecasting.flow_control import check_flow
from hydroprob.forecasting.quantities import Quantities
from hydroprob.forecasting.request import Request, forcing_of, weather_file
from hydroprob.forecasting.state import REPLAY_DAYS, State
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
    """All that is settled before the chain runs."""

    inputs: ChainInputs
    checked: CheckedRecord  # with the flags of weather and flow
    simulated: Simulated
    quantities: Quantities
    weather: LatestWeather | None  # the weather forecasts, if it is they that drive the leads
    state: State  # with the same steps as `checked`, and perhaps later ones
    notes: list[Note]


def prepare(
    checkpoint: Checkpoint,
    state: State,
    source: str | xr.Dataset,
    request: Request,
    issues: slice,
    noted_since: int | None = None,
) -> Prepared:
    """Check the state's record, fill its gaps, and state its doubts, for the issue times at the steps `issues`.

    `source` drives the leads. A forecast run gives `noted_since`, the first step whose faults its notes name, and its
    record is cut to what it needs. A hindcast keeps the whole record.
    """
    chain, leads, is_one_forecast = checkpoint.chain, request.steps_ahead(checkpoint), noted_since is not None
    record, found = _as_known(checkpoint, state, source, issues, leads, is_one_forecast)
    trusted = trusted_steps(record, state.trust, checkpoint.metadata.basins) | (not request.checks)
    series = checkpoint.series(record, issues.start, state.adopted)
    checked = check_weather(
        checkpoint, record, series, trusted, last_forecast_rain(series, source, state.expected_rain)
    )
    noted_since = issues.start if noted_since is None else noted_since
    if is_one_forecast:
        first_kept = state.first_needed_step(checkpoint, checked.series, issues.start) - series.steps(FIRST_RUN_DAYS)
        state, cut = state.starting_at(checkpoint, checked.series, first_kept)
        checked, issues = checked.since(cut), slice(issues.start - cut, issues.stop - cut)
        noted_since = max(0, noted_since - cut)

    simulated = chain.hydrology.simulate(checked.series, state.start)
    datum = None
    if checkpoint.forecasts_level:
        record, series, datum = levels.as_pseudo_discharge(checked.given, checked.series, simulated.flow)
        checked = replace(checked, given=record, series=series)
    checked, of_flow = check_flow(checked, simulated.flow, state.continued_spells(checked.series), issues.stop)
    series, doubts = checked.series, [*of_flow.doubts, *rain_doubts.of_missing_rain(checked)]
    of_rain = [flag for flag, _, stop in of_flow.rain if stop > issues.start]
    doubts += [rain_doubts.of_contradicted_rain(checked, *each) for each in of_flow.rain]
    if series.forcing is not None and request.checks:
        climate = series.stats.weather[..., 0].cpu().numpy() * (24 / series.step_hours)
        known = checked.given["precipitation"].values[:, : issues.stop]
        of_unit = flag_rain_unit(known, climate, series.step_hours, checked.trusted[:, : issues.stop])
        doubts += [rain_doubts.of_rain_unit(checked, flag) for flag in of_unit]
        of_rain += [flag for flag in of_unit if flag.stop > issues.start]
    checked = replace(checked, flags=[*checked.flags, *of_flow.flags, *of_rain])

    quantities = Quantities(checkpoint, checked.given, datum, request, state.start)
    lead_forcing = forcing_of(chain.hydrology, series, source, issues, leads)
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


def _as_known(
    checkpoint: Checkpoint, state: State, source: str | xr.Dataset, issues: slice, leads: int, is_one_forecast: bool
) -> tuple[xr.Dataset, list[Note]]:
    """The steps of the record that may be read, with the area that the flow bears out, and the notes on that."""
    is_observed = isinstance(source, str) and source == "observed"
    last = issues.stop + (leads * is_observed if is_one_forecast else leads + 1)
    record = state.record.isel(time=slice(last))
    if is_one_forecast and record.sizes["time"] > issues.stop:
        is_past = record["time"] <= record["time"][issues.start]
        record = record.assign({name: record[name].where(is_past) for name in ("discharge", "level") if name in record})
    return record_checks.with_checked_area(checkpoint, record, issues.start)


def _trace_count(request: Request, members: int, is_one_forecast: bool) -> int:
    """A hindcast has traces by default only where an ensemble drives its leads."""
    count = request.traces
    if count is None:
        count = 0 if is_one_forecast else request.usual_traces * (members > 1)
    limits.check("members", whole_number("traces", count, 0), "traces", "ask for fewer")
    return count


def _with_checked_inputs(
    checkpoint: Checkpoint, inputs: ChainInputs, state: State, request: Request
) -> tuple[ChainInputs, list[Note]]:
    """With the further inputs, whose plans go on over the leads, and with the doubts about those and the raw forecast."""
    links, series, found = checkpoint.chain.links, inputs.series, list[Note]()
    count = len(series.time) + math.ceil(inputs.lead_forcing.lead[-1])
    time = series.time[0] + np.arange(count) * steps.duration(series.step_hours)
    axes = xr.Dataset(coords={"basin": series.ids, "time": time})
    trusted = trusted_steps(axes, state.trust, checkpoint.metadata.basins) | (not request.checks)
    if links is not None and links.inputs:
        further = links.input_values(state.record, series.ids, series.time[0], count).to(checkpoint.device)
        inputs, found = input_doubts.check_further_inputs(replace(inputs, further=further), links, trusted, time)
    if not checkpoint.chain.hydrology.uses_weather and request.checks:
        inputs, of_raw = input_doubts.check_raw_forecasts(inputs, trusted)
        found += of_raw
    return inputs, found

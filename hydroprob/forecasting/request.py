"""This module holds the request for a forecast or a hindcast, and decides what drives its leads."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np
import xarray as xr

from hydroprob import io
from hydroprob.checkpoints.checkpoint import Checkpoint
from hydroprob.data.tensors import RecordTensors
from hydroprob.errors import InputError
from hydroprob.forcing.base import LeadForcing
from hydroprob.forcing.late import LatestWeather
from hydroprob.forcing.weather import standard_weather
from hydroprob.forecasting.overrides import StandingOverrides
from hydroprob.forecasting.what_if import WhatIf
from hydroprob.hydrology.base import Hydrology
from hydroprob.hydrology.hbv import HBVHydrology
from hydroprob.io.names import listed
from hydroprob.model.notes import Note
from hydroprob.options import one_of, whole_number
from hydroprob.plan import Plan
from hydroprob.weather import Preprocessor

Source = str | Path | xr.Dataset
TRACES = 50


@dataclass(frozen=True)
class Request:
    """Holds the arguments that `Forecaster.forecast` and `Forecaster.hindcast` share."""

    weather: Source | None
    forecasts: Source | None
    leads: int | None
    quantiles: Sequence[float] | None
    traces: int | None
    units: str | None
    seed: int
    checks: bool = True  # run quality control
    trust: Sequence[str] | None = None  # times at which no value is flagged
    online_calibration: bool | None = None  # by default what the checkpoint says
    target: str | None = None  # discharge or level (water level): which one the pages and scores show
    rating: Any = None  # in place of the checkpoint's
    volumes: Any = None
    volume_units: str | None = None
    volume_above: Any = None
    stores: bool = False  # add HBV's stores over the leads
    hbv_reference: bool = False  # add `hbv_climatology`, the raw forecast on climatological weather
    datum_shift: Any = None  # in m, for all basins or by id; it shifts the default water level thresholds
    what_if: WhatIf | None = None
    overrides: Any = None  # a file or a list of the forecaster's changes
    standing_overrides: StandingOverrides | None = None  # those of the folder's forecast, which may still apply
    explains: bool = False  # whether to work out what a bulletin's "why" and "what if" need
    earlier_runs: xr.Dataset | None = None  # the folder's history of forecasts, which `explains` uses
    # whether the user chose the record's basins, so that the state's other basins are not forecast
    only_given_basins: bool = False
    refuses_stale_record: bool = False  # whether a record that ends before the state does is an error

    def __post_init__(self) -> None:
        switch = (True, False)
        for key, allowed in (("checks", switch), ("stores", switch), ("online_calibration", (*switch, None))):
            if getattr(self, key) not in allowed:
                raise InputError(f"there is no {key}={getattr(self, key)}; choose true or false")

    def steps_ahead(self, checkpoint: Checkpoint) -> int:
        """Return how many time steps the last lead lies ahead."""
        most = checkpoint.metadata.leads
        leads = most if self.leads is None else whole_number("leads", self.leads, 1)
        if leads > most:
            raise InputError(f"leads={leads} is more than the {most} that the model was trained for; train with more")
        return leads

    def steps_read_ahead(self, checkpoint: Checkpoint, source: str | xr.Dataset) -> int:
        """Return how many steps of the record after the issue time drive the leads."""
        is_observed = isinstance(source, str) and source == "observed" and checkpoint.chain.hydrology.has_model
        return self.steps_ahead(checkpoint) if is_observed else 0

    def calibrates_online(self, checkpoint: Checkpoint) -> bool:
        return bool(checkpoint.chain.online.is_default if self.online_calibration is None else self.online_calibration)


def plan_request(checkpoint: Checkpoint, request: Request) -> None:
    """Raise an `InputError`, before anything runs, if the request asks for something that this model cannot give."""
    plan, is_level_model = checkpoint.plan, checkpoint.forecasts_level
    refuse_wrong_driver(plan, checkpoint.chain.hydrology, request.weather, request.forecasts)
    target = request.target and one_of("target", request.target, ("discharge", "level"))
    wants_volumes = any(each is not None for each in (request.volumes, request.volume_units, request.volume_above))
    if is_level_model and request.rating is not None:
        raise plan.refuse(
            "rating", "this model was trained with target=level, so it has no use for a rating; leave out rating="
        )
    if is_level_model and (target == "discharge" or wants_volumes):
        raise plan.refuse(
            "volumes", "this model was trained with target=level, so it has no flow or volumes; train on flow"
        )
    if target == "level" and not (is_level_model or request.rating is not None or checkpoint.config.get("ratings")):
        raise plan.refuse(
            "levels", "this model forecasts flow; for levels give rating=FILE, or train with target=level"
        )
    if request.stores and (is_level_model or not isinstance(checkpoint.chain.hydrology, HBVHydrology)):
        raise plan.refuse("stores", "only an HBV that was fitted to flow has stores to give; leave out stores=true")
    if request.datum_shift is not None and not is_level_model:
        raise plan.refuse(
            "datum shift", "datum_shift is for a model trained with target=level; else give the gauge's new rating"
        )


def refuse_wrong_driver(plan: Plan, hydrology: Hydrology, weather: Source | None, forecasts: Source | None) -> None:
    """Raise an `InputError` unless HBV is driven by weather, and another model's correction by its forecasts."""
    has_other_weather = not (weather is None or (isinstance(weather, str) and weather == "observed"))
    if not hydrology.has_model and (has_other_weather or forecasts is not None):
        message = (
            "with hydrology=none the forecast uses only the gauge, and takes no weather or forecasts; leave them "
            "out, or give a record that has precipitation"
        )
        raise plan.refuse("weather forecasts", message)
    if hydrology.uses_weather and forecasts is not None:
        message = "forecasts.path is for hydrology=external; HBV takes its weather as weather=file weather.path=..."
        raise plan.refuse("another model", message)
    if not hydrology.uses_weather and has_other_weather:
        message = "a model with hydrology=external takes no weather; give its flow forecasts as forecasts.path=..."
        raise plan.refuse("weather forecasts", message)


def drive_leads(
    checkpoint: Checkpoint, record: xr.Dataset, request: Request, default_weather: str, in_state: Sequence[str] = ()
) -> tuple[str | xr.Dataset, xr.Dataset, list[Note]]:
    """Return what drives the leads, the matched record of the basins to forecast, and a note on any left out.

    A basin that the forecasts lack is left out, unless it is `in_state` or lies upstream of one that stays.
    """
    hydrology, links = checkpoint.chain.hydrology, checkpoint.chain.links
    weather = default_weather if request.weather is None else request.weather
    given = record["basin"].values.tolist()
    everyone = list(dict.fromkeys([*given, *in_state]))
    axes = xr.Dataset(coords={"basin": everyone}, attrs=record.attrs)
    try:
        source, shared = paired(hydrology, axes, weather, request.forecasts)
    except InputError:
        if everyone == given:
            raise
        # Forecasts that name no basin are for the one basin in today's record.
        source, shared = paired(hydrology, axes.sel(basin=given), weather, request.forecasts)
    driven = shared["basin"].values.tolist()
    needed = {*(links.with_all_above(driven) if links else driven), *in_state}
    needed.intersection_update(given)
    kept = [basin for basin in dict.fromkeys([*driven, *given]) if basin in needed]
    notes = []
    if left_out := [basin for basin in given if basin not in needed]:
        notes.append(
            Note(f"the forecasts that drive the leads lack {listed(left_out, 4)}, so there is no forecast there")
        )
    return checkpoint.as_flow(source), record if kept == given else record.sel(basin=kept), notes


def paired(
    hydrology: Hydrology, record: xr.Dataset, weather: Source, forecasts: Source | None
) -> tuple[str | xr.Dataset, xr.Dataset]:
    """Return what drives the leads, and the record of the basins that it covers."""
    source = weather if forecasts is None else forecasts
    if isinstance(source, str) and source in ("observed", "climatology"):
        return source, record
    if not hydrology.uses_weather:
        return io.match_basins(source if isinstance(source, xr.Dataset) else io.read_forecasts(source), record)
    if isinstance(source, xr.Dataset):
        return io.match_basins(standard_weather(source, record.attrs["step_hours"]), record)
    return io.match_basins(io.read_weather(source, step_hours=record.attrs["step_hours"]), record)


def weather_file(
    hydrology: Hydrology, series: RecordTensors, source: str | xr.Dataset, leads: int
) -> LatestWeather | None:
    """Return the weather forecasts if they drive the leads, and otherwise None."""
    if not (hydrology.uses_weather and isinstance(source, xr.Dataset)):
        return None
    return LatestWeather(source, series, leads, cast(Preprocessor, hydrology.preprocessor))


def forcing_of(
    hydrology: Hydrology, series: RecordTensors, source: str | xr.Dataset, issues: slice, leads: int
) -> LeadForcing:
    """Return what drives the leads from the steps `issues`. A basin that a file lacks gets missing values."""
    if file := weather_file(hydrology, series, source, leads):
        return file.lead_forcing(series, issues)
    if isinstance(source, xr.Dataset) and not np.isin(series.ids, source["basin"].values).all():
        source = source.reindex(basin=series.ids)
    return hydrology.lead_forcing(series, source, issues, leads)

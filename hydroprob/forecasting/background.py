"""This module adds what a bulletin shows beside the flow: the driving weather, and the skill of past forecasts."""

import numpy as np
import pandas as pd
import torch
import xarray as xr
from torch import Tensor

from hydroprob.data.tensors import RecordTensors
from hydroprob.forcing.base import LeadForcing
from hydroprob.forecasting.predicting import Predicted
from hydroprob.model.chain import Chain

FEWEST_DAYS = 60  # With fewer days of verified forecasts, the track record of the training is shown.
_WEATHER = {"observed": "observed weather", "climatology": "climatological weather", "file": "archived forecasts"}


def add_background(
    forecast: xr.Dataset, chain: Chain, predicted: Predicted, series: RecordTensors, lead_forcing: LeadForcing
) -> xr.Dataset:
    """Return the forecast with its mean `precipitation` and `snowmelt` in mm/d, and its track record as `past_*`."""
    if series.forcing is not None:
        rain = lead_forcing.read(series, lead_forcing)[..., 0].nanmean(3) * (24 / series.step_hours)
        forecast["precipitation"] = ("basin", "issue_time", "lead_time"), rain.cpu().numpy(), {"units": "mm/d"}
    if predicted.snowmelt is not None:
        forecast = forecast.assign(_snowmelt(predicted.snowmelt, predicted, series, int(lead_forcing.issue[0])))
    found = _of_daily_runs(predicted, series, lead_forcing) or _of_training(chain, series, lead_forcing)
    if found is None:
        return forecast
    cases, inside, error = found[0].cpu().numpy().transpose(2, 0, 1)
    count, dims = np.where(cases > 0, cases, np.nan), ("basin", "lead_time")
    return forecast.assign(
        past_cases=(dims, cases.astype(np.float32)),
        past_coverage=(dims, (inside / count).astype(np.float32)),
        past_error=(dims, (error / count * predicted.builder.scale[:, None]).astype(np.float32), forecast["raw"].attrs),
    ).assign_attrs(past_basis=found[1])


def _snowmelt(ahead: Tensor, predicted: Predicted, series: RecordTensors, issue: int) -> dict[str, xr.DataArray]:
    """Return the snowmelt in mm/d over the leads, and over the same number of steps up to the issue time."""
    recent, unit = slice(max(issue - ahead.shape[1], 0), issue + 1), {"units": "mm/d"}
    before = (-np.diff(predicted.builder.arrays["snowpack"][:, recent])).clip(min=0) * (24 / series.step_hours)
    steps = {"recent_time": series.time[recent][1:]}
    return {
        "snowmelt": xr.DataArray(ahead.cpu().numpy()[:, None], dims=("basin", "issue_time", "lead_time"), attrs=unit),
        "recent_snowmelt": xr.DataArray(before, steps, ("basin", "recent_time"), attrs=unit),
    }


def _of_daily_runs(predicted: Predicted, series: RecordTensors, lead_forcing: LeadForcing) -> tuple[Tensor, str] | None:
    if predicted.online_state is None:
        return None
    today = float(series.days[lead_forcing.issue[0]])
    tally, first = predicted.online_state.track_record(series, today)
    if today - first < FEWEST_DAYS or tally[..., 0].max() < FEWEST_DAYS / 2:
        return None
    since = pd.Timestamp(first, unit="D")
    return tally[:, predicted.online_state.slots(lead_forcing.lead)], f"since {since.day} {since:%B %Y}"


def _of_training(chain: Chain, series: RecordTensors, lead_forcing: LeadForcing) -> tuple[Tensor, str] | None:
    recalibration = chain.spread.recalibration(lead_forcing.calibration_kind)
    if not (chain.spread.is_calibrated_for(lead_forcing.calibration_kind) and len(recalibration.tally)):
        return None
    distance, nearest = (lead_forcing.lead[:, None] - recalibration.lead).abs().min(1)
    known = (series.basin >= 0)[:, None, None] & (distance < 0.5)[:, None]
    tally = torch.where(known, recalibration.tally[series.basin][:, nearest], 0)
    driven = f", with {_WEATHER[lead_forcing.calibration_kind]}" if series.forcing is not None else ""
    return tally, f"of the training years{driven}"

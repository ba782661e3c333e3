"""This module forecasts volumes beyond the last lead, from HBV's runs and errors in the training years."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from hydroprob.data import steps
from hydroprob.data.tensors import RecordTensors
from hydroprob.durations import YEAR
from hydroprob.errors import InputError
from hydroprob.forcing import weather as lead_weather
from hydroprob.forcing.base import LeadForcing
from hydroprob.hydrology.ahead import flow_ahead
from hydroprob.hydrology.base import Hydrology, Run
from hydroprob.hydrology.hbv import HBVHydrology, HBVRun
from hydroprob.postprocess.per_lead import mean_and_spread

POWER = 0.25  # volumes to this power are taken to follow Student's t
RECENT_DAYS = 30  # the model's error over these days before the issue time predicts part of its later error
NEARBY_DAYS = (-30, -20, -10, 0, 10, 20, 30)  # a training year's windows that count as the same time of year
# the standard deviation of log volume where no flow was observed, and its weight in years
UNKNOWN_ERROR, PRIOR_YEARS = 0.3, 1.0
BIAS_YEARS = 3.0  # a bias gets half of its full weight after so many years
TRICKLE = 0.05  # of the mean flow; added before a ratio is taken


@dataclass(frozen=True)
class Outlook:
    """Holds the distribution of volumes [basin, issue, window], in the series' unit times steps."""

    centre: Tensor  # of the volume to the `POWER`
    deviation: Tensor
    freedom: int

    def at(self, scores: Float[Tensor, " sample"]) -> Float[Tensor, "basin issue window sample"]:
        """Return the quantiles at normal scores, by the Cornish-Fisher expansion of Student's t."""
        student = scores + (scores**3 + scores) / (4 * self.freedom)
        return (self.centre[..., None] + self.deviation[..., None] * student).relu() ** (1 / POWER)


def sums(values: Float[Tensor, "basin time"], first: Tensor, last: Tensor) -> Tensor:
    """Return the sums [basin, ...] of the known values from the steps `first` to `last` inclusive."""
    totals = torch.nn.functional.pad(values.nan_to_num().double().cumsum(1), (1, 0))
    stop = (last + 1).clamp(0, values.shape[1])
    return (totals[:, stop] - totals[:, first.clamp(min=0).minimum(stop)]).to(values.dtype)


def outlook(
    hydrology: Hydrology, run: Run, lead_forcing: LeadForcing, training_start: np.datetime64,
    first: Int[Tensor, "issue window"], last: Int[Tensor, "issue window"],
) -> Outlook:  # fmt: skip
    """Return the distribution of the volume over the leads `first` to `last`, beyond those of `lead_forcing`.

    The volume is zero where a window has no such leads.
    """
    series = run.series
    flow = series.stats.get("flow")
    if isinstance(hydrology, HBVHydrology) and isinstance(run, HBVRun):
        members = _simulated_volumes(hydrology, run, lead_forcing, first, last)
        years = lead_weather.climatology_years(series)
        bias, error = _model_error(hydrology, run, lead_forcing.issue, training_start, first, last)
    elif flow is not None and (years := round(flow.shape[1] / series.steps(YEAR))) >= 3:
        at = _same_dates(series, lead_forcing.issue, training_start, flow.shape[1], (0,))[:, None]
        ends = at + first[..., None], at + last[..., None]
        length, seen = (ends[1] - ends[0] + 1).clamp(min=0), sums(flow.isfinite().to(flow), *ends)
        members = (sums(flow, *ends) * length / seen.clamp(min=1)).where(seen >= 0.8 * length, torch.nan)
        bias = error = torch.zeros_like(members[..., 0])
    else:
        raise InputError(
            "another model's volume beyond its last lead is that of the training years, and this checkpoint holds "
            "under 3 of them; shorten the windows, or train anew on more"
        )
    centre, spread = mean_and_spread((members * bias.exp()[..., None]) ** POWER)
    deviation = torch.hypot(spread * (1 + 1 / years) ** 0.5, POWER * centre * error)
    return Outlook(centre, deviation, max(years, 4) + 1)


def _simulated_volumes(
    hydrology: HBVHydrology, run: HBVRun, lead_forcing: LeadForcing, first: Tensor, last: Tensor
) -> Float[Tensor, "basin issue window member"]:
    if lead_weather.climatology_members(run.series) < 2:
        raise InputError("a volume beyond the last lead needs two training years or more; shorten the windows")
    lead = torch.arange(1, int(last.max()) + 1, device=last.device)

    def volumes(flow: Tensor, issues: slice) -> Tensor:
        return ((lead >= first[issues, :, None]) & (lead <= last[issues, :, None])).to(flow) @ flow

    return flow_ahead(hydrology, run, lead_forcing, len(lead_forcing.lead), len(lead), volumes)


def _same_dates(
    series: RecordTensors, issue: Tensor, training_start: np.datetime64, length: int, nearby: tuple[int, ...]
) -> Int[Tensor, "issue date"]:
    """Return the steps of the training period at the issue times' time of year. Some lie just outside it."""
    since = series.days[issue] - float((training_start - np.datetime64("1970-01-01")) / steps.DAY)
    years = torch.arange(-1, int(length / series.steps(YEAR)) + 1, device=issue.device)
    days = ((since % YEAR)[:, None] + years * YEAR)[..., None] + since.new_tensor(nearby)
    return (days.flatten(1) * 24 / series.step_hours).round().long()


def _model_error(
    hydrology: HBVHydrology, run: Run, issue: Tensor, training_start: np.datetime64, first: Tensor, last: Tensor
) -> tuple[Tensor, Tensor]:
    """Return the mean and standard deviation [basin, issue, window] of log(observed volume / simulated volume).

    They come from the same windows of the training years, run on their own weather by the HBVs that left them out.
    """
    series, stats = run.series, run.series.stats
    if "flow" not in stats:
        unknown = series.observed.new_zeros(len(series.ids), *first.shape)
        return unknown, unknown + UNKNOWN_ERROR
    flow = stats["flow"].where(series.basin[:, None] >= 0, torch.nan)
    time = training_start + np.arange(flow.shape[1]) * steps.duration(series.step_hours).astype("m8[ns]")
    training = hydrology.run(
        replace(series, time=time, forcing=stats.weather[:, : len(time)], observed=flow), None, True
    )
    at, recent = _same_dates(series, issue, training_start, len(time), NEARBY_DAYS)[:, None], series.steps(RECENT_DAYS)
    errors = _log_ratio(training, at + first[..., None], at + last[..., None])
    before = _log_ratio(training, at - recent + 1, at).nan_to_num().where(errors.isfinite(), torch.nan)
    now = _log_ratio(run, issue - recent + 1, issue)[..., None]

    years = errors.isfinite().sum(-1) / len(NEARBY_DAYS)
    believed = years / (years + BIAS_YEARS)
    bias, usual = (each.nanmean(-1).nan_to_num() * believed for each in (errors, before))
    errors, before = errors - bias[..., None], before - usual[..., None]
    slope = ((errors * before).nanmean(-1) / before.square().nanmean(-1)).nan_to_num().clamp(0, 1) * believed
    slope = slope * now.isfinite()
    variance = (errors - slope[..., None] * before).square().nanmean(-1).nan_to_num()
    variance = ((years + 2 * believed) * variance + PRIOR_YEARS * UNKNOWN_ERROR**2 * (1 - believed)) / (
        years + PRIOR_YEARS * (1 - believed)
    )
    return bias + slope * (now - usual).nan_to_num().clamp(-1, 1), variance.sqrt()


def _log_ratio(run: Run, first: Tensor, last: Tensor) -> Tensor:
    """Return log(observed volume / simulated volume) [basin, ...]; NaN unless two thirds of the steps have both."""
    assert run.simulated is not None
    both, trickle = (run.series.observed + run.simulated).isfinite(), TRICKLE * run.series.stats.scale[:, None]
    observed, simulated = (
        sums((flow + trickle).where(both, 0), first, last) for flow in (run.series.observed, run.simulated)
    )
    enough = sums(both.to(observed), first, last) >= (2 / 3 * (last - first + 1)).clamp(min=1)
    return (observed / simulated).log().where(enough, torch.nan)

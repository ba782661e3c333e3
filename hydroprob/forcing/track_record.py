"""This module measures the skill of a source of rain forecasts, relative to those that the network was trained on."""

import torch
from jaxtyping import Float, Int
from torch import Tensor

from hydroprob.data.tensors import RecordTensors
from hydroprob.durations import steps_per_day
from hydroprob.nn.series import trailing_mean, trailing_sums

MEMORY_DAYS = 256  # This is within the history that a forecast of the pretrained network reads.
HEAD_START_DAYS = 15  # A new source counts as a usual one that has been verified on so many days.
# The mean squared error of sqrt(daily rain), divided by its variance, on the first day of a usual single run. Single
# members of ECMWF's ensemble for Frankfurt have about this.
USUAL_ERROR = 0.5
SKILFUL_DAYS = (4, 9)  # Between these leads, the credit for good skill on day 1 falls to zero.


def error_share(
    series: RecordTensors, issue: Int[Tensor, " issue"], lead: Float[Tensor, " lead"]
) -> Float[Tensor, "basin issue lead"]:
    """Return the forecast rain's error up to each issue time, divided by that of a usual single run; at most one."""
    assert series.forcing is not None
    assert series.forecast_rain is not None
    per_day = steps_per_day(series.step_hours)
    pair = torch.stack([series.forecast_rain, series.forcing[..., 0] * (24 / series.step_hours)], dim=1)
    is_verified = trailing_mean(pair.isfinite().all(1).to(pair.dtype), per_day) > 0.999
    forecast, fallen = trailing_mean(pair.nan_to_num(), per_day).relu().sqrt().unbind(1)
    terms = torch.stack([torch.ones_like(fallen), fallen, fallen.square(), (forecast - fallen).square()], dim=1)
    sums = trailing_sums(terms * is_verified[:, None], issue, issue.new_full((1,), MEMORY_DAYS * per_day))
    count, total, squares, errors = sums[..., 0].unbind(1)
    variation = squares - total.square() / count.clamp(min=1)
    relative_error = (errors + 1e-3) / (USUAL_ERROR * variation.relu() + 1e-3)
    trust = count / (count + HEAD_START_DAYS * per_day)
    share = 1 + trust * (relative_error.clamp(max=1).sqrt() - 1)
    first, last = SKILFUL_DAYS
    faded = ((lead / per_day - first) / (last - first)).clamp(0, 1)
    return share[..., None] + faded * (1 - share[..., None])

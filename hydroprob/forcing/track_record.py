"""How well a source of weather forecasts has foreseen a basin's rain, against those that the network learned from."""

import torch
from jaxtyping import Float, Int
from torch import Tensor

from hydroprob.data.tensors import RecordTensors
from hydroprob.durations import steps_per_day
from hydroprob.nn.series import trailing_mean, trailing_sums

MEMORY_DAYS = 256  # This is within the history that a forecast of the pretrained network reads.
HEAD_START_DAYS = 15  # A new source counts as a usual one that has been verified on so many days.
# The mean squared error of the root of daily rain, over its variance, in a usual single run on its first day. Single
# members of ECMWF's ensemble for Frankfurt have about this.
USUAL_ERROR = 0.5
SKILFUL_DAYS = (4, 9)  # Between these leads, the trust that a good first day has earned fades.


def error_share(
    series: RecordTensors, issue: Int[Tensor, " issue"], lead: Float[Tensor, " lead"]
) -> Float[Tensor, "basin issue lead"]:
    """The size of the forecast rain's errors up to each issue time, as a share of a usual single run's; at most one."""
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

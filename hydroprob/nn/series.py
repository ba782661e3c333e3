"""These operations on time series are causal: no result depends on a later step."""

import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import pad


def last_known(series: Float[Tensor, "*batch time"], limit: int) -> tuple[Tensor, Tensor]:
    """At each step the latest value that is not missing, and its age; NaN and `limit` if it is that old."""
    steps = torch.arange(series.shape[-1], device=series.device)
    latest = torch.where(series.isnan(), -limit, steps).cummax(-1).values
    age = (steps - latest).clamp(max=limit)
    return series.gather(-1, latest.clamp(min=0)).where(age < limit, torch.nan), age


def trailing_mean(series: Tensor, steps: int) -> Tensor:
    """The mean of the last `steps` steps, with zeros before the start."""
    sums = pad(series, (steps, 0)).double().cumsum(-1)
    return ((sums[..., steps:] - sums[..., :-steps]) / steps).to(series.dtype)


def trailing_sums(
    series: Float[Tensor, "*batch time"], last: Int[Tensor, " issue"], spans: Int[Tensor, " span"]
) -> Float[Tensor, "*batch issue span"]:
    """The sums over each of `spans` steps that end at the steps `last`."""
    totals = series.cumsum(-1, dtype=torch.float64)
    before = last[:, None] - spans
    return (totals[..., last, None] - totals[..., before.clamp(min=0)] * (before >= 0)).to(series.dtype)


def delayed(series: Float[Tensor, "*batch time"], steps: int) -> Float[Tensor, "*batch time"]:
    """The series as it was `steps` steps before, and NaN at its start."""
    return pad(series, (steps, 0), value=torch.nan)[..., : series.shape[-1]]


def signed_log(values: Tensor) -> Tensor:
    """Linear near zero and logarithmic far from it, as `asinh` is, but several times as fast on a CPU."""
    return values.abs().log1p().copysign(values)

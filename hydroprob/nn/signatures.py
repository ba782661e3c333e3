"""Signatures summarise a river's record and the model's errors there. The network reads them with the climate."""

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob.durations import YEAR
from hydroprob.nn.cases import Cases, named

SIGNATURES = 19
FEWEST_DAYS = 30  # with less flow, all signatures are zero, which stands for an unknown river


def _correlation(first: Tensor, second: Tensor, lag: int = 0) -> Tensor:
    """Of `first` with `second` as it was `lag` days before, where both are known."""
    second = second.roll(lag, dims=1)
    first, second = first + 0 * second, second + 0 * first
    first, second = first - first.nanmean(1, keepdim=True), second - second.nanmean(1, keepdim=True)
    return (first * second).nanmean(1) / (first.square().nanmean(1) * second.square().nanmean(1) + 1e-12).sqrt()


def describe(cases: Cases) -> Float[Tensor, "basin signature"]:
    """Return the signatures [basin, signature] of the rivers in `cases`, as input for `WaveletQuantileNetwork`.

    They are unitless statistics of the flow and of the model's errors, and are all zero for a river with less than 30
    days of flow. They are computed from the targets. So compute them once from your training cases, and use the same
    signatures with all later cases.
    """
    return describe_series(cases.past, cases.simulated, targets_by_step(cases), cases.steps_per_day)


def targets_by_step(cases: Cases) -> Float[Tensor, "basin time"]:
    """The observations that may be fitted, at the steps to which they belong."""
    assert cases.target is not None
    length = cases.observed.shape[1]
    steps = (cases.issue[:, None] + cases.lead.round().long()).clamp(max=length).flatten().expand(len(cases.basin), -1)
    targets = cases.observed.new_full((len(cases.basin), length + 1), -torch.inf)
    targets = targets.scatter_reduce(1, steps, cases.target.flatten(1).nan_to_num(-torch.inf), "amax")[:, :length]
    return targets.where(targets > -torch.inf, torch.nan)


def describe_series(
    drivers: Float[Tensor, "basin time driver"] | None,
    simulated: Float[Tensor, "basin time"] | None,
    flow: Float[Tensor, "basin time"],
    steps_per_day: int,
) -> Float[Tensor, "basin signature"]:
    """The signatures at any time step, from daily means."""

    def daily_means(series: Tensor) -> Tensor:
        return series[:, series.shape[1] % steps_per_day :].unflatten(1, (-1, steps_per_day)).nanmean(2)

    rain = torch.full_like(flow, torch.nan) if drivers is None else named(drivers, "precipitation")[..., 0].square()
    modelled = torch.ones_like(flow) if simulated is None else simulated
    return signatures(daily_means(rain), daily_means(modelled), daily_means(flow))


def signatures(
    rain: Float[Tensor, "basin day"], simulated: Float[Tensor, "basin day"], observed: Float[Tensor, "basin day"]
) -> Float[Tensor, "basin signature"]:
    """Compute the signatures from daily series. They are near zero for a typical river.

    The lagged correlations show whether the rain falls early or late in the day over which flow is averaged.
    """
    root, modelled = (observed + 0 * simulated).relu().sqrt(), simulated.relu().sqrt()
    error, days = root - modelled, (~root.isnan()).sum(1)
    change, modelled_change = root.diff(), modelled.diff()
    values = [
        torch.ones_like(root[:, 0]),
        (days / YEAR).clamp(0.1, 6).log() - 0.7,
        8 * (root.nanmean(1) - 0.87),
        4 * (root.nanquantile(0.1, 1) - 0.45),
        4 * (0 * root + (root < 0.03)).nanmean(1),
        (change.abs().nanmean(1) + 3e-3).log() + 2.3,
        (change.abs().nanmedian(1).values + 1e-3).log() + 3.3,
        10 * error.nanmean(1),
        2 * ((error.abs().nanmean(1) + 0.01).log() + 2),
        2 * ((change.abs().nanmean(1) + 3e-3) / (modelled_change.abs().nanmean(1) + 3e-3)).log(),
        5 * (_correlation(error, error, 1) - 0.65),
        4 * (_correlation(error, error, 7) - 0.35),
        *(4 * _correlation(change, modelled_change, lag) - 2.5 * (lag == 0) for lag in (-1, 0, 1)),
        *(4 * _correlation(change, rain[:, 1:], lag) - 1.5 * (lag == 0) for lag in (-1, 0, 1, 2)),
    ]
    return torch.stack(values, dim=1).nan_to_num().clamp(-4, 4) * (days >= FEWEST_DAYS)[:, None]

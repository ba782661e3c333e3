"""This module widens a forecast when gauges upstream approach or exceed their highest flow in the training."""

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import max_pool1d, pad

from hydroprob.data import units
from hydroprob.model.batch import ForecastBatch
from hydroprob.model.recalibration import INTERVAL


def upstream_excess(
    batch: ForecastBatch, quantiles: Float[Tensor, "basin issue lead level"], pairs: list[tuple[int, int]],
    onset: float, travel_days: float,
) -> Float[Tensor, "basin issue lead"]:  # fmt: skip
    """Return the log of the factor by which gauges upstream exceed `onset` times their highest flow, or zero.

    Each of the `pairs` is a row and the row of a gauge upstream of it. That gauge's last observation and the upper ends
    of its 90 % intervals count, each for `travel_days`. A gauge that brings less than half of the flow downstream has
    less weight. The result is the maximum over the gauges, and at most 1.5.
    """
    series, cases = batch.inputs.series, batch.cases
    below, above = cases.issue.new_tensor(pairs).T
    observed = cases.observed[above][:, cases.issue, None]
    flows = torch.cat([observed, quantiles[above][..., INTERVAL[2]]], dim=-1).nan_to_num()
    span = max(1, series.steps(travel_days))
    peaks = max_pool1d(pad(flows, (span, 0)), span + 1, stride=1)[..., 1:]
    excess = (peaks / (onset * series.stats.highest[above, None, None])).clamp(min=1).log().clamp(max=1.5)
    volume = series.stats.scale * (1 if units.is_volume(series.unit) else series.attributes["area"])
    share = peaks * (volume[above] / volume[below])[:, None, None] / quantiles[below][..., INTERVAL[2]]
    excess = (excess * (2 * share).nan_to_num(1, 1).clamp(max=1)).to(quantiles.dtype)
    return torch.zeros_like(quantiles[..., 0]).scatter_reduce(0, below[:, None, None].expand_as(excess), excess, "amax")


def widened_upward(
    quantiles: Float[Tensor, "*case level"], levels: Float[Tensor, " level"], rate: Float[Tensor, "*case"]
) -> Float[Tensor, "*case level"]:
    """Return the quantiles with the log of those above the median raised by `rate` per normal score.

    The lower quantiles are unchanged, so that more rain cannot lower any of them.
    """
    return quantiles * (rate[..., None] * torch.special.ndtri(levels).relu()).exp()

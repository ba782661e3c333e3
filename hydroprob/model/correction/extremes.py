"""Widening a forecast whose gauges upstream approach or pass the highest flow of their training."""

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
    """The logarithm of how far the gauges above each row pass the share `onset` of their highest flow, and else zero.

    Each of the `pairs` is a row and that of a gauge above it. It counts their last observation and the upper end of
    their intervals, for `travel_days`. A gauge that brings under half of the flow below counts for less.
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
    """The quantiles above the median grow by `rate` per normal score. The others stay, so that none falls with rain."""
    return quantiles * (rate[..., None] * torch.special.ndtri(levels).relu()).exp()

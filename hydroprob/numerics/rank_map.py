"""This module does quantile mapping on plain tensors, for weather and flow (Benninga 2015, section 3.5.3)."""

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from hydroprob.transforms import interpolate, sample_quantiles

KNOTS = 101


def fit(
    forecast: Float[Tensor, "*batch n"], observed: Float[Tensor, "*batch k"], amounts: bool = True, edge: float = 0.0
) -> Float[Tensor, "*batch 2 knot"]:
    """Forecast and observed values of equal rank, without the share `edge` of each end. NaN is left out.

    Past the edges, `amounts` such as rain or flow keep the ratio at the edge, and others the difference. Amounts
    that rank among the observed zeros (drizzle) map to zero.
    """
    batch = forecast.shape[:-1]
    forecast, observed = forecast.reshape(batch.numel(), -1), observed.reshape(batch.numel(), -1)
    closer_at_the_ends = (1 - torch.linspace(0, torch.pi, KNOTS).to(forecast).cos()) / 2
    levels = (edge + (1 - 2 * edge) * closer_at_the_ends).expand(len(forecast), -1)
    if amounts:
        dry = (observed <= 0).sum(1, keepdim=True) / observed.isfinite().sum(1, keepdim=True).clamp(min=1)
        levels = torch.cat([levels, dry.clamp(edge, 1 - edge)], dim=1).sort(dim=1).values
        wet = (levels > dry) | (dry == 0)
        knots = torch.stack([sample_quantiles(forecast, levels), sample_quantiles(observed, levels) * wet], dim=1)
        knots = knots.clamp(min=0)
        # A model that was always dry gives no ratio; its amounts then pass unchanged.
        knots = knots * (knots[:, :1, -1:] > 0)
        ends = torch.zeros_like(knots[..., :1]), (2 * knots[..., -1:]).where(knots[:, :1, -1:] > 0, 1)
    else:
        knots = torch.stack([sample_quantiles(forecast, levels), sample_quantiles(observed, levels)], dim=1)
        ends = knots[..., :1] - 16, knots[..., -1:] + 16
    return torch.cat([ends[0], knots, ends[1]], dim=2).reshape(*batch, 2, -1)


def apply(values: Float[Tensor, "*batch n"], table: Float[Tensor, "*batch 2 knot"]) -> Float[Tensor, "*batch n"]:
    """Map `values` by a table of `fit`. Amounts must not be negative."""
    return interpolate(values, *table.to(values.dtype).unbind(-2))


def summer(days: Float[Tensor, "*batch"]) -> Bool[Tensor, "*batch"]:
    """Whether stamps, in days since 1970, lie in May to October."""
    since_march = (days.floor().long() + 719_468) % 146_097  # days into the calendar's 400-year cycle, from 1 March
    year = (since_march - since_march // 1460 + since_march // 36_524 - since_march // 146_096) // 365
    since_march = since_march - (365 * year + year // 4 - year // 100)
    return (since_march >= 61) & (since_march < 245)

"""These functions decompose the CRPS and the quantile score into reliability - resolution + uncertainty."""

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob.scores.crps import crps_ensemble, quantile_score
from hydroprob.scores.tensors import Levels, like, ratio, sort_members


def respaced(ordered: Float[Tensor, "*case member"], size: int) -> Float[Tensor, "*case size"]:
    """`size` members at evenly spread ranks among those that are not missing."""
    count = (~ordered.isnan()).sum(-1, keepdim=True)
    return ordered.gather(-1, (2 * torch.arange(size, device=ordered.device) + 1) * count // (2 * size))


def hersbach_terms(observed: Tensor, ordered: Tensor) -> Float[Tensor, "*case 2 gap"]:
    """The lengths of each gap between sorted members below and above the observation (alpha and beta).

    The two places that are always zero, at the outer gaps, say instead whether the observation lies in that gap.
    """
    errors = ordered - observed[..., None]
    under, over = errors.clamp(max=0), errors.clamp(min=0)
    alpha = torch.cat([errors[..., :1] > 0, under.diff(), -under[..., -1:]], -1)
    beta = torch.cat([over[..., :1], over.diff(), errors[..., -1:] < 0], -1)
    return torch.stack([alpha, beta], -2)


def hersbach_reliability(means: Float[Tensor, "*batch 2 gap"], probability: Float[Tensor, " gap"]) -> Tensor:
    """From the means of `hersbach_terms`, and the forecast's cumulative probability in each gap."""
    alpha, beta = means[..., 1:-1].unbind(-2)
    inner = ratio((beta - probability[1:-1] * (alpha + beta)).square(), alpha + beta).nansum(-1)
    return inner + means[..., 0, 0] * means[..., 1, 0] + means[..., 0, -1] * means[..., 1, -1]


def crps_decomposition(
    observed: Float[Tensor, "*#batch time"], members: Float[Tensor, "*#batch time member"]
) -> dict[str, Float[Tensor, "*batch"]]:
    """Return Hersbach's decomposition of the mean CRPS, as a dictionary of tensors [...] in the unit of the flow.

    `observed` is [..., time] and `members` is [..., time, member]. The CRPS is `reliability` + `potential`, and
    `potential` is `uncertainty` - `resolution`. The uncertainty is the CRPS of the sample climatology. Missing members
    are replaced by repeating the others evenly.
    """
    size = members.shape[-1]
    each = crps_ensemble(observed, members)
    observed = observed.where(~each.isnan(), torch.nan)
    terms = hersbach_terms(observed, respaced(sort_members(members), size))
    means = terms.where(~each.isnan()[..., None, None], torch.nan).nanmean(-3)
    reliability = hersbach_reliability(means, torch.arange(size + 1).to(means) / size)
    count, rank = (~observed.isnan()).sum(-1), torch.arange(1, observed.shape[-1] + 1).to(observed)
    uncertainty = ratio((sort_members(observed).nan_to_num(0) * (2 * rank - count[..., None] - 1)).sum(-1), count**2)
    potential = each.nanmean(-1) - reliability
    return {
        "reliability": reliability,
        "resolution": uncertainty - potential,
        "uncertainty": uncertainty,
        "potential": potential,
    }


def _best_quantile(observed: Tensor, group: Tensor, groups: int, levels: Tensor) -> Tensor:
    """For each case of [..., level, time], the observations' quantile in its group that has the least pinball loss."""
    order = observed.argsort(dim=-1, stable=True)  # missing ones come last
    order = order.gather(-1, group.gather(-1, order).argsort(dim=-1, stable=True))
    empty = group.new_zeros(*group.shape[:-1], groups)
    size = empty.scatter_add(-1, group, torch.ones_like(group))
    count = empty.scatter_add(-1, group, (~observed.isnan()).long())
    place = size.cumsum(-1) - size + ((levels[:, None].double() * count).ceil().long() - 1).clamp(min=0)
    return observed.gather(-1, order.gather(-1, place.gather(-1, group)))


def quantile_terms(observed: Tensor, quantiles: Tensor, levels: Levels, bins: int) -> Float[Tensor, "*case 4 level"]:
    """The pinball losses of the forecast, of its mean in bins of its value, of those recalibrated, of climatology."""
    levels = like(levels, quantiles)
    own = quantile_score(observed, quantiles, levels)
    known = ~own.isnan().transpose(-1, -2)
    flows = observed[..., None, :].where(known, torch.nan)
    values = quantiles.transpose(-1, -2).where(known, torch.inf).contiguous()
    rank = torch.searchsorted(sort_members(values.detach()).contiguous(), values.detach())
    group = (rank * bins // known.sum(-1, keepdim=True).clamp(min=1)).clamp(max=bins - 1)
    empty = values.new_zeros(*group.shape[:-1], bins)
    total, count = (empty.scatter_add(-1, group, it) for it in (values.where(known, 0), known.to(values.dtype)))
    others = [ratio(total, count).gather(-1, group)]
    others += [_best_quantile(flows, each, bins, levels) for each in (group, group * 0)]
    losses = torch.stack([own, *(quantile_score(observed, each.transpose(-1, -2), levels) for each in others)], -2)
    return losses.where(~own.isnan()[..., None, :], torch.nan)


def quantile_parts_from(means: Float[Tensor, "*batch 4 level"]) -> dict[str, Tensor]:
    own, binned, recalibrated, climatology = means.unbind(-2)
    reliability = binned - recalibrated
    return {"reliability": reliability, "resolution": climatology + reliability - own, "uncertainty": climatology}


def quantile_score_decomposition(
    observed: Float[Tensor, "*#batch time"],
    quantiles: Float[Tensor, "*#batch time level"],
    levels: Levels,
    *,
    bins: int = 10,
) -> dict[str, Float[Tensor, "*batch level"]]:
    """Decompose the mean quantile score into `reliability` - `resolution` + `uncertainty` (Bentzien and Friederichs).

    `observed` is [..., time], and `quantiles` is [..., time, k] at the quantile levels `levels` [k]. The result is a
    dictionary of tensors [..., k], in the unit of the flow.

    The forecasts are sorted into `bins` bins with equal numbers of cases. The information within a bin counts as
    resolution, so that the sum is exact.
    """
    return quantile_parts_from(quantile_terms(observed, quantiles, levels, bins).nanmean(-3))

"""This module chooses the weights with which the quantiles of three forecasts are averaged."""

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from hydroprob.postprocess.per_lead import blocks

_STEPS = 10  # weights are tried in tenths
_RESAMPLES = 200
# Penalties on the weights of the network, the linear fit and a raw ensemble. They were chosen by leaving out training
# years of the Folsom and Chancy archives.
_CAUTION = (4.5, 1.5, 0.0)
# With a single run, the penalty on any weight but the network's. It was chosen on development years of CAMELS rivers.
_TRUST = 0.22


def candidates(like: Tensor) -> Float[Tensor, "candidate 3"]:
    """All weights that sum to one. The first forecast alone comes first, and so wins a tie."""
    rest = [(second, third) for second in range(_STEPS + 1) for third in range(_STEPS + 1 - second)]
    return like.new_tensor([(_STEPS - second - third, second, third) for second, third in rest]) / _STEPS


def losses(
    quantiles: Float[Tensor, "case level 3"], target: Float[Tensor, " case"], levels: Float[Tensor, " level"]
) -> Float[Tensor, "case candidate"]:
    """Return each candidate's quantile score, or zero where anything is missing.

    Each quantile level is weighted by the range of probabilities that lie nearest to it.
    """
    edges = torch.cat([levels.new_zeros(1), (levels[1:] + levels[:-1]) / 2, levels.new_ones(1)])
    weights, parts = candidates(levels).T, []
    for rows in blocks(len(target), len(levels) * weights.shape[1], 200_000):
        error = (target[rows, None, None] - quantiles[rows]) @ weights
        parts.append(edges.diff() @ (error * levels[:, None] - error.clamp(max=0)))
    return torch.cat(parts).nan_to_num(0)


def choose(
    loss: Float[Tensor, "*batch case candidate"],
    block: Int[Tensor, " case"],
    allowed: Bool[Tensor, "choice block"],
    single: bool,
) -> Float[Tensor, "*batch choice 3"]:
    """Return the best weights on the `allowed` blocks of time, averaged over resamples of those blocks.

    The weights are those of a network, a linear fit and the raw forecast, and a penalty favours one of them. Where a
    few floods dominate the loss, the best weights are often best by chance. A raw ensemble is therefore favoured more
    as the effective number of blocks falls. The network is penalised most, because it cannot follow a flood larger than
    those it was trained on.

    A `single` run is not a distribution to fall back on. The network is then favoured, because the average of networks
    that will forecast is better than the held-out network that is scored here.
    """
    count, weights = allowed.shape[1], candidates(loss)
    totals = loss.new_zeros(*loss.shape[:-2], count, loss.shape[-1]).index_add(-2, block, loss)
    totals = totals[..., None, :, :] * allowed[..., None]
    shares = totals[..., :1] / totals[..., :1].sum(-2, keepdim=True).clamp(min=1e-12)
    caution = shares.square().sum(-2, keepdim=True) * (weights @ loss.new_tensor(_CAUTION))
    handicap = 1 + (_TRUST * (1 - weights[:, 0]) if single else caution)
    draws = -torch.rand(_RESAMPLES, count, generator=torch.Generator().manual_seed(0)).clamp(min=1e-9).log().to(loss)
    return weights[(draws @ totals * handicap).argmin(-1)].mean(-2)

"""This module splits the training period into folds, each of which one network leaves out."""

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from hydroprob import ranks
from hydroprob.errors import InputError
from hydroprob.numerics.draws import Draws
from hydroprob.postprocess.base import Cases

FEWEST_ISSUES = 60


def usable(cases: Cases) -> Bool[Tensor, "basin issue"]:
    assert cases.target is not None
    return (~cases.target.isnan() & ~cases.raw.isnan().all(-1)).any(-1)


def block_edges(cases: Cases, blocks: int) -> Float[Tensor, " edge"]:
    """The days that cut the usable issue times into `blocks` of equal size."""
    weight = ranks.total(usable(cases).sum(0))
    if (found := int((weight > 0).sum())) < FEWEST_ISSUES:
        raise InputError(
            f"the network needs at least {FEWEST_ISSUES} issue times with an observation, and the training period has "
            f"{found}; lengthen periods.train, or choose a simpler postprocessor"
        )
    cuts = torch.arange(1, blocks, device=weight.device) * weight.sum() // blocks
    return cases.days[cases.issue[torch.searchsorted(weight.cumsum(0), cuts, right=True)]]


def fold_of(days: Float[Tensor, "*case"], edges: Float[Tensor, " edge"], folds: int) -> Int[Tensor, "*case"]:
    return torch.bucketize(days, edges, right=True) % folds


def may_train(cases: Cases, edges: Float[Tensor, " edge"], folds: int) -> Bool[Tensor, "fold issue"]:
    """The issue times that each network learns from: outside its fold, and apart from it by the longest lead."""
    days = cases.days[cases.issue]
    gap = torch.minimum(cases.lead.max() * cases.step_hours / 24, (days[-1] - days[0]) / (len(edges) + 1) / 4)
    near = fold_of(torch.stack([days - gap, days, days + gap]), edges, folds)
    return (near != torch.arange(folds, device=days.device)[:, None, None]).all(1)


class Draw:
    """Random picks among each basin's allowed issue times, the same however the basins are shared among processes."""

    def __init__(self, allowed: Bool[Tensor, "fold basin issue"], basin: Int[Tensor, " basin"]) -> None:
        self.order = allowed.to(torch.uint8).argsort(dim=2, descending=True, stable=True).int()
        self.count = allowed.sum(2, keepdim=True)
        self.basin, self.basins = basin, len(ranks.gather(basin))

    def uniform(self, generator: torch.Generator, picks: int) -> Float[Tensor, "fold basin pick"]:
        return Draws(generator, self.basin.device).uniform(len(self.order), self.basins, picks)[:, self.basin]

    def issues(self, generator: torch.Generator, picks: int) -> Int[Tensor, "fold basin pick"]:
        """For a basin with no allowed issue time they are arbitrary, so weigh them by `count > 0`."""
        return self.order.gather(2, (self.uniform(generator, picks) * self.count).long()).long()

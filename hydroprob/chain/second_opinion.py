"""Forecasts that are issued while the gauge's latest readings are in question, and are made again without them.

It takes some repeats to know that a gauge is stuck, and from then on those are left out too. A rise that is suspect,
but could be a real flood, gives a mixture of the forecasts with and without it.
"""

from dataclasses import dataclass
from typing import Self

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob.chain.model import Chain
from hydroprob.data.checks import Doubt
from hydroprob.distributions import Mixture, Quantiles
from hydroprob.forcing.base import LeadForcing
from hydroprob.hydrology.base import Run
from hydroprob.postprocess.base import LEVELS

WEIGHTS = {"stuck": 1.0, "suspect": 0.5, "unlikely": 0.85}  # of the forecast without the readings


@dataclass(frozen=True)
class SecondOpinion:
    chain: Chain
    run: Run  # without the readings in question
    weight: Float[Tensor, "basin time"]  # of its forecasts, by issue time

    @classmethod
    def on(cls, chain: Chain, run: Run, doubts: list[Doubt], basins: slice) -> Self | None:
        """`run` is that of the `basins`, without the flows that are left out. None if nothing is in question."""
        if not (doubts := [doubt for doubt in doubts if doubt.kind in WEIGHTS]):
            return None
        given = run.series.observed
        observed, weight = given.clone(), torch.zeros_like(given)
        for doubt in doubts:
            basin = doubt.basin - basins.start
            first = doubt.first_repeat(given[basin].cpu().numpy()) if doubt.kind == "stuck" else doubt.first
            observed[basin, first : doubt.stop] = torch.nan
            weight[basin, doubt.first : doubt.stop] = WEIGHTS[doubt.kind]
        return cls(chain, chain.hydrology.with_observed(run, observed), weight)

    def mixed(self, quantiles: Float[Tensor, "basin issue lead level"], lead_forcing: LeadForcing) -> Tensor:
        weight = self.weight[:, lead_forcing.issue]
        if not weight.any():
            return quantiles
        basins, issues = (weight.any(axis).nonzero()[:, 0] for axis in (1, 0))
        pieces = self.chain.pieces(self.run, lead_forcing.select(issues))
        second = torch.cat(
            [self.chain.distribution(cases.of_basins(basins)).quantile(LEVELS) for _, cases in pieces], 1
        )
        cells = basins[:, None], issues
        first, weight = quantiles[cells], weight[cells][..., None, None]
        both = Mixture(Quantiles(torch.stack([first, second], dim=3), LEVELS), torch.cat([1 - weight, weight], dim=-1))
        return quantiles.index_put(cells, both.quantile(LEVELS).where(weight < 1, second).where(weight > 0, first))

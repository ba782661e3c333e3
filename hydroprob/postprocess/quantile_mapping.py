"""This module implements quantile mapping of flow (Benninga 2015)."""

import torch
from torch import Tensor

from hydroprob.distributions import Distribution, Ensemble
from hydroprob.method import Trainer
from hydroprob.numerics import rank_map
from hydroprob.postprocess.base import Cases
from hydroprob.postprocess.per_lead import PerLead, thinned

_NEEDED = 30


class QuantileMapping(PerLead):
    """Each member moves to the observed flow of the same rank. It keeps the traces, and adds no spread.

    Outside the middle 99 % of the training, a member is scaled by the ratio at the edge. With `seasons`, November to
    April and May to October are mapped separately.
    """

    title = "quantile mapping"
    returns_members = True
    takes_members = True
    table: Tensor  # [basin, lead, season, 2, knot]

    def __init__(self, seasons: bool = False) -> None:
        super().__init__("table")
        self.seasons = seasons

    def fit(self, cases: Cases, trainer: Trainer) -> None:
        cases = thinned(self.begin(cases, _NEEDED)[0], 20_000)
        assert cases.target is not None
        summer, tables = rank_map.summer(cases.valid_days), []
        for season in (~summer, summer) if self.seasons else (torch.ones_like(summer),):
            known = cases.target.isfinite() & season
            self.require(known, cases, _NEEDED, "in each season " * self.seasons)
            members = cases.raw.where(known[..., None], torch.nan).transpose(1, 2).flatten(2)
            tables.append(rank_map.fit(members, cases.target.where(known, torch.nan).mT, edge=0.005))
        self.table = torch.stack(tables, dim=2)

    def forward(self, cases: Cases) -> Distribution:
        members = cases.raw.clamp(min=0).transpose(1, 2)
        mapped = [
            rank_map.apply(members.flatten(2), table).view(members.shape).transpose(1, 2)
            for table in self.pick(self.table, cases).unbind(2)
        ]
        return Ensemble(mapped[-1].where(rank_map.summer(cases.valid_days)[..., None], mapped[0]))

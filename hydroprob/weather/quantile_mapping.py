"""This module corrects weather forecasts by quantile mapping, in the set-ups of Benninga (2015), Table 10."""

import torch
from torch import Tensor

from hydroprob.numerics import rank_map
from hydroprob.options import one_of
from hydroprob.weather.base import VARIABLES, Preprocessor, check_leads, paired, require

SET_UPS = ("none", "pooled", "lead", "lead_and_season")
LEAST_PAIRS = 20


class WeatherQuantileMapping(Preprocessor):
    """Each member moves to the observed value of the same rank. The members keep their order, so need no shuffle.

    A variable has one map for all leads (`pooled`), one per `lead`, or one per lead for each of May to October and
    November to April (`lead_and_season`).
    """

    def __init__(self, precipitation: str = "lead", temperature: str = "lead_and_season") -> None:
        super().__init__()
        chosen = zip(VARIABLES, (precipitation, temperature), strict=True)
        self.set_ups = {name: one_of(f"preprocessor.{name}", set_up, SET_UPS) for name, set_up in chosen}
        self.declare(*VARIABLES)  # the tables: [season, basin, lead, 2, knot], with one season or lead if pooled

    @torch.no_grad()
    def fit(self, forecast: Tensor, observed: Tensor, valid_days: Tensor) -> None:
        summer = rank_map.summer(valid_days)
        for index, (name, set_up) in enumerate(self.set_ups.items()):
            if set_up == "none":
                continue
            tables = []
            for season in (~summer, summer) if set_up == "lead_and_season" else (torch.ones_like(summer),):
                pairs = paired(forecast[..., index], observed[..., index].where(season, torch.nan))
                members, truth = (_grouped(each, set_up) for each in pairs)
                per = {"pooled": "", "lead": " per lead", "lead_and_season": " per lead and half-year"}[set_up]
                simpler = SET_UPS[SET_UPS.index(set_up) - 1]
                require(truth.isfinite().sum(2), LEAST_PAIRS, name + per, f"preprocessor.{name}={simpler}")
                basins = zip(members, truth, strict=True)  # one at a time, to bound the memory of sorting
                tables.append(torch.stack([rank_map.fit(*each, amounts=name == "precipitation") for each in basins]))
            setattr(self, name, torch.stack(tables))

    def forward(self, forecast: Tensor, valid_days: Tensor, basin: Tensor) -> Tensor:
        summer = rank_map.summer(valid_days)[..., None]
        corrected = [
            self._correct(name, raw, summer, basin) for name, raw in zip(VARIABLES, forecast.unbind(-1), strict=True)
        ]
        return torch.stack(corrected, dim=-1).where((basin >= 0).view(-1, 1, 1, 1, 1), forecast)

    def _correct(self, name: str, raw: Tensor, summer: Tensor, basin: Tensor) -> Tensor:
        if self.set_ups[name] == "none":
            return raw
        tables, leads = getattr(self, name)[:, basin], raw.shape[2]
        if self.set_ups[name] != "pooled":
            check_leads(leads, tables.shape[2])
        by_lead = (raw.clamp(min=0) if name == "precipitation" else raw).transpose(1, 2)
        seasons = [
            rank_map.apply(by_lead.flatten(2), table[:, :leads].expand(-1, leads, -1, -1)).view(by_lead.shape)
            for table in tables
        ]
        return torch.where(summer, seasons[-1].transpose(1, 2), seasons[0].transpose(1, 2))


def _grouped(values: Tensor, set_up: str) -> Tensor:
    """[basin, issue, lead, ...] as [basin, group, value]."""
    return values.flatten(1)[:, None] if set_up == "pooled" else values.transpose(1, 2).flatten(2)

"""The rivers to pretrain on, as tensors from which stretches are drawn at random."""

import torch
from jaxtyping import Int
from torch import Tensor

from hydroprob import ranks
from hydroprob.data import summaries
from hydroprob.data.tensors import RecordTensors
from hydroprob.durations import YEAR
from hydroprob.hbv import HBV
from hydroprob.hydrology.hbv import bridged


class Corpus:
    """This process's share of the daily rivers, in mm/d. One river in `hold_out_one_in` is only validated on."""

    def __init__(self, series: RecordTensors, hold_out_one_in: int) -> None:
        self.series = series.with_stats(summaries.of_weather(series))
        self.model = HBV(24).to(series.observed.device)
        self.forcing = bridged(self.series)
        self.observed = series.observed.where(series.weather_is_whole, torch.nan)
        self.observed[:, : round(YEAR)] = torch.nan  # HBV warms up
        rows = torch.arange(len(series.ids), device=series.observed.device)
        self.held_out, self.learned = rows[rows % hold_out_one_in == 0], rows[rows % hold_out_one_in > 0]
        gauged = ~self.observed.isnan()
        self._gauged_days = gauged.to(torch.uint8).argsort(dim=1, descending=True, stable=True).int()
        self._gauged_count = gauged.sum(1)

    def draw_basins(self, count: int, generator: torch.Generator) -> Int[Tensor, " basin"]:
        """Rivers to learn from. Every process draws from its own share, and with numbers of its own after this."""
        generator.manual_seed(int(torch.randint(2**31, (ranks.count(),), generator=generator)[ranks.own()]))
        return self.learned[torch.randint(len(self.learned), (count,), generator=generator).to(self.learned.device)]

    def draw_gauged_days(
        self, basin: Int[Tensor, " basin"], generator: torch.Generator, after: int = 0
    ) -> Int[Tensor, " basin"]:
        """For each basin a day with flow, and with `after` such days before it where the record allows."""
        last = (self._gauged_count[basin] - 1).clamp(min=0)
        first = last.clamp(max=after)
        share = torch.rand(len(basin), generator=generator).to(basin.device)
        return self._gauged_days[basin, first + (share * (last - first)).long()].long()

    @staticmethod
    def days_before(last: Int[Tensor, " basin"], count: int) -> Int[Tensor, "basin day"]:
        """The `count` days up to `last`. The first year stands in for those before the record."""
        days = last[:, None] + torch.arange(1 - count, 1, device=last.device)
        return torch.where(days < 0, days % round(YEAR), days)

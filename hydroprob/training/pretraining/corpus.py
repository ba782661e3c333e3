"""This module holds the rivers to pretrain on, as tensors from which windows are drawn at random."""

from dataclasses import replace

import torch
from jaxtyping import Float, Int
from torch import Tensor

from hydroprob import ranks
from hydroprob.data import summaries
from hydroprob.data.tensors import SNOW_FREE_TEMPERATURE, RecordTensors, calendar
from hydroprob.durations import YEAR
from hydroprob.hbv import HBV
from hydroprob.hydrology.weather_driven import bridged

LITTLE_SNOW, MUCH_SNOW = 0.06, 0.18  # as shares of the precipitation


class Corpus:
    """This process's share of the daily rivers, in mm/d. One river in `hold_out_one_in` is only validated on.

    The rivers of all `records` are laid on the calendar of the first.
    """

    def __init__(self, records: list[RecordTensors], hold_out_one_in: int) -> None:
        parts = [_on_calendar_of(records[0], each) for each in records]
        self.forcing = torch.cat([forcing for forcing, _, _ in parts])
        self.observed = torch.cat([observed for _, observed, _ in parts])
        ids = [basin for each in records for basin in each.ids]
        rows = torch.arange(len(ids), device=self.observed.device)
        series = replace(
            records[0], ids=ids, basin=rows, observed=self.observed, forcing=self.forcing, latitude=None, attributes={}
        )
        self.series = series.with_stats(summaries.of_weather(series))
        self.model = HBV(24).to(rows.device)
        self.held_out, self.learned = rows[rows % hold_out_one_in == 0], rows[rows % hold_out_one_in > 0]
        learned = {ids[row] for row in self.learned.tolist()}
        self.sources = [
            {"period": part[2], "ids": [basin for basin in record.ids if basin in learned]}
            for record, part in zip(records, parts, strict=True)
        ]
        gauged = ~self.observed.isnan()
        self._gauged_days = gauged.to(torch.uint8).argsort(dim=1, descending=True, stable=True).int()
        self._gauged_count = gauged.sum(1)
        # A short record is soon overfitted, and snow takes the longest to learn.
        is_snowy = self.series.stats.climate[:, 4] > MUCH_SNOW
        self._chances = (self._gauged_count.clamp(min=1) ** 0.3 * (1 + is_snowy))[self.learned].cpu()

    def without_temperature(self, basin: Int[Tensor, " basin"], forcing: Float[Tensor, "basin day 3"]) -> Tensor:
        """The forcing that a record with no temperature would give, for those of the basins that have little snow."""
        stats = self.series.stats
        usual_pet = stats.weather_by_month[basin][:, calendar(self.series.days, "month") - 1, 2]
        warm = torch.stack([forcing[..., 0], torch.full_like(usual_pet, SNOW_FREE_TEMPERATURE), usual_pet], dim=-1)
        return torch.where(stats.climate[basin, 4, None, None] < LITTLE_SNOW, warm, forcing)

    def draw_basins(self, count: int, generator: torch.Generator) -> Int[Tensor, " basin"]:
        """Draw rivers to learn from. Each process draws from its own share, and reseeds `generator` for itself."""
        generator.manual_seed(int(torch.randint(2**31, (ranks.count(),), generator=generator)[ranks.own()]))
        drawn = torch.multinomial(self._chances, count, replacement=True, generator=generator)
        return self.learned[drawn.to(self.learned.device)]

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
        """The `count` days up to `last`. Days before the record repeat its first year."""
        days = last[:, None] + torch.arange(1 - count, 1, device=last.device)
        return torch.where(days < 0, days % round(YEAR), days)


def _on_calendar_of(first: RecordTensors, series: RecordTensors) -> tuple[Tensor, Tensor, list[str]]:
    """The forcing and the flow of `series` on the days of `first`, and the dates of the first and last flow taken.

    They are moved by whole years, to the stretch with the most flow. Where they end too soon, the weather repeats.
    """
    forcing = bridged(series.with_stats(summaries.of_weather(series)))
    observed = series.observed.where(series.weather_is_whole, torch.nan)
    wanted, length = len(first.time), len(series.time)
    offset = round(float(first.days[0] - series.days[0]) % YEAR) % round(YEAR)
    starts = [offset + round(year * YEAR) for year in range(max(1, int((length - offset - wanted) / YEAR) + 1))]
    counts = ranks.total(observed.isfinite().sum(0))
    start = max(starts, key=lambda each: int(counts[each + round(YEAR) : each + wanted].sum()))
    day, whole_years = torch.arange(wanted, device=observed.device), round(int((length - start) / YEAR) * YEAR)
    is_own = start + day < length
    source = start + day.where(is_own, day % whole_years)
    is_learned = is_own & (day >= round(YEAR))  # In the first year HBV warms up.
    gauged = source[is_learned & (counts[source] > 0)][[0, -1]].tolist()
    period = [str(each) for each in series.time[gauged].astype("datetime64[D]")]
    return forcing[:, source], observed[:, source].where(is_learned, torch.nan), period

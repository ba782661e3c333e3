"""The recurrent layers read the weather and HBV's stores day by day."""

from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor, nn
from torch.nn.functional import silu

from hydroprob.nn import head
from hydroprob.nn.cases import LEVELS
from hydroprob.nn.recurrent import features
from hydroprob.nn.recurrent.features import Start
from hydroprob.nn.recurrent.response import Response
from hydroprob.nn.signatures import SIGNATURES
from hydroprob.numerics.climate import CLIMATE_DESCRIPTORS, standard_climate
from hydroprob.wavelets import ATrous

# The LSTM starts afresh for each block of the calendar, some days before it. Its memory is therefore finite, and a
# forecast does not depend on where the record starts.
WARM_UP, BLOCK = 64, 128
HISTORY = features.REACH + WARM_UP + BLOCK
CODE = 16  # numbers that describe a river


class Memory(NamedTuple):
    """All that the network knows on each day."""

    context: Float[Tensor, "basin day width"]
    start: Start

    def on(self, days: Int[Tensor, " issue"] | slice) -> "Memory":
        return Memory(self.context[:, days], Start(*(each[:, days] for each in self.start)))


class RecurrentLayers(nn.Module):
    """The layers that forecast daily flow from the weather, HBV's flow and stores, and the observed flow.

    An LSTM with `hidden` cells reads these up to the issue time. From its state and the temperature during the leads, a
    head gives the quantiles for leads without rain, which are linear in the last observation. The `Response` adds the
    effect of the rain and of HBV's flow, controlled by a second LSTM that runs over the leads. `width` is the size of
    that LSTM and of the other hidden layers.
    """

    levels: Tensor
    ladder: Tensor

    def __init__(self, hidden: int = 96, width: int = 64) -> None:
        super().__init__()
        self.sizes = {"hidden": hidden, "width": width}
        self.register_buffer("levels", torch.tensor(LEVELS), persistent=False)
        self.register_buffer("ladder", head.ladder(self.levels), persistent=False)
        self.wavelet = ATrous(features.WAVELET_SCALES)
        self.river = nn.Sequential(nn.Linear(CLIMATE_DESCRIPTORS + 1 + SIGNATURES, 64), nn.SiLU(), nn.Linear(64, CODE))
        self.lstm = nn.LSTM(features.DAILY + CODE, hidden, batch_first=True)
        self.get_parameter("lstm.bias_hh_l0").data[hidden : 2 * hidden] = torch.linspace(0, 3, hidden)  # forget gate
        self.at_issue = nn.Sequential(
            nn.Linear(hidden + features.DAILY + CODE, hidden), nn.SiLU(), nn.Linear(hidden, width)
        )
        self.at_lead, self.mixing = nn.Linear(features.AT_LEAD, width), nn.Linear(width, width)
        self.terms = (features.DIRECT, 1, 1, 1, len(self.ladder))
        self.last = nn.Linear(width, sum(self.terms))
        self.lead_lstm = nn.LSTM(width + features.WETNESS, width, batch_first=True)
        self.controls = nn.Linear(width, sum(Response.sizes))
        self.last.weight.data *= 0.2
        self.controls.weight.data *= 0.2
        self.response = Response(self.levels)

    def code(
        self, climate: Float[Tensor, "basin descriptor"], signatures: Float[Tensor, "basin signature"],
        noise: Tensor | float = 0.0,
    ) -> Float[Tensor, "basin code"]:  # fmt: skip
        """Return the code [basin, code] that describes each river, from its `climate` and its `signatures`.

        `climate` is the field of `Cases`, and `signatures` come from `describe`. `noise` is added to both, after
        scaling.
        """
        known = [standard_climate(climate[:, :-1]), climate[:, -1:].clamp(-4, 3) - 0.3, signatures]
        return self.river(torch.cat(known, dim=1) + noise)

    def read(self, daily: Float[Tensor, "basin day feature"], code: Float[Tensor, "basin code"]) -> Tensor:
        """Return the context [basin, day, width] of each day after the first `WARM_UP` days.

        `daily` [basin, day, feature] are the daily features, and `code` comes from the method `code`.
        """
        inputs = torch.cat([daily, code[:, None].expand(-1, daily.shape[1], -1)], dim=-1)
        return self.at_issue(torch.cat([self.lstm(inputs)[0][:, WARM_UP:], inputs[:, WARM_UP:]], dim=-1))

    def remember(self, drivers: Tensor, simulated: Tensor, observed: Tensor, climate: Tensor, code: Tensor) -> Memory:
        """Return the `Memory` of the last `BLOCK` days of a window of `HISTORY` days.

        `drivers` is [basin, day, driver]. `simulated` and `observed` [basin, day] are flows divided by the mean flow.
        `climate` is the field of `Cases`, and `code` comes from the method `code`.
        """
        daily, start = features.daily(drivers, simulated, observed, climate, self.wavelet)
        return Memory(self.read(daily[:, features.REACH :], code), Start(*(each[:, -BLOCK:] for each in start)))

    def forward(
        self,
        memory: Memory,
        drivers: Float[Tensor, "basin issue lead driver"],
        raw: Float[Tensor, "basin issue lead"],
        climate: Float[Tensor, "basin descriptor"],
        is_forecast: Float[Tensor, "basin #issue #lead"],
        day: Int[Tensor, " lead"] | None = None,
        whole_days: int | None = None,
    ) -> tuple[Float[Tensor, "basin issue lead level"], Float[Tensor, "basin issue lead width"]]:
        """Return the square roots of the quantiles of daily flow, and the hidden values that gave them.

        The results are [basin, issue, lead, k] and [basin, issue, lead, width]. `memory` is that of the issue times.
        `drivers` and `raw` are the weather and stores, and the raw forecast, during the leads. `climate` is the field
        of `Cases`, and `is_forecast` is 1 where the weather is uncertain.

        Without `day`, the leads are consecutive days. `day` [lead] counts the days before each lead. With it, only the
        first `whole_days` leads (by default `day[-1]`) are consecutive days. Each further lead is an alternative
        version of its day, which follows the whole days before it.
        """
        whole_days = int(day[-1]) if day is not None and whole_days is None else whole_days or 0
        count = torch.arange(raw.shape[2], device=raw.device) if day is None else day
        start = memory.start
        hidden = silu(memory.context[:, :, None] + self.at_lead(features.at_lead(drivers, start, is_forecast, count)))
        hidden = hidden + silu(self.mixing(hidden))
        slopes, offset, log_reach, log_width, steps = self.last(hidden).split(self.terms, dim=-1)
        flow = start.flow[:, :, None, None]
        change = head.median(0.1 * slopes, features.direct(start)[:, :, None], offset)
        median = flow + change * log_reach.clamp(max=2).exp()
        without_rain = head.quantiles(median, 2 * log_width, 0.1 + flow / 2, steps, self.ladder)

        rising = features.rising(drivers, raw, start, climate)
        inputs = torch.cat([hidden, features.wetness(drivers, raw, rising)], dim=-1)
        wet = hidden + 2 * self._run_over_leads(inputs.flatten(0, 1), day, whole_days).view_as(hidden)
        return without_rain + self.response(rising, self.controls(wet), day, whole_days), wet

    def _run_over_leads(self, inputs: Float[Tensor, "case lead input"], day: Tensor | None, whole_days: int) -> Tensor:
        if day is None:
            return self.lead_lstm(inputs)[0]
        zeros = inputs.new_zeros(1, len(inputs), self.sizes["width"])
        states = [(zeros, zeros)]
        for at in range(whole_days):
            states.append(self.lead_lstm(inputs[:, at, None], states[-1])[1])
        # Each lead takes one step from the state after the days before it.
        hidden, cell = (
            torch.cat(each).transpose(0, 1)[:, day].flatten(0, 1)[None] for each in zip(*states, strict=True)
        )
        return self.lead_lstm(inputs.flatten(0, 1)[:, None], (hidden, cell))[0]

"""This module adds random faults to training windows: missing observations, and storms beyond any record."""

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from hydroprob.numerics.constants import constant
from hydroprob.numerics.draws import Draws

SILENT_SHARE = 0.12  # the share of the windows with missing observations; it is doubled at sub-daily steps
STORM_SHARE, STORM_MM = 0.04, (70.0, 250.0)


class Faults(Draws):
    """Random leads and faults for one batch of windows."""

    def some_leads(self, count: int, leads: int) -> Int[Tensor, " chosen"]:
        """Positions among the leads: all if there are no more than `count`, and else more of the early ones."""
        waiting = -self.uniform(leads).log() * torch.arange(1, leads + 1, device=self.device) ** 0.75
        return waiting.topk(min(count, leads), largest=False).indices.sort().values

    def silences(self, windows: int, steps: int, steps_per_day: int = 1) -> Bool[Tensor, "window step"]:
        """Mark observations as missing. Some windows get one long gap and a few short ones."""
        step = torch.arange(steps, device=self.device)
        ends = steps * (0.6 + 0.5 * self.uniform(windows, 6, 1))
        longest = steps_per_day * constant([300, 10, 10, 4, 2, 2], ends)[:, None]
        inside = (step < ends) & (step >= ends - longest ** self.uniform(windows, 6, 1))
        return inside.any(1) & (self.uniform(windows, 1) < SILENT_SHARE * min(2, steps_per_day))

    def storms(self, rain: Float[Tensor, "window day"], among: int) -> Tensor:
        """Rain to add: on some windows, a great storm on one of the last `among` days."""
        windows, days = rain.shape
        day = days - (among * self.uniform(windows, 1)).long() - 1
        depth = STORM_MM[0] + (STORM_MM[1] - STORM_MM[0]) * self.uniform(windows, 1).square()
        return depth * (self.uniform(windows, 1) < STORM_SHARE) * (torch.arange(days, device=self.device) == day)

    def rain_ladder(self, weather: Float[Tensor, "window issue lead 3"]) -> tuple[Tensor, Tensor]:
        """The weather twice, with less and with more warm rain on one of the first leads."""
        windows, issues, leads, _ = weather.shape
        chosen = torch.arange(leads, device=self.device) == (4 * self.uniform(windows, issues, 1)).long()
        rain, temperature, pet = weather.unbind(-1)
        temperature = temperature.where(~chosen, temperature.clamp(min=5 + 10 * self.uniform(windows, issues, 1)))
        less = 120 * (1.4 * self.uniform(windows, issues, 1) - 0.4).relu().square()
        more = (less + (10 + less) * (0.3 + 2 * self.uniform(windows, issues, 1))).clamp(max=STORM_MM[1])
        less, more = (torch.stack([rain.where(~chosen, each), temperature, pet], dim=-1) for each in (less, more))
        return less, more

    def storm_flow(self, simulated: Float[Tensor, "window day"]) -> Tensor:
        """Perturb the size and the timing of the flow `simulated` that a storm adds in HBV, as a real river might."""
        windows, days = simulated.shape
        late = 0.25 * self.normal(windows, 1).abs().clamp(max=3)
        delayed = torch.lerp(simulated, torch.nn.functional.pad(simulated, (1, -1)), late)
        wander = self.normal(windows, days + 3).unfold(1, 4, 1).mean(-1)
        return delayed.relu() * (0.3 * self.normal(windows, 1) + 0.3 * wander).exp()

"""This module models the river's response to the rain during the leads, which increases with that rain."""

import torch
from jaxtyping import Float, Int
from torch import Tensor, nn
from torch.nn.functional import linear, softplus

from hydroprob.nn.recurrent.features import RISING

UNITS = 24
WIDENINGS = 3
SOFTNESS = 0.03  # in roots of the mean flow


def _positive(outputs: int, inputs: int, mean: float) -> nn.Parameter:
    """Weights that are used by their absolute value."""
    return nn.Parameter(torch.rand(outputs, inputs).pow(3) * 4 * mean)


def _rise(inputs: Tensor, threshold: Tensor) -> Tensor:
    """Zero at zero and rising: ever faster in one half of the units, and up to a limit in the other."""
    convex, bounded = (inputs + threshold).chunk(2, dim=-1)
    convex_start, bounded_start = threshold.chunk(2, dim=-1)
    return torch.cat([convex.relu() - convex_start.relu(), 3 * (bounded.sigmoid() - bounded_start.sigmoid())], dim=-1)


class Response(nn.Module):
    """A recurrence over the leads whose weights on the rising features are all positive.

    Its thresholds, memory and gains are `controls`, which the body sets. Only through those can more rain
    mean less flow, and pretraining penalises that.

    It shifts all quantiles alike, and adds widenings that are positive and grow with the quantile level, so none cross.
    """

    sizes = (UNITS, UNITS, UNITS, UNITS, 1, 1 + WIDENINGS, WIDENINGS)

    def __init__(self, levels: Float[Tensor, " level"]) -> None:
        super().__init__()
        self.first = _positive(UNITS, RISING, 1.5 / RISING)
        self.second = _positive(UNITS, 3 * UNITS, 0.5 / UNITS)
        self.last = _positive(1 + WIDENINGS, UNITS, 0.3 / UNITS)
        growth = torch.linspace(0, 1, WIDENINGS)[:, None] * (torch.special.ndtri(levels) - 1)
        self.log_steps = nn.Parameter(growth - 2)

    def forward(
        self,
        rising: Float[Tensor, "*case lead feature"],
        controls: Float[Tensor, "*case lead control"],
        day: Int[Tensor, " lead"] | None = None,
        whole_days: int = 0,
    ) -> Float[Tensor, "*case lead level"]:
        """What the leads' rain, and HBV's flow from it, add to the roots of the quantiles.

        `day` and `whole_days` are as in `RecurrentLayers.forward`.
        """
        first_threshold, memory, second_threshold, gate, share, log_gain, onset = controls.split(self.sizes, dim=-1)
        inflow = _rise(linear(rising, self.first.abs()), first_threshold)
        store, last, earlier = torch.zeros_like(inflow[..., 0, :]), torch.zeros_like(inflow[..., 0, :]), []
        days = slice(None if day is None else whole_days + 1)
        for today, kept in zip(
            inflow[..., days, :].unbind(-2), (memory[..., days, :] + 1).sigmoid().unbind(-2), strict=True
        ):
            earlier.append(torch.cat([last, store], dim=-1))
            store, last = torch.lerp(last, store, kept), today
        before = torch.stack(earlier, dim=-2)
        history = torch.cat([inflow, before if day is None else before[..., day, :]], dim=-1)
        outflow = _rise(linear(history, self.second.abs()), second_threshold) * gate.sigmoid()
        effects = linear(outflow, self.last.abs()) * log_gain.clamp(max=4).exp()
        shift = effects[..., :1] + softplus(share) * rising[..., :1]
        widenings = SOFTNESS * softplus(effects[..., 1:] / SOFTNESS + onset - 2)
        return shift + widenings @ self.log_steps.exp().cumsum(-1)

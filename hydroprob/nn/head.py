"""A head turns the outputs of any body into quantiles that cannot cross."""

import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch.nn.functional import softplus

from hydroprob.nn.cases import LEVELS
from hydroprob.nn.features import DIRECT, Features

LEAST_ROOT = 0.01  # A log-normal median bends away from zero at about this root of the mean flow.
LARGEST_DEVIATION = 1.5  # of the logarithm of the root of the flow


def ladder(levels: Float[Tensor, " level"]) -> Float[Tensor, "step level"]:
    """Return the matrix that sums steps outward from the median. Steps of one give standard normal quantiles."""
    gaps = torch.special.ndtri(levels).diff()
    step, level = torch.arange(len(gaps), device=gaps.device)[:, None], torch.arange(len(levels), device=gaps.device)
    return gaps[:, None] * ((step < level).float() - (step < len(levels) // 2).float())


def median(
    slopes: Float[Tensor, "*case input"], direct: Float[Tensor, "*case input"], offset: Float[Tensor, "*case 1"]
) -> Float[Tensor, "*case 1"]:
    """Linear in the direct inputs, which therefore reach the output however large they are."""
    return (slopes * direct).sum(-1, keepdim=True) + 0.1 * offset


def quantiles(
    median: Float[Tensor, "*case 1"],
    log_width: Float[Tensor, "*case 1"],
    size: Float[Tensor, "*case 1"],
    steps: Float[Tensor, "*case step"],
    ladder: Float[Tensor, "step level"],
) -> Float[Tensor, "*case level"]:
    """Positive steps away from the median, in proportion to `size`."""
    return median + (0.1 * log_width.clamp(max=6).exp() * size) * ((1 + steps.square() / 2 + steps) @ ladder)


class QuantileHead(nn.Module):
    """A head that gives the square roots of the quantiles at the quantile levels `LEVELS`. They cannot cross.

    `units` is the width of the body. The median is the last observation plus a linear function of the direct features,
    with coefficients that the body predicts. The other quantiles lie positive steps away from the median, in units of
    the river's typical error.
    """

    ladder: Tensor

    def __init__(self, units: int) -> None:
        super().__init__()
        self.register_buffer("ladder", ladder(torch.tensor(LEVELS)), persistent=False)
        self.sizes = (DIRECT, 1, 1, 1, len(self.ladder), 1, 1, 1)
        self.last = nn.Linear(units, sum(self.sizes))
        self.last.weight.data *= 0.1
        self.last.bias.data.zero_()[0] = 1.4  # At first, the flow follows 70 % of the raw forecast's change.

    def forward(
        self,
        hidden: Float[Tensor, "*case unit"],
        features: Features,
        guide: Float[Tensor, "*case level"] | None = None,
        log_odds: Tensor | float = 0.0,
    ) -> Float[Tensor, "*case level"]:
        """Map the body's output `hidden` [..., unit] and the `features` to the square roots of the quantiles [..., k].

        Flows are divided by the basin's mean flow. `guide` [..., k] is a second such forecast, for example from the
        recurrent layers. The body predicts how closely the median and the spread follow it, and `log_odds` is added to
        the logits of those two weights.
        """
        slopes, offset, decay, log_width, steps, follow, follow_spread, stretch = self.last(hidden).split(
            self.sizes, -1
        )
        unit = features.unit
        centre = features.start * (1 + 0.3 * decay * unit) + median(0.5 * slopes, features.direct, 10 * unit * offset)
        spread = quantiles(torch.zeros_like(centre), log_width, 8 * unit, steps, self.ladder)
        if guide is None:
            return centre + spread
        guide_centre = guide[..., len(LEVELS) // 2, None]
        guide_spread = (guide - guide_centre) * (0.5 * stretch.tanh()).exp()
        centre = torch.lerp(centre, guide_centre, (follow + log_odds).sigmoid())
        return centre + torch.lerp(spread, guide_spread, (follow_spread + log_odds).sigmoid())


class LogNormalHead(QuantileHead):
    """A head that gives the square roots of the quantiles of a log-normal distribution, at `LEVELS`.

    It has the same weights as `QuantileHead`, so it can start from the pretrained ones. It takes its median and the
    width of its 90 % interval from that head. It gives zero flow no probability.
    """

    scores: Tensor

    def __init__(self, units: int) -> None:
        super().__init__(units)
        self.register_buffer("scores", torch.special.ndtri(torch.tensor(LEVELS)), persistent=False)

    def forward(
        self,
        hidden: Float[Tensor, "*case unit"],
        features: Features,
        guide: Float[Tensor, "*case level"] | None = None,
        log_odds: Tensor | float = 0.0,
    ) -> Float[Tensor, "*case level"]:
        """Return the square roots of the quantiles [..., k]. The arguments are those of `QuantileHead.forward`."""
        lower, centre, upper = super().forward(hidden, features, guide, log_odds)[..., 2::5].split(1, dim=-1)
        centre = softplus(centre, beta=1 / LEAST_ROOT) + 1e-4
        # The deviation of the logarithm of the root, for which the interval of roots is as wide.
        deviation = ((upper - lower) / (2 * centre)).asinh() / self.scores[-3]
        return centre * (LARGEST_DEVIATION * (deviation / LARGEST_DEVIATION).tanh() * self.scores).exp()

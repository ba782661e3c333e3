"""This module holds several parallel quantile networks, whose quantiles cannot cross."""

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor, nn
from torch.nn.functional import softplus

from hydroprob.method import Method
from hydroprob.nn import head
from hydroprob.postprocess.qrnn.body import Perceptrons


class QuantileNetwork(Method):
    """The median is linear in the direct inputs, with coefficients that the hidden layers choose case by case.

    So the last observation can pass through exactly, and a flood beyond the training is followed, though the hidden
    layers see compressed inputs. The other quantiles lie positive steps away from the median. Monotone inputs
    bypass the hidden layers and get positive coefficients, so that every quantile rises with them.
    """

    centre: Tensor
    gain: Tensor
    direct: Tensor
    start: Tensor
    reach: Tensor
    positive: Tensor
    widening: Tensor
    ladder: Tensor

    def __init__(self, monotone: bool) -> None:
        super().__init__()
        self.monotone = monotone  # whether any input is
        self.declare("centre", "gain", "direct", "start", "reach", "positive", "widening", "ladder")
        self.layers = Perceptrons()
        self.embedding = nn.Parameter(torch.empty(0))

    def prepare(
        self,
        centre: Float[Tensor, " input"],
        spread: Float[Tensor, " input"],
        direct: Float[Tensor, " input"],
        monotone: Bool[Tensor, " input"],
        widening: list[int],
        levels: Float[Tensor, " level"],
        shape: tuple[int, int, int, int],
    ) -> None:
        """Size and initialise for `shape` (networks, hidden layers, their units, basins).

        `direct` is each input's first coefficient, or NaN if it has none. The width grows with the `widening` inputs.
        """
        networks, depth, hidden, basins = shape
        self.centre, self.gain = centre, ~monotone * (spread > 1e-6) / spread.clamp(min=1e-6)
        self.direct = (monotone | ~direct.isnan()).nonzero()[:, 0]
        self.positive, start = monotone[self.direct], direct[self.direct].nan_to_num()
        self.start = torch.where(self.positive, start.clamp(min=0.02).expm1().log(), start)
        self.reach = (0.08 / (centre**2 + spread**2).sqrt()[self.direct]).clamp(max=0.6)  # each moves the median alike
        self.widening = torch.tensor([column for column in widening if not monotone[column]], dtype=torch.long)
        self.ladder = head.ladder(levels)
        outputs = len(self.direct) + 2 + len(self.widening) + len(self.ladder)
        self.layers = Perceptrons.sized(networks, len(centre), [hidden] * depth, outputs)
        self.embedding = nn.Parameter(torch.zeros(networks, basins + 1, hidden))  # the last row: any new basin
        self.to(centre.device)

    def forget_basins(self, basins: int) -> None:
        """Make room for other basins, each starting as any new basin does."""
        self.embedding = nn.Parameter(self.embedding.detach()[:, -1:].repeat(1, basins + 1, 1))

    def forward(
        self,
        x: Float[Tensor, "copies case input"],
        basin: Int[Tensor, "copies case"],
        which: slice = slice(None),
        dropout: Float[Tensor, "layer network case hidden"] | None = None,
    ) -> Float[Tensor, "network case level"]:
        """The networks `which`, each on its own cases or all on the same.

        In training, `dropout` multiplies the hidden units, and its type is the one that they are computed in.
        """
        embedding = self.embedding[which]
        networks, rows, _ = embedding.shape
        standard = (x - self.centre) * self.gain
        standard = standard if dropout is None else standard.to(dropout.dtype)
        compressed = standard * torch.rsqrt(1 + standard * standard / 16)
        row = basin % rows + rows * torch.arange(networks, device=x.device)[:, None]
        of_basin = embedding.flatten(0, 1).index_select(0, row.flatten()).view(networks, x.shape[1], -1)
        outputs = self.layers(compressed.expand(networks, -1, -1), of_basin, which, dropout).to(x.dtype)
        sizes = [len(self.direct), 1, 1, len(self.widening), len(self.ladder)]
        slopes, offset, width, growth, steps = outputs.split(sizes, dim=-1)

        slopes = slopes * self.reach + self.start
        if self.monotone:
            slopes = torch.where(self.positive, softplus(slopes), slopes)
        median = head.median(slopes, x.index_select(-1, self.direct), offset)
        size = 0.2 + (softplus(growth) * x.index_select(-1, self.widening).relu()).sum(-1, keepdim=True)
        return head.quantiles(median, width, size, steps, self.ladder)

"""Bodies: the hidden layers between a case's features and the head."""

from jaxtyping import Float
from torch import Tensor, nn
from torch.nn.functional import silu


class ResidualMLP(nn.Module):
    """A perceptron of `blocks` residual blocks with `units` units each. It treats every case alone."""

    def __init__(self, inputs: int, units: int = 128, blocks: int = 2) -> None:
        super().__init__()
        self.first = nn.Linear(inputs, units)
        self.blocks = nn.ModuleList(
            nn.Sequential(nn.SiLU(), nn.Linear(units, units), nn.SiLU(), nn.Linear(units, units)) for _ in range(blocks)
        )

    def forward(
        self, inputs: Float[Tensor, "*case input"], context: Tensor | float = 0.0
    ) -> Float[Tensor, "*case unit"]:
        """`context` is added to the first layer's output."""
        hidden = self.first(inputs) + context
        for block in self.blocks:
            hidden = hidden + block(hidden)
        return silu(hidden)


class LSTMBody(nn.Module):
    """An LSTM of `units` cells that runs over the leads of each case, so that no lead reads a later one."""

    def __init__(self, inputs: int, units: int = 128, layers: int = 1) -> None:
        super().__init__()
        self.first = nn.Linear(inputs, units)
        self.lstm = nn.LSTM(units, units, layers, batch_first=True)

    def forward(
        self, inputs: Float[Tensor, "case lead input"], context: Tensor | float = 0.0
    ) -> Float[Tensor, "case lead unit"]:
        """`context` is added to the output of a linear layer before the LSTM."""
        hidden = silu(self.first(inputs) + context)
        return hidden + self.lstm(hidden)[0]

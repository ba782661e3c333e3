"""A body is the stack of hidden layers between a case's features and the head."""

from jaxtyping import Float
from torch import Tensor, nn
from torch.nn.functional import silu


class ResidualMLP(nn.Module):
    """A multilayer perceptron that treats each case and lead independently.

    It maps `inputs` features through `blocks` residual blocks of `units` units each.
    """

    def __init__(self, inputs: int, units: int = 128, blocks: int = 2) -> None:
        super().__init__()
        self.first = nn.Linear(inputs, units)
        self.blocks = nn.ModuleList(
            nn.Sequential(nn.SiLU(), nn.Linear(units, units), nn.SiLU(), nn.Linear(units, units)) for _ in range(blocks)
        )

    def forward(
        self, inputs: Float[Tensor, "*case input"], context: Tensor | float = 0.0
    ) -> Float[Tensor, "*case unit"]:
        """Map `inputs` [..., input] to hidden values [..., unit]. `context` is added to the first layer's output."""
        hidden = self.first(inputs) + context
        for block in self.blocks:
            hidden = hidden + block(hidden)
        return silu(hidden)


class LSTMBody(nn.Module):
    """An LSTM that runs forward over the leads of each case, so that no lead depends on a later one.

    It maps `inputs` features through `layers` layers of `units` cells each.
    """

    def __init__(self, inputs: int, units: int = 128, layers: int = 1) -> None:
        super().__init__()
        self.first = nn.Linear(inputs, units)
        self.lstm = nn.LSTM(units, units, layers, batch_first=True)

    def forward(
        self, inputs: Float[Tensor, "case lead input"], context: Tensor | float = 0.0
    ) -> Float[Tensor, "case lead unit"]:
        """Map `inputs` [case, lead, input] to hidden values [case, lead, unit].

        `context` is added to the output of the linear layer that comes before the LSTM.
        """
        hidden = silu(self.first(inputs) + context)
        return hidden + self.lstm(hidden)[0]

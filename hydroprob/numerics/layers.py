"""This module holds the linear layers of several networks that run in parallel."""

import torch
from jaxtyping import Float
from torch import Tensor, nn

from hydroprob.method import Method


class Layer(Method):
    """One linear layer for each of several networks."""

    def __init__(self, networks: int = 0, inputs: int = 0, outputs: int = 0, gain: float = 1.0) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(networks, inputs, outputs) * gain / max(inputs, 1) ** 0.5)
        self.bias = nn.Parameter(torch.zeros(networks, 1, outputs))

    def forward(self, x: Float[Tensor, "network case input"], which: slice = slice(None)) -> Tensor:
        return torch.baddbmm(self.bias[which].to(x.dtype), x, self.weight[which].to(x.dtype))

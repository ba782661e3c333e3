"""This module holds the hidden layers of several networks that run in parallel."""

from typing import Any, Self

import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch.nn.functional import silu

from hydroprob.numerics.layers import Layer


class Perceptrons(nn.ModuleList):
    """Residual layers, from standardised features to the terms of a head."""

    @classmethod
    def sized(cls, networks: int, inputs: int, hidden: list[int], outputs: int) -> Self:
        layers = [Layer(networks, before, after) for before, after in zip([inputs, *hidden], hidden, strict=False)]
        return cls([*layers, Layer(networks, hidden[-1], outputs, gain=0.05)])

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *args: Any, **kwargs: Any) -> None:
        saved = [key for key in state_dict if key.startswith(prefix) and key.endswith(".bias")]
        self.extend(Layer() for _ in saved[len(self) :])
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)

    def forward(
        self,
        features: Float[Tensor, "network case input"],
        of_basin: Float[Tensor, "network case hidden"],
        which: slice,
        dropout: Float[Tensor, "layer network case hidden"] | None,
    ) -> Float[Tensor, "network case output"]:
        first, *middle, last = self
        hidden = silu(first(features, which) + of_basin.to(features.dtype))
        hidden = hidden if dropout is None else hidden * dropout[0]
        for number, layer in enumerate(middle, 1):
            more = silu(layer(hidden, which))
            hidden = hidden + more if dropout is None else torch.addcmul(hidden, more, dropout[number])
        return last(hidden, which)

"""This distribution is for a variable whose zero is arbitrary, such as a water level or a temperature."""

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob.distributions.base import Distribution, floating
from hydroprob.distributions.quantiles import Quantiles
from hydroprob.scores.tensors import Levels

_RANGES_ABOVE_ZERO = 1000  # the lower tail has died out long before


class SignedQuantiles(Distribution):
    """Like `Quantiles`, without the bound at zero. Each case is shifted far above zero, in float64, and back."""

    _per_case = ("values", "origin", "lifted")

    def __init__(self, values: Float[Tensor, "*batch level"], levels: Levels) -> None:
        self.values = floating(values)
        lowest, highest = self.values.detach().amin(-1).double(), self.values.detach().amax(-1).double()
        self.origin = lowest - _RANGES_ABOVE_ZERO * (highest - lowest)
        self.lifted = Quantiles(self.values.double() - self.origin[..., None], levels)

    @property
    def _like(self) -> Tensor:
        return self.values[..., 0]

    def _lift(self, x: Tensor) -> Tensor:
        return torch.as_tensor(x).to(self.values).double() - self.origin

    def cdf(self, x: Tensor) -> Tensor:
        return self.lifted.cdf(self._lift(x)).to(self.values)

    def icdf(self, p: Tensor) -> Tensor:
        return (self.lifted.icdf(p) + self.origin[..., None]).to(self.values)

    def mean(self) -> Tensor:
        return (self.lifted.mean() + self.origin).to(self.values)

    def crps(self, observed: Tensor) -> Tensor:
        return self.lifted.crps(self._lift(observed)).to(self.values)

"""This module draws a training step's random numbers on the device, so that the host need not wait for it."""

from collections.abc import Sequence
from typing import TypeVar

import torch
from jaxtyping import Int
from torch import Tensor

T = TypeVar("T")


class Draws:
    """`generator` is on the host. It makes the choices that Python needs, and seeds the generator of any GPU."""

    def __init__(self, generator: torch.Generator, device: torch.device) -> None:
        self.generator, self.device = generator, device
        self._on_device: torch.Generator | None = generator
        if device.type != "cpu":
            self._on_device = device_generator(device, int(torch.randint(2**62, (), generator=generator)))

    def uniform(self, *shape: int) -> Tensor:
        return torch.rand(shape, generator=self._on_device, device=self.device)

    def normal(self, *shape: int) -> Tensor:
        return torch.randn(shape, generator=self._on_device, device=self.device)

    def between(self, low: float, high: float, *shape: int) -> Tensor:
        return low + (high - low) * self.uniform(*shape)

    def whole_numbers(self, among: int, *shape: int) -> Tensor:
        """Numbers below `among`, which may repeat."""
        return torch.randint(among, shape, generator=self._on_device, device=self.device)

    def choice(self, options: Sequence[T]) -> T:
        return options[int(torch.randint(len(options), (), generator=self.generator))]

    def some(self, count: int, among: int) -> Int[Tensor, " chosen"]:
        """Sorted numbers below `among`, none of them twice."""
        return torch.randperm(among, generator=self._on_device, device=self.device)[:count].sort().values


def device_generator(device: torch.device, seed: int) -> torch.Generator | None:
    """A seeded generator on `device`. None for a device that has no generators, and so uses torch's global seed."""
    try:
        return torch.Generator(device).manual_seed(seed)
    except (RuntimeError, NotImplementedError):
        return None

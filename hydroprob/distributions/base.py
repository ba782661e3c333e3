"""This interface of distributions lets every score, plot and decision work with every method."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from typing import ClassVar, Self

import numpy as np
import torch
from torch import Tensor

from hydroprob.errors import InputError
from hydroprob.scores.tensors import Levels, broadcast_shapes


class Distribution(ABC):
    """The base class for a batch of distributions of flow. A case with NaN parameters is missing, and returns NaN."""

    # The attributes whose leading dimensions are the batch. Naming them lets a mixture work through it in blocks.
    _per_case: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def cdf(self, x: Tensor) -> Tensor:
        """Return the probability that the flow is at most `x`, which broadcasts against the batch."""

    @abstractmethod
    def icdf(self, p: Tensor) -> Tensor:
        """Return the quantiles [..., k] at the quantile levels `p` [..., k], which may differ from case to case."""

    @abstractmethod
    def mean(self) -> Tensor:
        """Return the expected flow [...] of each case."""

    @abstractmethod
    def crps(self, observed: Tensor) -> Tensor:
        """Return the continuous ranked probability score [...] for `observed` [...], in the unit of the flow."""

    @property
    def batch_shape(self) -> torch.Size:
        """The shape of the batch. Each element is one case with its own distribution."""
        return self._like.shape

    def quantile(self, levels: Levels) -> Tensor:
        """Return the quantiles [..., k] at the quantile levels `levels` [k], which are the same for all cases."""
        return self.icdf(as_levels(levels, self._like))

    @property
    def _like(self) -> Tensor:
        """Any tensor with the batch's shape, type and device."""
        return self.mean()

    def _map(self, change: Callable[[Tensor], Tensor]) -> Self:
        """The same kind of distribution, with `change` applied to the leading dimensions of its parameters."""
        changed = copy(self)
        for name in self._per_case:
            part = getattr(self, name)
            setattr(changed, name, part._map(change) if isinstance(part, Distribution) else change(part))
        return changed


def as_levels(levels: Levels, like: Tensor, *, rising: bool = False) -> Tensor:
    """Quantile levels on the device of `like`. They are checked where that does not make a GPU wait."""
    given = levels if isinstance(levels, Tensor) else torch.tensor(np.array(levels, dtype=float))
    if given.ndim != 1 or not len(given):
        raise InputError(f"quantile levels must be a list of one or more numbers, not of shape {tuple(given.shape)}")
    if given.device.type == "cpu":
        if not ((given >= 0) & (given <= 1)).all():
            raise InputError(f"quantile levels must lie from 0 to 1, but are {given.tolist()}")
        if rising and not (given.diff() > 0).all():
            raise InputError(f"quantile levels must rise, but are {given.tolist()}")
    return given.to(like)


def floating(values: Tensor) -> Tensor:
    values = torch.as_tensor(values)
    return values if values.is_floating_point() else values.to(torch.get_default_dtype())


def take(values: Tensor, index: Tensor) -> Tensor:
    """`values[..., index[..., k]]`, with the leading dimensions broadcast."""
    if index.ndim == 1:
        return values[..., index]
    batch = broadcast_shapes(values.shape[:-1], index.shape[:-1])
    return values.expand(*batch, -1).gather(-1, index.expand(*batch, -1))

"""The scores share these helpers, which sort quickly and take means without the missing cases."""

from collections.abc import Sequence

import numpy as np
import torch
from jaxtyping import Bool, Float
from torch import Tensor

Levels = Tensor | np.ndarray | Sequence[float | int]


def numpy_can_read(values: Tensor) -> bool:
    """Whether these are ordinary floats in a CPU's memory, outside `torch.compile` and `torch.func`."""
    plain = values.device.type == "cpu" and values.dtype in (torch.float32, torch.float64)
    return plain and not torch.compiler.is_compiling() and not torch._C._are_functorch_transforms_active()


def sort_members(members: Float[Tensor, "*case member"]) -> Float[Tensor, "*case member"]:
    """Members in rising order, missing ones last. On a CPU, NumPy sorts short rows many times faster than torch."""
    if not numpy_can_read(members):
        return members.sort(-1).values
    if members.requires_grad and torch.is_grad_enabled():
        return members.gather(-1, torch.from_numpy(np.argsort(members.detach().numpy(), axis=-1)))
    return torch.from_numpy(np.sort(members.detach().numpy(), axis=-1))


def broadcast_shapes(*shapes: Sequence[int]) -> torch.Size:
    """As torch's, which takes half a second to import SymPy on its first call."""
    return torch.Size(np.broadcast_shapes(*shapes))


def like(values: Levels | float, other: Tensor) -> Tensor:
    """`values` as a tensor with the type and device of `other`."""
    return values.to(other) if isinstance(values, Tensor) else other.new_tensor(values)


def filled(first: Tensor, second: Tensor) -> tuple[Tensor, Tensor, Bool[Tensor, "..."]]:
    """Return both tensors with zero where either is missing, which keeps gradients finite, and the mask of the rest."""
    known = ~(first.isnan() | second.isnan())
    return first.where(known, 0), second.where(known, 0), known


def known_mean(values: Tensor, known: Bool[Tensor, "..."]) -> Tensor:
    """The mean over the last dimension of the known values: NaN where there is none, with a gradient of zero."""
    count = known.sum(-1)
    return (values.where(known, 0).sum(-1) / count.clamp(min=1)).where(count > 0, torch.nan)


def ratio(above: Tensor, below: Tensor) -> Tensor:
    """A quotient that is NaN, with a gradient of zero, where the divisor is zero or missing."""
    defined = (below != 0) & ~below.isnan()
    return (above.where(defined, 0) / below.where(defined, 1)).where(defined, torch.nan)


def root(values: Tensor) -> Tensor:
    """A square root whose gradient at zero is zero."""
    positive = values > 0
    return values.where(positive, 1).sqrt().where(positive, values.detach() * 0)

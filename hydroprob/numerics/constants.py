"""This module caches small constant tensors on each device, since the host waits for every copy to a device."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import torch
from torch import Tensor


def constant(values: Sequence[Any], like: Tensor, dtype: torch.dtype | None = None) -> Tensor:
    """As `like.new_tensor(values)`. The result is shared, so it must not be changed in place."""
    return _cached(tuple(values), dtype or like.dtype, like.device)


@lru_cache(maxsize=256)
def _cached(values: tuple[Any, ...], dtype: torch.dtype, device: torch.device) -> Tensor:
    with torch.inference_mode(False):
        return torch.tensor(values, dtype=dtype, device=device)

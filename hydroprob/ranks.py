"""These functions give each process a contiguous share of the basins. With one process they do nothing."""

from typing import Any, TypeVar

import torch
import torch.distributed as dist
from torch import Tensor

T = TypeVar("T")


def count() -> int:
    return dist.get_world_size() if dist.is_available() and dist.is_initialized() else 1


def own() -> int:
    return dist.get_rank() if count() > 1 else 0


def share(items: list[T]) -> list[T]:
    return items[len(items) * own() // count() : len(items) * (own() + 1) // count()]


def total(values: Tensor) -> Tensor:
    """The sum over processes."""
    if count() > 1:
        values = values.clone()
        dist.all_reduce(values)
    return values


def collect(item: T) -> list[T]:
    """Return the items of all processes, in order of rank."""
    if count() == 1:
        return [item]
    items: list[Any] = [None] * count()
    dist.all_gather_object(items, item)
    return items


def gather(values: Tensor) -> Tensor:
    """Concatenate the rows of all processes, in order of rank."""
    return values if count() == 1 else torch.cat(collect(values.cpu())).to(values.device)


def bring(item: T) -> list[T]:
    """Return the items of all processes to the first process, and an empty list to the others."""
    if count() == 1:
        return [item]
    items: list[Any] = [None] * count() if own() == 0 else []
    dist.gather_object(item, items or None)
    return items

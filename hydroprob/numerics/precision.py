"""This module confines mixed precision to a network's body. Flows and HBV's parameters need full float32."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import ParamSpec, TypeVar

import torch

P = ParamSpec("P")
T = TypeVar("T")
_DEVICES = ("cpu", "cuda")
_suspended: ContextVar[tuple[str, ...]] = ContextVar("suspended", default=())  # the devices whose autocast was on


@contextmanager
def _autocast(devices: tuple[str, ...], enabled: bool) -> Iterator[None]:
    with ExitStack() as stack:
        for device in devices:
            stack.enter_context(torch.autocast(device, torch.get_autocast_dtype(device), enabled))
        yield


def in_full(function: Callable[P, T]) -> Callable[P, T]:
    """`function` with any autocast switched off, except within `as_chosen`."""

    @wraps(function)
    def without_autocast(*args: P.args, **kwargs: P.kwargs) -> T:
        if not (devices := tuple(each for each in _DEVICES if torch.is_autocast_enabled(each))):
            return function(*args, **kwargs)
        token = _suspended.set(devices)
        try:
            with _autocast(devices, False):
                return function(*args, **kwargs)
        finally:
            _suspended.reset(token)

    return without_autocast


def as_chosen() -> AbstractContextManager[None]:
    """Within the block, the autocast that `in_full` has switched off is on again."""
    return _autocast(_suspended.get(), True)

"""This module records the progress of a calibration for plotting. Outside `recording`, nothing is stored."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import torch
from jaxtyping import Float
from torch import Tensor

Curves = dict[tuple[str, int], list[Tensor]]  # The basins' values, by the name of the curve and the step.

_curves: ContextVar[Curves | None] = ContextVar("curves", default=None)


@contextmanager
def recording(is_wanted: bool = True) -> Iterator[Curves]:
    """Collect all that is noted within the block."""
    curves = Curves()
    token = _curves.set(curves if is_wanted else None)
    try:
        yield curves
    finally:
        _curves.reset(token)


def is_recording() -> bool:
    return _curves.get() is not None


def note(name: str, step: int, values: Float[Tensor, " basin"]) -> None:
    """Add some basins' values to a curve."""
    if (curves := _curves.get()) is not None:
        curves.setdefault((name, step), []).append(values.detach())


def medians(curves: Curves) -> Iterator[tuple[str, int, float]]:
    """Each curve's name, step and median over the basins, where that is a number."""
    for (name, step), values in curves.items():
        if (median := torch.cat(values).nanmedian()).isfinite():
            yield name, step, float(median)

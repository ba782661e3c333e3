"""These functions check a method's options. Each returns the value, or says which key is wrong and what it accepts."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from hydroprob.errors import InputError

if TYPE_CHECKING:
    import torch


def whole_number(key: str, value: object, least: int) -> int:
    if type(value) is not int or value < least:
        raise InputError(f"{key}={value} must be a whole number of at least {least}")
    return value


def number_between(key: str, value: object, least: float, most: float) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not least <= value <= most:
        raise InputError(f"{key}={value} must be a number from {least:g} to {most:g}")
    return float(value)


def lead_range(key: str, value: object) -> tuple[int, int]:
    """Return the first and the last lead. `value` is one lead or a pair of leads."""
    ends: list[Any] = list(value) if isinstance(value, list | tuple) else [value]
    if len(ends) not in (1, 2) or not all(type(each) is int for each in ends) or not 1 <= ends[0] <= ends[-1]:
        raise InputError(f"{key}={value} must be one lead or the first and the last, counted from 1, as in [2,4]")
    return ends[0], ends[-1]


def one_of(key: str, value: object, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"there is no {key}={value}; choose from {', '.join(choices)}")
    return value


def device_of(name: "str | torch.device") -> "torch.device":
    """Return the device of this name. `auto` is a CUDA device if there is one, and otherwise the CPU."""
    import torch  # here, since commands without tensors use the other checks

    if str(name) == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    if str(name).startswith("mps"):
        raise InputError("device=mps has no float64, which the chain needs for times and fits; choose cpu or auto")
    try:
        return torch.empty(0, device=name).device
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        raise InputError(f"device={name} is not available here; choose cpu or auto") from error

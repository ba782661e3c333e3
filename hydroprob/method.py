"""These are the base classes of fitted methods. A method is built from a config and keeps its fit in its state dict."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from inspect import signature
from typing import Any, NamedTuple, TypeVar

import torch
from torch import Tensor, nn

from hydroprob import registry
from hydroprob.errors import InputError
from hydroprob.registry import FORMER_TARGETS as FORMER_TARGETS

T = TypeVar("T")


class Method(nn.Module):
    """A module whose tensors get their shapes when it is fitted, or when a state dict is loaded into it."""

    def declare(self, *names: str) -> None:
        """Register empty buffers; fitting assigns to them."""
        for name in names:
            self.register_buffer(name, torch.empty(0))

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *args: Any, **kwargs: Any) -> None:
        for name, own in [*self.named_buffers(recurse=False), *self.named_parameters(recurse=False)]:
            saved = state_dict.get(prefix + name)
            if isinstance(saved, Tensor) and (saved.shape != own.shape or saved.dtype != own.dtype):
                empty = torch.empty_like(saved, device=own.device)
                setattr(self, name, nn.Parameter(empty) if isinstance(own, nn.Parameter) else empty)
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)


def build(config: Mapping[str, Any], kind: type[T]) -> T:
    """Make the subclass of `kind` that `_target_` names from the other keys, if the registry allows that class."""
    options = dict(config)
    target = str(options.pop("_target_", ""))
    if not registry.is_allowed(target):
        raise InputError(
            f"{target!r} is no {kind.__name__} of hydroprob or of an installed package, so it was not imported. If you "
            f"trust its code, give allow={target}, or in Python allow=[{target!r}]"
        )
    found = registry.find(target)
    if found is None or not issubclass(found, kind):
        remedy = "choose another, or upgrade" if registry.is_ours(target) else f"subclass hydroprob.{kind.__name__}"
        raise InputError(f"{target!r} is no {kind.__name__} of this version of hydroprob; {remedy}")
    if lacking := sorted(getattr(found, "__abstractmethods__", ())):
        raise InputError(f"{target} lacks {' and '.join(lacking)}, which every {kind.__name__} must define")
    try:
        signature(found).bind(**options)
    except TypeError as error:
        raise InputError(f"{found.__name__} {error}; see `--help` for its keys") from error
    return found(**options)


class HeldOutSample(NamedTuple):
    """Forecasts or a simulation of held-out data, used to draw a hydrograph and a reliability diagram."""

    days: Tensor  # [time], since 1970
    observed: Tensor  # [series, time]; the first series is drawn
    quantiles: Tensor  # [series, time, level]
    levels: Sequence[float]
    unit: str

    @classmethod
    def of_simulation(cls, days: Tensor, observed: Tensor, flow: Tensor, unit: str = "mm/d") -> "HeldOutSample":
        """Make a sample from a simulation. It has one value per step, so no reliability diagram is drawn."""
        return cls(days, observed, flow[..., None], (0.5,), unit)


class Task(nn.Module, ABC):
    """A problem to fit by gradient descent. A method defines the task, and the training code runs it."""

    name: str
    epochs: int
    steps_per_epoch: int
    learning_rate: float
    weight_decay: float = 0.0
    patience: int | None = 5  # With None it runs all epochs, and keeps its last weights.
    sample: HeldOutSample | None = None  # `validate` may leave one here

    @abstractmethod
    def loss(self, generator: torch.Generator) -> Tensor:
        """Draw a batch with `generator`, and return this process's part of its loss; the parts add up."""

    @abstractmethod
    def validate(self) -> dict[str, Tensor]:
        """Score held-out data. Training stops after `patience` epochs without a new lowest entry `loss`.

        A task that has no held-out data returns nothing, and keeps its last weights.
        """

    def optimiser(self) -> torch.optim.Optimizer:
        return torch.optim.AdamW(
            self.parameters(), self.learning_rate, (0.9, 0.99), weight_decay=self.weight_decay, fused=True
        )


Trainer = Callable[[Task], None]

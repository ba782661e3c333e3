"""This module checks the keys under `trainer`, which apply to every fit by gradient descent."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import torch
from lightning import Callback
from lightning.pytorch.loggers import Logger

from hydroprob import registry
from hydroprob.errors import InputError
from hydroprob.method import build
from hydroprob.options import number_between, one_of, whole_number

T = TypeVar("T")


@dataclass(frozen=True)
class TrainerOptions:
    """conf/trainer/default.yaml says what each means."""

    schedule: str = "linear"
    warm_up: float = 0.03
    gradient_clip_val: float | None = 1.0
    precision: str = "32-true"
    callbacks: Any = None
    loggers: tuple[Logger, ...] = ()
    threads: int | None = None

    @classmethod
    def checked(cls, keys: Mapping[str, Any], device: torch.device) -> Self:
        """From a config's keys, in which callbacks and loggers may also be objects."""
        precision = "32-true" if str(keys["precision"]) == "32" else keys["precision"]
        one_of("trainer.precision", precision, ("32-true", "bf16-mixed", "16-mixed"))
        if precision == "16-mixed" and device.type == "cpu":
            raise InputError("trainer.precision=16-mixed needs a GPU; on a processor choose bf16-mixed")
        clip, threads = keys["gradient_clip_val"], keys["threads"]
        options = cls(
            schedule=one_of("trainer.schedule", keys["schedule"], ("linear", "cosine", "constant")),
            warm_up=number_between("trainer.warm_up", keys["warm_up"], 0, 1),
            gradient_clip_val=None if clip is None else number_between("trainer.gradient_clip_val", clip, 0, math.inf),
            precision=precision,
            callbacks=keys["callbacks"],
            loggers=tuple(_objects("logger", keys["logger"], Logger)),
            threads=None if threads == "auto" else whole_number("trainer.threads", threads, 1),
        )
        options.new_callbacks()
        return options

    def new_callbacks(self) -> list[Callback]:
        """Those of one fit. A callback that is given by its class or its config is built anew for each."""
        return _objects("callbacks", self.callbacks, Callback)

    def rate_factor(self, step: int, steps: int) -> float:
        """The share of the full learning rate at this one of `steps`."""
        done = step / steps
        decay = {"linear": 1.5 * (1 - done), "cosine": (1 + math.cos(math.pi * done)) / 2, "constant": 1}
        return min((step + 1) / max(self.warm_up * steps, 1), 1, decay[self.schedule])


def _objects(key: str, given: Any, kind: type[T]) -> list[T]:
    """Each of `given` is an object of that kind already, its class's dotted name, or a config with `_target_`."""
    found = []
    for each in given if isinstance(given, list) else [] if given is None else [given]:
        config = {"_target_": each} if isinstance(each, str) else each
        if isinstance(each, kind):
            found.append(each)
            continue
        target = str(config.get("_target_", "")) if isinstance(config, dict) else ""
        method = registry.find(target) if "." in target else None
        if method is None or not issubclass(method, kind):
            raise InputError(
                f"trainer.{key} has {target or each}, which is no {kind.__name__} of Lightning; give the dotted name "
                "of such a class, or that as _target_ beside its keys"
            )
        with registry.allowing(target):
            found.append(build(config, kind))
    return found

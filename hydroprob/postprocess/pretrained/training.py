"""This module holds the training settings of the wavelet quantile network, whose defaults depend on the data's size."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from hydroprob.errors import InputError
from hydroprob.options import number_between, one_of, whole_number


@dataclass(frozen=True)
class Training:
    """None stands for a default. conf/postprocessor/network.yaml says what each setting means."""

    learning_rate: float | None = None
    epochs: int | None = None
    steps_per_epoch: int | None = None
    batch: int | None = None
    weight_decay: float | None = None
    patience: int | None = None
    optimizer: str | None = None
    folds: int | None = None
    kept: float | None = None

    @classmethod
    def checked(cls, keys: dict[str, Any]) -> Self:
        """From a config's keys."""
        given = {name: value for name, value in keys.items() if value is not None}
        if unknown := sorted(given.keys() - {field.name for field in fields(cls)}):
            raise InputError(f"the network has no setting {unknown[0]}; see `--help` for its keys")
        for name in given.keys() & {"epochs", "steps_per_epoch", "batch", "patience", "folds"}:
            whole_number(f"the network's {name}", given[name], 2 if name == "folds" else 1)
        for name in given.keys() & {"learning_rate", "weight_decay", "kept"}:
            number_between(f"the network's {name}", given[name], 0, 1 if name == "kept" else math.inf)
        one_of("optimizer", given.get("optimizer", "muon"), ("muon", "adamw"))
        return cls(**given)

    def for_record(self, size: float, has_learned: bool) -> Any:
        """Fill in the defaults. `size` is the amount of flow data, in multiples of nine years of one daily river."""
        usual = Training(weight_decay=0.0, patience=3, optimizer="muon", folds=2)
        usual = replace(usual, batch=min(32, round(8 * max(size, 1) ** 0.3)))
        if has_learned:
            # Only a share of the change of the weights is kept (Wortsman et al. 2022). The whole change fits noise in
            # the record, and unlearns that more rain means more flow.
            usual = replace(usual, epochs=2, steps_per_epoch=max(1, round(20 * size**0.4)), kept=0.7)
            usual = replace(usual, learning_rate=0.001 * min(size, 100) ** 0.15)
        else:
            usual = replace(usual, epochs=8, steps_per_epoch=max(5, round(30 * size**0.4)), kept=1.0)
            usual = replace(usual, learning_rate=0.004, weight_decay=1 / max(size, 0.25) ** 0.5)
        return replace(usual, **{name: value for name, value in vars(self).items() if value is not None})

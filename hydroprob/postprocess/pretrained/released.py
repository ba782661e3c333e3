"""This module holds the default post-processor of older checkpoints: recurrent layers blended with a local QRNN."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from hydroprob.method import Trainer, build
from hydroprob.postprocess.base import LEVELS, Cases, PostProcessor
from hydroprob.postprocess.pretrained.model import Pretrained, without_additions

BAND = 0.024  # The local post-processor may move a quantile by this share.


class RecurrentBlend(Pretrained):
    """It reproduces the forecasts of those checkpoints. Fine-tuning trains the recurrent layers and ends the blend."""

    local_weight: Tensor  # [lead]

    def __init__(self, sizes: Mapping[str, int], local: Mapping[str, Any] | None = None) -> None:
        super().__init__({**sizes, "units": 0})
        self.local = None if local is None else build(local, PostProcessor)
        self.declare("local_weight")

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *args: Any, **kwargs: Any) -> None:
        network = f"{prefix}tuned.network."
        for name in [each for each in state_dict if each.startswith(network)]:
            state_dict[f"{network}recurrent.{name[len(network) :].removeprefix('recurrent.')}"] = state_dict.pop(name)
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)

    def joint_network(self) -> Any:
        return None

    def history_steps(self, step_hours: float) -> int:
        return max(super().history_steps(step_hours), self.local.history_steps(step_hours) if self.local else 1)

    def fit(self, cases: Cases, trainer: Trainer) -> None:
        self.local_weight = self.local_weight.new_empty(0)
        super().fit(cases, trainer)

    def _quantiles(self, cases: Cases, is_held_out: bool) -> Tensor:
        """Among the members of a weather ensemble, the blend serves only those that are copies of one run."""
        quantiles = super()._quantiles(cases, is_held_out)
        if self.local is None or not self.local_weight.any():
            return quantiles
        is_blended = torch.full_like(quantiles[:, :, 0, 0], not cases.are_members, dtype=torch.bool)
        if cases.are_members and cases.weather_uncertainty is not None:
            is_blended = (cases.weather_uncertainty == 1).all(2)
        if not (issues := is_blended.any(0)).any():
            return quantiles
        local, own = self.local, quantiles[:, issues]
        other = without_additions(cases.select(issues)).map(lambda part: local(part).quantile(LEVELS))
        weight = self.local_weight[(cases.lead.long() - 1).clamp(max=len(self.local_weight) - 1), None]
        change = weight * is_blended[:, issues, None, None] * (other - own).nan_to_num()
        quantiles[:, issues] = own + change.clamp(-BAND * own, BAND * own)
        return quantiles

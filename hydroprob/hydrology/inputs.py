"""This module holds HBV's inputs: the weather, and any parameters that a network sets at each step."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob.hbv import HBV, Simulation
from hydroprob.hbv.model import Varying


@dataclass(frozen=True)
class HBVInputs:
    """The inputs of a run whose batch is [basin, ..., zone]."""

    forcing: Float[Tensor, "basin ... 1 time driver"]
    varying: Mapping[str, Tensor] = field(default_factory=dict)  # each [basin, ..., zone, time]
    # Gives the state of the network that sets `varying` after some steps, as [basin, step, zone, memory].
    memory_after: Callable[[Tensor], Tensor] | None = None

    def simulate(self, model: HBV, parameters: Tensor, state: Tensor | None = None) -> Simulation:
        return model.simulate(self.forcing, parameters, state, self.varying)

    def for_updater(self, model: HBV) -> tuple[HBV, Tensor]:
        """A model and one tensor of forcing, which is all that a state updater is handed."""
        if not self.varying:
            return model, self.forcing
        values = torch.stack(list(self.varying.values()), dim=-1)
        forcing = torch.cat([self.forcing.expand(*values.shape[:-1], -1), values], dim=-1)
        return _HBVWithColumns(model, tuple(self.varying)), forcing


class _HBVWithColumns(HBV):
    """A copy of `model` whose forcing has the varying parameters `columns` after its own three."""

    def __init__(self, model: HBV, columns: tuple[str, ...]) -> None:
        vars(self).update(vars(model))
        self.columns = columns

    def _run(
        self, forcing: Tensor, parameters: Tensor, state: Tensor | None, varying: Varying, keep: bool,
        pooled: bool = False,
    ) -> tuple[Any, ...]:  # fmt: skip
        varying = dict(zip(self.columns, forcing[..., 3:].unbind(-1), strict=True))
        return super()._run(forcing[..., :3], parameters, state, varying, keep, pooled)

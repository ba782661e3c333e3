"""This module holds the recurrent networks that set chosen parameters of HBV at each step (after Feng et al. 2022)."""

from collections.abc import Callable, Sequence

import torch
from jaxtyping import Float
from torch import Tensor, nn

from hydroprob.method import Method
from hydroprob.numerics.lstm import run_from, states_of_run

# A parameter may be multiplied by up to the exponential of its reach, or divided by as much. The water balance is
# held more tightly, so that the network cannot make up for rain that did not fall.
REACH = {"rain_factor": 0.5, "snow_factor": 0.5, "fast_rate": 2.0}
USUAL_REACH = 1.0
TEMPERATURE_REACH = 3.0  # in degC; the threshold temperature is shifted, not multiplied


class VaryingParameters(Method):
    """One LSTM for each fold. It reads a basin's code and its weather, and changes each of the fold's zones.

    Its memory is [..., zone, 2 * units]: each zone holds the state of its fold's LSTM, beside HBV's stores.
    """

    def __init__(self, names: Sequence[str], inputs: int, units: int, folds: int, zones: int) -> None:
        super().__init__()
        self.names, self.units, self.zones = tuple(names), units, zones
        self.lstms = nn.ModuleList(nn.LSTM(inputs, units, batch_first=True) for _ in range(folds))
        self.outputs = nn.ModuleList(nn.Linear(units, len(names) * zones) for _ in range(folds))
        with torch.no_grad():
            for fold in range(folds):
                # The forget gates start with memories of a few steps to a few weeks.
                self.get_parameter(f"lstms.{fold}.bias_hh_l0")[units : 2 * units] = torch.linspace(0, 3, units)
                self.get_parameter(f"outputs.{fold}.weight").mul_(0.3)
                self.get_parameter(f"outputs.{fold}.bias").zero_()

    def forward(
        self,
        weather: Float[Tensor, "case time feature"],
        code: Float[Tensor, "case fold code"],
        constant: dict[str, Tensor],
        memory: Float[Tensor, "case zone memory"] | None,
    ) -> tuple[dict[str, Tensor], Callable[[Tensor], Tensor]]:
        """The values [case, zone, time] of each parameter, and a function that gives the memory after any steps.

        `constant` has each parameter's own value, [case, zone]. Without a `memory`, the LSTMs start from zero.
        """
        if memory is None:
            memory = weather.new_zeros(len(weather), len(self.lstms) * self.zones, 2 * self.units)
        runs, changes = [], []
        for fold, (lstm, output) in enumerate(zip(self.lstms, self.outputs, strict=True)):
            inputs = torch.cat([weather, code[:, fold, None].expand(-1, weather.shape[1], -1)], dim=-1)
            hidden = run_from(lstm, inputs, memory[:, fold * self.zones])
            runs.append((lstm, inputs, memory[:, fold * self.zones], hidden))
            changes.append(output(hidden).mT.unflatten(1, (-1, self.zones)).transpose(0, 1))
        values = {}
        for name, change in zip(self.names, torch.cat(changes, dim=2).tanh(), strict=True):
            if name == "threshold_temperature":
                values[name] = constant[name][..., None] + TEMPERATURE_REACH * change
            else:
                values[name] = constant[name][..., None] * (REACH.get(name, USUAL_REACH) * change).exp()
        states: list[Tensor] = []

        def memory_after(steps: Tensor) -> Tensor:
            if not states:
                states.append(torch.stack([states_of_run(*run) for run in runs], dim=2))
            return states[0][:, steps].repeat_interleave(self.zones, dim=2)

        return values, memory_after

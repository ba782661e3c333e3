"""The networks that give a regional HBV its parameters, and vary them with the weather."""

from collections.abc import Sequence

import torch
from torch import Tensor

from hydroprob.calibration.zones import cooled
from hydroprob.data.basin_stats import BasinStats
from hydroprob.hydrology.hbv import HBVHydrology
from hydroprob.numerics.layers import Layer
from hydroprob.options import number_between, whole_number
from hydroprob.postprocess.qrnn.features import through_leads
from hydroprob.wavelets import ATrous

CODE = 8  # numbers by which a basin tells the weather network how it responds
MEMORY_DAYS = 64  # of the weather that drives the varying parameters
OFFSET_GAIN = 4.0  # how fast a basin's own part learns, against the networks


class NetworkHBV(HBVHydrology):
    """One network per fold gives the parameters of each basin's parallel zones, which lie at rising heights.

    Another gives, from the recent weather, each step's factors on beta, PET and precipitation, and a shift of the
    threshold temperature. See regional.yaml.
    """

    adopts = True
    centre: Tensor
    gain: Tensor

    def __init__(
        self,
        zones: int = 4,
        folds: int = 4,
        hidden: int = 128,
        attributes: Sequence[str] | None = None,
        varying: bool = True,
        epochs: int = 20,
        steps_per_epoch: int = 50,
        learning_rate: float = 0.004,
        joint_epochs: int = 0,
    ) -> None:
        super().__init__()
        self.zones, self.hidden = whole_number("hydrology.zones", zones, 1), whole_number("hydrology.hidden", hidden, 1)
        self.folds = whole_number("hydrology.folds", folds, 1)
        self.attributes, self.varying = None if attributes is None else [str(each) for each in attributes], varying
        self.epochs = whole_number("hydrology.epochs", epochs, 1)
        self.steps_per_epoch = whole_number("hydrology.steps_per_epoch", steps_per_epoch, 1)
        self.joint_epochs = whole_number("hydrology.joint_epochs", joint_epochs, 0)
        self.learning_rate = number_between("hydrology.learning_rate", learning_rate, 0, 1)
        self.declare("centre", "gain")
        self.static = torch.nn.ModuleList(Layer() for _ in range(3))
        self.dynamic = torch.nn.ModuleList(Layer() for _ in range(2 * varying))
        self.basin_offsets = torch.nn.Parameter(
            torch.empty(0)
        )  # of each trained basin, what its attributes do not explain

    def setup(self, step_hours: float, config: dict) -> None:
        super().setup(step_hours, config)
        self.wavelet = ATrous(round(torch.tensor(MEMORY_DAYS * 24 / step_hours).log2().item()))

    def get_extra_state(self) -> dict:
        return {"attributes": self.attributes}

    def set_extra_state(self, state: dict) -> None:
        self.attributes = state["attributes"]

    def lead_in_steps(self, step_hours: float) -> int:
        return super().lead_in_steps(step_hours) + self.wavelet.width

    def learned(self, stats: BasinStats, basin: Tensor, noise: Tensor | float = 0.0) -> BasinStats:
        """`parameters` and `code` from the `descriptors` and the zones' `cooling` of the basins' stats."""
        first, second, last = self.static
        inputs = ((stats.descriptors - self.centre) * self.gain).clamp(-4, 4) + noise
        hidden = first(inputs.expand(self.folds, -1, -1)).tanh()
        outputs = last(hidden + second(hidden).tanh()).transpose(0, 1)  # [basin, fold, output]
        basin_offsets = OFFSET_GAIN * self.basin_offsets[:, basin].transpose(0, 1) * (basin >= 0)[:, None, None]
        count = len(self.model.names)
        shared, own, _ = (outputs + basin_offsets).split([count, self.zones * count, CODE], dim=2)
        unit = (shared[:, :, None] + own.unflatten(2, (self.zones, count))).sigmoid()
        parameters = cooled(self.model, self.model.from_unit(unit), stats.cooling[:, None])
        return BasinStats(parameters=parameters.flatten(1, 2)[:, None], code=outputs[..., -CODE:].mean(1))

    def modulated(
        self, stats: BasinStats, past: Tensor, future: Tensor | None = None, issue: Tensor | None = None
    ) -> Tensor:
        now = past if future is None else future
        if not self.varying:
            return now

        def signals(weather: Tensor) -> Tensor:
            usual = stats.mean_precipitation.view(-1, *[1] * (weather.ndim - 2))
            return torch.stack([(weather[..., 0] / usual + 1e-3).sqrt() - 0.6, weather[..., 1] / 10 - 1])

        if future is None or issue is None:
            bands = self.wavelet(signals(past))
        else:
            filters = self.wavelet.filters()
            bands = through_leads(signals(past).flatten(0, 1), signals(future).flatten(0, 1), issue, filters)
            bands = bands.unflatten(0, (2, -1))
        code = stats.code.view(len(now), *[1] * (now.ndim - 2), CODE).expand(*now.shape[:-1], -1)
        inputs = torch.cat([bands[0] * 2, bands[1] * 2, now[..., 2:] * (12 / self.model.step_hours) - 1, code], dim=-1)
        first, last = self.dynamic
        changes = last(first(inputs.flatten(0, -2)[None]).relu())[0].unflatten(0, now.shape[:-1]).tanh()
        (precipitation, temperature, pet), (wetter, warmer, drier, beta) = now.unbind(-1), changes.unbind(-1)
        return torch.stack(
            [precipitation * (wetter / 2).exp(), temperature + 3 * warmer, pet * drier.exp(), beta.exp()], -1
        )

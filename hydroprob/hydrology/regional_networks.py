"""This module holds the networks that give a regional HBV its parameters, and vary them with the weather."""

from collections.abc import Sequence

import torch
from torch import Tensor

from hydroprob.calibration.zones import cooled
from hydroprob.data.basin_stats import BasinStats
from hydroprob.durations import YEAR
from hydroprob.hydrology.hbv import HBVHydrology, HBVRun
from hydroprob.hydrology.inputs import HBVInputs
from hydroprob.hydrology.varying import VaryingParameters
from hydroprob.numerics.layers import Layer
from hydroprob.options import number_between, one_of, whole_number
from hydroprob.postprocess.qrnn.features import through_leads
from hydroprob.wavelets import ATrous

CODE = 8  # the size of the embedding that describes a basin's response to the network that varies the parameters
MEMORY_DAYS = 64  # of the weather that drives the varying parameters
OFFSET_GAIN = 4.0  # how fast a basin's own part learns, against the networks
# What `varying=recurrent` stands for, and the training's defaults without and with recurrent networks. They were chosen
# on the development years of CAMELS rivers.
RECURRENT = (
    "beta", "pet_factor", "rain_factor", "snow_factor", "melt_rate", "fast_rate", "percolation",
    "threshold_temperature",
)  # fmt: skip
_TRAINING = {"learning_rate": 0.004, "window_days": 2 * YEAR, "attribute_noise": 0.15, "new_basin_share": 0.25}
_RECURRENT_TRAINING = {"learning_rate": 0.008, "window_days": YEAR, "attribute_noise": 0.4, "new_basin_share": 0.4}


def _names_of(varying: object) -> tuple[str, ...]:
    """The parameters that recurrent networks set."""
    if isinstance(varying, bool) or varying is None:
        return ()
    if varying == "recurrent":
        return RECURRENT
    return tuple(dict.fromkeys(map(str, varying if isinstance(varying, list | tuple) else [varying])))


class NetworkHBV(HBVHydrology):
    """One network per fold gives the parameters of each basin's parallel zones, which lie at rising heights.

    With `varying=True`, a small network gives each step's factors on beta, PET and precipitation, and a shift of the
    threshold temperature, from the recent weather. With a list of names, recurrent networks set those parameters for
    each zone. See regional.yaml.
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
        varying: bool | str | Sequence[str] | None = True,
        epochs: int = 20,
        steps_per_epoch: int = 50,
        learning_rate: float | None = None,
        joint_epochs: int = 0,
        recurrent_units: int = 16,
        window_days: float | None = None,
        attribute_noise: float | None = None,
        new_basin_share: float | None = None,
        weight_decay: float = 2.0,
        patience: int = 6,
        joint_steps_per_epoch: int | None = None,
        joint_learning_rate: float | None = None,
    ) -> None:
        super().__init__()
        self.zones, self.hidden = whole_number("hydrology.zones", zones, 1), whole_number("hydrology.hidden", hidden, 1)
        self.folds = whole_number("hydrology.folds", folds, 1)
        self.attributes, self.varying = None if attributes is None else [str(each) for each in attributes], varying
        self.varying_names = _names_of(varying)
        usual = _RECURRENT_TRAINING if self.varying_names else _TRAINING
        self.recurrent_units = whole_number("hydrology.recurrent_units", recurrent_units, 1)
        self.memory_size = 2 * recurrent_units * bool(self.varying_names)
        self.epochs = whole_number("hydrology.epochs", epochs, 1)
        self.steps_per_epoch = whole_number("hydrology.steps_per_epoch", steps_per_epoch, 1)
        self.set_end_to_end(joint_epochs, joint_steps_per_epoch or steps_per_epoch, joint_learning_rate)

        def setting(name: str, given: float | None, least: float, most: float) -> float:
            return usual[name] if given is None else number_between(f"hydrology.{name}", given, least, most)

        self.learning_rate = setting("learning_rate", learning_rate, 0, 1)
        self.window_days = setting("window_days", window_days, 30, 10_000)
        self.attribute_noise = setting("attribute_noise", attribute_noise, 0, 3)
        self.new_basin_share = setting("new_basin_share", new_basin_share, 0, 1)
        self.weight_decay = number_between("hydrology.weight_decay", weight_decay, 0, 100)
        self.patience = whole_number("hydrology.patience", patience, 1)
        self.declare("centre", "gain")
        self.static = torch.nn.ModuleList(Layer() for _ in range(3))
        self.dynamic = torch.nn.ModuleList(Layer() for _ in range(2 * (varying is True)))
        self.basin_offsets = torch.nn.Parameter(
            torch.empty(0)
        )  # of each trained basin, what its attributes do not explain

    def setup(self, step_hours: float, config: dict) -> None:
        super().setup(step_hours, config)
        self.wavelet = ATrous(round(torch.tensor(MEMORY_DAYS * 24 / step_hours).log2().item()))
        for name in self.varying_names:
            one_of("hydrology.varying", name, self.model.varying_names)
        sizes = 2 * self.wavelet.levels + 3 + CODE, self.recurrent_units, self.folds, self.zones
        self.recurrent = VaryingParameters(self.varying_names, *sizes) if self.varying_names else None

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
        shared, own, code = (outputs + basin_offsets).split([count, self.zones * count, CODE], dim=2)
        unit = (shared[:, :, None] + own.unflatten(2, (self.zones, count))).sigmoid()
        parameters = cooled(self.model, self.model.from_unit(unit), stats.cooling[:, None])
        code = outputs[..., -CODE:].mean(1) if self.recurrent is None else code
        return BasinStats(parameters=parameters.flatten(1, 2)[:, None], code=code)

    def values_per_step(self) -> int:
        of_each_fold = 3 * len(self.varying_names) * self.zones + 6 * self.memory_size
        return super().values_per_step() + self.folds * of_each_fold

    def model_inputs(
        self, stats: BasinStats, weather: Tensor, first: int = 0, memory: Tensor | None = None
    ) -> HBVInputs:
        if not self.varying:
            return super().model_inputs(stats, weather, first)
        features = self._features(self.wavelet(self._signals(stats, weather)), weather)[:, first:]
        if self.recurrent is None:
            return HBVInputs(self._modulated(stats, features, weather[:, first:])[:, None])
        return HBVInputs(weather[:, None, first:], *self.recurrent(features, stats.code, self._constant(stats), memory))

    def model_inputs_ahead(self, run: HBVRun, weather: Tensor, issue: Tensor) -> HBVInputs:
        if not self.varying:
            return super().model_inputs_ahead(run, weather, issue)
        stats, (basins, issues, members) = run.series.stats, weather.shape[:3]
        past, future = (self._signals(stats, each).flatten(0, 1) for each in (run.forcing, weather.flatten(1, 2)))
        bands = through_leads(past, future, issue.repeat_interleave(members), self.wavelet.filters())
        features = self._features(bands.view(2, *weather.shape[:4], -1), weather)
        if self.recurrent is None:
            return HBVInputs(self._modulated(stats, features, weather)[:, :, :, None])

        def by_case(of_basins: Tensor) -> Tensor:
            return of_basins.repeat_interleave(issues * members, dim=0)

        assert run.inputs.memory_after is not None
        memory = run.inputs.memory_after(issue - run.first).flatten(0, 1).repeat_interleave(members, dim=0)
        constant = {name: by_case(values) for name, values in self._constant(stats).items()}
        varying = self.recurrent(features.flatten(0, 2), by_case(stats.code), constant, memory)[0]
        varying = {name: values.unflatten(0, (basins, issues, members)) for name, values in varying.items()}
        return HBVInputs(weather[:, :, :, None], varying)

    def _constant(self, stats: BasinStats) -> dict[str, Tensor]:
        """[basin, zone]: the values around which the parameters vary."""
        return {name: stats.parameters[:, 0, :, self.model.names.index(name)] for name in self.varying_names}

    @staticmethod
    def _signals(stats: BasinStats, weather: Tensor) -> Tensor:
        """[2, basin, ..., time]: the precipitation and the temperature, each near zero on a usual day."""
        usual = stats.mean_precipitation.view(-1, *[1] * (weather.ndim - 2))
        return torch.stack([(weather[..., 0] / usual + 1e-3).sqrt() - 0.6, weather[..., 1] / 10 - 1])

    def _features(self, bands: Tensor, weather: Tensor) -> Tensor:
        """What the networks read of each step: the wavelets `bands` of the `_signals`, and the PET."""
        return torch.cat([bands[0] * 2, bands[1] * 2, weather[..., 2:] * (12 / self.model.step_hours) - 1], dim=-1)

    def _modulated(self, stats: BasinStats, features: Tensor, weather: Tensor) -> Tensor:
        """The forcing with a fourth column for beta, which changes all zones alike and so costs little."""
        code = stats.code.view(len(weather), *[1] * (weather.ndim - 2), CODE).expand(*weather.shape[:-1], -1)
        first, last = self.dynamic
        hidden = first(torch.cat([features, code], dim=-1).flatten(0, -2)[None]).relu()
        wetter, warmer, drier, beta = last(hidden)[0].unflatten(0, weather.shape[:-1]).tanh().unbind(-1)
        precipitation, temperature, pet = weather.unbind(-1)
        return torch.stack(
            [precipitation * (wetter / 2).exp(), temperature + 3 * warmer, pet * drier.exp(), beta.exp()], -1
        )

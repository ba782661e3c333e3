"""HBV with parameters that a network learns from the attributes and climate of many rivers."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace

import torch
from torch import Tensor

from hydroprob import ranks
from hydroprob.calibration.zones import cooled
from hydroprob.data.basin_stats import BasinStats
from hydroprob.data.tensors import RecordTensors
from hydroprob.durations import YEAR
from hydroprob.forcing.base import LeadForcing
from hydroprob.hydrology import descriptors
from hydroprob.hydrology.hbv import HBVHydrology
from hydroprob.hydrology.regional_joint import FitTogether
from hydroprob.hydrology.regional_tasks import FitFlow
from hydroprob.method import Trainer
from hydroprob.options import number_between, whole_number
from hydroprob.postprocess.base import PostProcessor
from hydroprob.postprocess.qrnn import QRNN
from hydroprob.postprocess.qrnn.features import through_leads
from hydroprob.postprocess.qrnn.network import Layer
from hydroprob.wavelets import ATrous

CODE = 8  # numbers by which a basin tells the weather network how it responds
MEMORY_DAYS = 64  # of the weather that drives the varying parameters
OFFSET_GAIN = 4.0  # how fast a basin's own part learns, against the networks
HOLD_OUT_ONE_IN = 5  # one basin in this many is left out at first, to learn how wrong the model is on new basins


class Regional(HBVHydrology):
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
        self._without_some_basins: list[Regional] = []  # in a list, so that it is no part of the model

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

    def _described(self, series: RecordTensors) -> BasinStats:
        assert self.attributes is not None
        return BasinStats(
            descriptors=descriptors.describe(series, self.attributes),
            cooling=descriptors.zone_cooling(series, self.zones),
        )

    def _initialise(self, described: Tensor) -> None:
        everyone, count = ranks.gather(described), len(self.model.names)
        spread = everyone.std(0, correction=0)
        self.centre, self.gain = everyone.mean(0), (spread > 1e-6) / spread.clamp(min=1e-6)
        last = Layer(self.folds, self.hidden, (self.zones + 1) * count + CODE, gain=0.1)
        last.bias.data[..., count:-CODE] = torch.randn(self.folds, 1, self.zones * count)  # or they stay alike
        self.static = torch.nn.ModuleList(
            [*(Layer(self.folds, size, self.hidden) for size in (len(spread), self.hidden)), last]
        )
        if self.varying:
            self.dynamic = torch.nn.ModuleList(
                [Layer(1, 2 * self.wavelet.levels + 3 + CODE, 32), Layer(1, 32, 4, 0.05)]
            )
        self.to(described.device)

    def fit(self, series: RecordTensors, trainer: Trainer) -> BasinStats:
        if self.attributes is None:
            self.attributes = descriptors.at_hand(series)
        series = series.with_stats(self._described(series))
        if len(self.centre):  # fine-tuning, with the scalers as they are
            self._forget_basins(series)
            task = FitFlow(self, series, max(1, self.epochs // 2), self.learning_rate / 4)
            task.weight_decay = 0.05  # or it would forget the region
            trainer(task)
        else:
            self._initialise(series.stats.descriptors)
            self._forget_basins(series)
            epochs = self.epochs
            if len(ranks.gather(series.basin)) >= 2 * HOLD_OUT_ONE_IN:
                trainer(FitFlow(self, series, max(1, epochs // 3), self.learning_rate, self._held_out_basins(series)))
                self._without_some_basins, epochs = [deepcopy(self)], max(1, epochs - epochs // 3)
            trainer(FitFlow(self, series, epochs, self.learning_rate))
        return self._stats(series)

    def _forget_basins(self, series: RecordTensors) -> None:
        outputs = self.get_parameter("static.2.bias")
        self.basin_offsets = torch.nn.Parameter(
            outputs.new_zeros(self.folds, len(ranks.gather(series.basin)), outputs.shape[-1])
        )

    @staticmethod
    def _held_out_basins(series: RecordTensors) -> Tensor:
        return series.basin % HOLD_OUT_ONE_IN == HOLD_OUT_ONE_IN // 2

    @torch.no_grad()
    def _stats(self, series: RecordTensors) -> BasinStats:
        stats = BasinStats({name: series.stats[name] for name in ("descriptors", "cooling")}) | self.learned(
            series.stats, series.basin
        )
        return stats | self.usual_states(series.with_stats(stats))

    @torch.no_grad()
    def adopt(self, series: RecordTensors) -> BasinStats:
        """With no gauge to go by, the basin's flows are scaled by the mean of its simulation."""
        stats = self._stats(series.with_stats(self._described(series)))
        adopted, means = series.with_stats(stats | {"scale": torch.ones_like(series.observed[:, 0])}), []
        for some in series.pieces(self.values_per_step()):
            simulated = self.run(adopted.of_basins(some)).simulated
            assert simulated is not None
            means.append(simulated[:, -series.stats.weather.shape[1] :].nanmean(1))
        return stats | {"scale": torch.cat(means).clamp(min=1e-3)}

    def basin_holdout(self, series: RecordTensors) -> "tuple[Regional, RecordTensors] | None":
        if not self._without_some_basins or not all(ranks.collect(bool(self._held_out_basins(series).any()))):
            return None
        model, series = (
            self._without_some_basins[0],
            series.of_basins(self._held_out_basins(series).nonzero()[:, 0].tolist()),
        )
        series = replace(series, basin=torch.full_like(series.basin, -1))
        return model, series.with_stats(model.adopt(series))

    def refine(
        self, series: RecordTensors, lead_forcing: LeadForcing, postprocessor: PostProcessor, trainer: Trainer
    ) -> BasinStats:
        network = next((each for each in postprocessor.modules() if isinstance(each, QRNN)), None)
        long_enough = series.stats.weather.shape[1] > series.steps(1.5 * YEAR)
        if not (self.joint_epochs and network and long_enough and lead_forcing.kind == "observed" and not self.updates):
            return BasinStats()
        trainer(FitTogether(self, network, series, lead_forcing))
        return self._stats(series)

"""This module fits an HBV whose parameters a network learns from the attributes and climate of many rivers."""

from copy import deepcopy
from dataclasses import replace

import torch
from torch import Tensor

from hydroprob import ranks
from hydroprob.data.basin_stats import BasinStats
from hydroprob.data.tensors import RecordTensors
from hydroprob.hydrology import descriptors
from hydroprob.hydrology.regional_networks import CODE, NetworkHBV
from hydroprob.hydrology.regional_tasks import FitFlow
from hydroprob.method import Trainer
from hydroprob.numerics.layers import Layer

HOLD_OUT_ONE_IN = 5  # one basin in this many is left out at first, to learn how wrong the model is on new basins


class Regional(NetworkHBV):
    """Fits those networks, first without some basins, and gives parameters to basins that training did not see."""

    def setup(self, step_hours: float, config: dict) -> None:
        super().setup(step_hours, config)
        self._without_some_basins: list[Regional] = []  # in a list, so that it is no part of the model

    def _described(self, series: RecordTensors) -> BasinStats:
        assert self.attributes is not None
        return BasinStats(
            descriptors=descriptors.describe(series, self.attributes),
            cooling=descriptors.zone_cooling(series, self.zones),
        )

    def _initialise(self, described: Tensor) -> None:
        self.centre, self.gain = descriptors.scaler(described)
        count = len(self.model.names)
        last = Layer(self.folds, self.hidden, (self.zones + 1) * count + CODE, gain=0.1)
        last.bias.data[..., count:-CODE] = torch.randn(self.folds, 1, self.zones * count)  # or they stay alike
        self.static = torch.nn.ModuleList(
            [*(Layer(self.folds, size, self.hidden) for size in (len(self.gain), self.hidden)), last]
        )
        if self.varying is True:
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
        return self.with_simulated_scale(series, self._stats(series.with_stats(self._described(series))))

    def basin_holdout(self, series: RecordTensors) -> "tuple[Regional, RecordTensors] | None":
        if not self._without_some_basins or not all(ranks.collect(bool(self._held_out_basins(series).any()))):
            return None
        model, series = (
            self._without_some_basins[0],
            series.of_basins(self._held_out_basins(series).nonzero()[:, 0].tolist()),
        )
        series = replace(series, basin=torch.full_like(series.basin, -1))
        return model, series.with_stats(model.adopt(series))

    def finish_end_to_end(self, series: RecordTensors) -> BasinStats:
        return self._stats(series)

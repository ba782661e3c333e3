"""HBV with parameters that a network learns from the attributes and climate of many rivers."""

from copy import deepcopy
from dataclasses import replace

import torch
from torch import Tensor

from hydroprob import ranks
from hydroprob.data.basin_stats import BasinStats
from hydroprob.data.tensors import RecordTensors
from hydroprob.durations import YEAR
from hydroprob.forcing.base import LeadForcing
from hydroprob.hydrology import descriptors
from hydroprob.hydrology.regional_joint import FitTogether
from hydroprob.hydrology.regional_networks import CODE, NetworkHBV
from hydroprob.hydrology.regional_tasks import FitFlow
from hydroprob.method import Trainer
from hydroprob.numerics.layers import Layer
from hydroprob.postprocess.base import PostProcessor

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
        if not self.joint_epochs or self.unmet_need_of_refining(series, lead_forcing, postprocessor):
            return BasinStats()
        trainer(FitTogether(self, postprocessor.joint_network(), series, lead_forcing))
        return self._stats(series)

    def unmet_need_of_refining(
        self, series: RecordTensors, lead_forcing: LeadForcing, postprocessor: PostProcessor
    ) -> str | None:
        """What training end to end needs and does not have, if anything."""
        needs = {
            "postprocessor=auto or qrnn": bool(postprocessor.joint_network()),
            "a training period of over a year and a half": series.stats.weather.shape[1] > series.steps(1.5 * YEAR),
            "fit_on=auto": lead_forcing.kind == "observed",
            "updating=none": not self.updates,
        }
        return next((need for need, is_met in needs.items() if not is_met), None)

"""HBV with parameters that a network learns from the attributes and climate of many rivers."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace

import torch
from torch import Tensor

from hydroprob import ranks
from hydroprob.calibration.zones import cooled
from hydroprob.chain import descriptors
from hydroprob.chain.base import Outlook
from hydroprob.chain.catchment import Catchment
from hydroprob.chain.regional_joint import FitTogether
from hydroprob.chain.regional_tasks import FitFlow
from hydroprob.chain.series import Series, Sites
from hydroprob.method import Trainer
from hydroprob.options import number_between, whole_number
from hydroprob.postprocess.base import YEAR, PostProcessor
from hydroprob.postprocess.qrnn import QRNN
from hydroprob.postprocess.qrnn.inputs import through_leads
from hydroprob.postprocess.qrnn.network import Layer
from hydroprob.wavelets import ATrous

CODE = 8  # numbers by which a basin tells the weather network how it responds
MEMORY_DAYS = 64  # of the weather that drives the varying parameters
PECULIAR = 4.0  # how fast a basin's own part learns, against the networks
REHEARSED = 5  # one basin in this many is left out at first, to learn how wrong the model is on new basins


class Regional(Catchment):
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
        self.peculiar = torch.nn.Parameter(torch.empty(0))  # of each trained basin, what its attributes do not explain
        self._rehearsed: list[Regional] = []  # in a list, so that it is no part of the model

    def setup(self, step_hours: float, config: dict) -> None:
        super().setup(step_hours, config)
        self.wavelet = ATrous(round(torch.tensor(MEMORY_DAYS * 24 / step_hours).log2().item()))

    def get_extra_state(self) -> dict:
        return {"attributes": self.attributes}

    def set_extra_state(self, state: dict) -> None:
        self.attributes = state["attributes"]

    def lead_in_steps(self, step_hours: float) -> int:
        return super().lead_in_steps(step_hours) + self.wavelet.width

    def learned(self, site: Sites, basin: Tensor, noise: Tensor | float = 0.0) -> Sites:
        """`parameters` and `code` from the `descriptors` and the zones' `cooling` of the sites."""
        first, second, last = self.static
        inputs = ((site["descriptors"] - self.centre) * self.gain).clamp(-4, 4) + noise
        hidden = first(inputs.expand(self.folds, -1, -1)).tanh()
        outputs = last(hidden + second(hidden).tanh()).transpose(0, 1)  # [basin, fold, output]
        peculiar = PECULIAR * self.peculiar[:, basin].transpose(0, 1) * (basin >= 0)[:, None, None]
        count = len(self.model.names)
        shared, own, _ = (outputs + peculiar).split([count, self.zones * count, CODE], dim=2)
        unit = (shared[:, :, None] + own.unflatten(2, (self.zones, count))).sigmoid()
        parameters = cooled(self.model, self.model.from_unit(unit), site["cooling"][:, None])
        return {"parameters": parameters.flatten(1, 2)[:, None], "code": outputs[..., -CODE:].mean(1)}

    def modulated(self, site: Sites, past: Tensor, future: Tensor | None = None, issue: Tensor | None = None) -> Tensor:
        now = past if future is None else future
        if not self.varying:
            return now

        def signals(weather: Tensor) -> Tensor:
            usual = site["mean_precipitation"].view(-1, *[1] * (weather.ndim - 2))
            return torch.stack([(weather[..., 0] / usual + 1e-3).sqrt() - 0.6, weather[..., 1] / 10 - 1])

        if future is None or issue is None:
            bands = self.wavelet(signals(past))
        else:
            filters = self.wavelet.filters()
            bands = through_leads(signals(past).flatten(0, 1), signals(future).flatten(0, 1), issue, filters)
            bands = bands.unflatten(0, (2, -1))
        code = site["code"].view(len(now), *[1] * (now.ndim - 2), CODE).expand(*now.shape[:-1], -1)
        inputs = torch.cat([bands[0] * 2, bands[1] * 2, now[..., 2:] * (12 / self.model.step_hours) - 1, code], dim=-1)
        first, last = self.dynamic
        changes = last(first(inputs.flatten(0, -2)[None]).relu())[0].unflatten(0, now.shape[:-1]).tanh()
        (precipitation, temperature, pet), (wetter, warmer, drier, beta) = now.unbind(-1), changes.unbind(-1)
        return torch.stack(
            [precipitation * (wetter / 2).exp(), temperature + 3 * warmer, pet * drier.exp(), beta.exp()], -1
        )

    def _described(self, series: Series) -> Sites:
        assert self.attributes is not None
        return {
            "descriptors": descriptors.describe(series, self.attributes),
            "cooling": descriptors.zone_cooling(series, self.zones),
        }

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

    def fit(self, series: Series, trainer: Trainer) -> Sites:
        if self.attributes is None:
            self.attributes = descriptors.at_hand(series)
        series = series.with_site(self._described(series))
        if len(self.centre):  # fine-tuning, with the scalers as they are
            self._forget_basins(series)
            task = FitFlow(self, series, max(1, self.epochs // 2), self.learning_rate / 4)
            task.weight_decay = 0.05  # or it would forget the region
            trainer(task)
        else:
            self._initialise(series.site["descriptors"])
            self._forget_basins(series)
            epochs = self.epochs
            if len(ranks.gather(series.basin)) >= 2 * REHEARSED:
                trainer(FitFlow(self, series, max(1, epochs // 3), self.learning_rate, self._unrehearsed(series)))
                self._rehearsed, epochs = [deepcopy(self)], max(1, epochs - epochs // 3)
            trainer(FitFlow(self, series, epochs, self.learning_rate))
        return self._sites(series)

    def _forget_basins(self, series: Series) -> None:
        outputs = self.get_parameter("static.2.bias")
        self.peculiar = torch.nn.Parameter(
            outputs.new_zeros(self.folds, len(ranks.gather(series.basin)), outputs.shape[-1])
        )

    @staticmethod
    def _unrehearsed(series: Series) -> Tensor:
        return series.basin % REHEARSED == REHEARSED // 2

    @torch.no_grad()
    def _sites(self, series: Series) -> Sites:
        sites = {name: series.site[name] for name in ("descriptors", "cooling")} | self.learned(
            series.site, series.basin
        )
        return sites | self.usual_states(series.with_site(sites))

    @torch.no_grad()
    def adopt(self, series: Series) -> Sites:
        """With no gauge to go by, the basin's flows are scaled by the mean of its simulation."""
        sites = self._sites(series.with_site(self._described(series)))
        adopted, means = series.with_site(sites | {"scale": torch.ones_like(series.observed[:, 0])}), []
        for some in series.pieces(self.values_per_step()):
            simulated = self.run(adopted.of_basins(some)).simulated
            assert simulated is not None
            means.append(simulated[:, -series.site["weather"].shape[1] :].nanmean(1))
        return sites | {"scale": torch.cat(means).clamp(min=1e-3)}

    def rehearsal(self, series: Series) -> "tuple[Regional, Series] | None":
        if not self._rehearsed or not all(ranks.collect(bool(self._unrehearsed(series).any()))):
            return None
        model, series = self._rehearsed[0], series.of_basins(self._unrehearsed(series).nonzero()[:, 0].tolist())
        series = replace(series, basin=torch.full_like(series.basin, -1))
        return model, series.with_site(model.adopt(series))

    def refine(self, series: Series, outlook: Outlook, postprocessor: PostProcessor, trainer: Trainer) -> Sites:
        network = next((each for each in postprocessor.modules() if isinstance(each, QRNN)), None)
        long_enough = series.site["weather"].shape[1] > series.steps(1.5 * YEAR)
        if not (self.joint_epochs and network and long_enough and outlook.kind == "observed" and not self.updates):
            return {}
        trainer(FitTogether(self, network, series, outlook))
        return self._sites(series)

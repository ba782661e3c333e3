"""This module trains the network that predicts HBV's parameters from a river's climate."""

from dataclasses import replace

import torch
from torch import Tensor

from hydroprob import ranks, scores
from hydroprob.calibration.objectives import balanced_nse
from hydroprob.calibration.prior import ParameterPrior
from hydroprob.calibration.zones import zone_parameters
from hydroprob.data import summaries
from hydroprob.method import Task
from hydroprob.training.pretraining.corpus import Corpus
from hydroprob.training.pretraining.users import NO_TEMPERATURE_SHARE

RIVERS_PER_STEP = 128
WARM_UP, SCORED = 730, 730  # days
NOISE = 0.2  # on the climate, in standard deviations: it is this uncertain after a year or two


class FitPrior(Task):
    name, learning_rate, weight_decay = "HBV parameters", 0.01, 0.05

    def __init__(self, prior: ParameterPrior, corpus: Corpus, epochs: int, steps_per_epoch: int) -> None:
        super().__init__()
        self.prior, self.corpus = prior, corpus
        self.epochs, self.patience, self.steps_per_epoch = epochs, epochs, steps_per_epoch
        self.without_temperature = corpus.without_temperature(corpus.series.basin, corpus.forcing)
        series = replace(corpus.series, forcing=self.without_temperature)
        self.climate_without_temperature = summaries.of_weather(series).climate

    def loss(self, generator: torch.Generator) -> Tensor:
        corpus = self.corpus
        basin = corpus.draw_basins(RIVERS_PER_STEP // ranks.count(), generator)
        days = corpus.days_before(corpus.draw_gauged_days(basin, generator), WARM_UP + SCORED)
        climate, observed = corpus.series.stats.climate[basin], corpus.observed[basin[:, None], days[:, WARM_UP:]]
        forcing = corpus.forcing[basin[:, None], days]
        # Some rivers come without their temperature.
        is_unmeasured = torch.rand(len(basin), generator=generator).to(climate) < NO_TEMPERATURE_SHARE
        climate = torch.where(is_unmeasured[:, None], self.climate_without_temperature[basin], climate)
        forcing = torch.where(is_unmeasured[:, None, None], self.without_temperature[basin[:, None], days], forcing)
        unit = self.prior(climate, NOISE * torch.randn(climate.shape, generator=generator).to(climate))
        parameters = zone_parameters(corpus.model, unit)
        flow = corpus.model.mean_flow(forcing[:, None], parameters)[:, None, WARM_UP:]
        usable = (observed - observed.nanmean(1, keepdim=True)).square().nanmean(1) > 1e-6
        # The logarithm keeps the few rivers that no parameters can fit from dominating the training.
        return (2 - balanced_nse(observed[usable], flow[usable])).log().sum() / RIVERS_PER_STEP

    def validate(self) -> dict[str, Tensor]:
        corpus, basins = self.corpus, self.corpus.held_out
        parameters = zone_parameters(corpus.model, self.prior(corpus.series.stats.climate[basins]))
        flow = corpus.model.mean_flow(corpus.forcing[basins, None], parameters)
        nse = ranks.gather(scores.nse(corpus.observed[basins], flow))
        return {"loss": (2 - nse).log().nanmean(), "median_nse": nse.nanmedian()}

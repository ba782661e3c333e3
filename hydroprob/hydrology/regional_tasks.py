"""Training the regional HBV on the flow.

Each step takes one window of time from every basin. A window starts from the state that a run over the whole record
had there when the epoch began.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from hydroprob import ranks, scores
from hydroprob.data.basin_stats import BasinStats
from hydroprob.data.tensors import RecordTensors
from hydroprob.durations import YEAR
from hydroprob.hydrology.hbv import with_warm_up
from hydroprob.hydrology.regional_networks import NetworkHBV
from hydroprob.method import Task

ALONE = 0.4  # the weight of the groups' own fits; the rest is on that of their mean
MEMORY = 0.9  # the share of an error that a forecast can carry over to the next day
STARTS = 64  # places at which a window may start
NOISE = 0.15  # on a new basin's descriptors, in standard deviations: keeps similar basins' parameters similar


class TrainingWindow(NamedTuple):
    stats: BasinStats  # with the parameters
    steps: Tensor  # [basin, time]
    weather: Tensor
    forcing: Tensor  # as HBV takes it
    state: Tensor


class OnWindows(Task):
    new_share = 0.25  # of the basins in a step do without their own part, so that the networks can serve new ones

    def __init__(self, hydrology: NetworkHBV, series: RecordTensors, length: int, lead_in: int) -> None:
        """Windows have `length` steps, and start up to `lead_in` steps before the training period."""
        super().__init__()
        self.hydrology, self.series, self.basins = hydrology, series, len(ranks.gather(series.basin))
        self.forcing, observed = with_warm_up(series)
        self.scale = series.stats.scale[:, None] * (series.step_hours / 24)
        self.observed, steps = observed / self.scale, observed.shape[1]
        self.first = steps - series.stats.weather.shape[1]  # of the training period
        earliest = max(1, self.first - lead_in)
        self.length = min(length, steps - earliest)
        self.starts = torch.linspace(earliest, steps - self.length, STARTS).long().to(observed.device)
        self.left_out = hydrology.left_out(series, steps)
        self.spreads = [
            (x - x.nanmean(1, keepdim=True)).square().nanmean(1)[:, None, None]
            for x in (self.observed, (self.observed + 0.01).sqrt())
        ]
        self.states: Tensor | None = None

    @torch.no_grad()
    def whole_run(self) -> Tensor:
        """Scaled flow [basin, fold, time] over all steps. It also renews the states from which the windows start."""
        hydrology, stats, flows, states = self.hydrology, self.series.stats, [], []
        stats = stats | hydrology.learned(stats, self.series.basin)
        for some in self.series.pieces(hydrology.values_per_step()):
            part = stats.of_basins(some)
            forcing = hydrology.modulated(part, self.forcing[some])[:, None]
            simulation = hydrology.model.simulate(forcing, part["parameters"][:, 0])
            flows.append(self.by_fold(simulation.flow))
            states.append(simulation.state_after(self.starts - 1).transpose(1, 2))
        self.states = torch.cat(states)
        return torch.cat(flows) / self.scale[..., None]

    def by_fold(self, flow: Tensor) -> Tensor:
        """The mean of each group's zones. Time comes first in memory."""
        return flow.movedim(2, 0).unflatten(2, (self.hydrology.folds, -1)).mean(3).movedim(0, 2)

    def draw(self, generator: torch.Generator, together: bool) -> TrainingWindow:
        """A window of each basin, all at the same time if `together`."""
        if self.states is None:
            self.whole_run()
        assert self.states is not None
        hydrology, stats, own, device = self.hydrology, self.series.stats, self.series.basin, self.forcing.device
        noise = NOISE * torch.randn(self.basins, stats.descriptors.shape[1], generator=generator).to(device)[own]
        start = torch.randint(STARTS, (1 if together else self.basins,), generator=generator).to(device)
        start, rows = start.expand(self.basins)[own], torch.arange(len(own), device=device)
        as_new = torch.rand(self.basins, generator=generator).to(device)[own] < self.new_share
        stats = stats | hydrology.learned(stats, own.masked_fill(as_new, -1), noise * as_new[:, None])
        before = hydrology.wavelet.width
        steps = (self.starts[start, None] + torch.arange(-before, self.length, device=device)).clamp(min=0)
        weather = self.forcing[rows[:, None], steps]
        forcing = hydrology.modulated(stats, weather)[:, None, before:]
        return TrainingWindow(stats, steps[:, before:], weather[:, before:], forcing, self.states[rows, start])

    def misfit(self, flow: Tensor, observed: Tensor, counted: Tensor) -> Tensor:
        """[basin, fold, time]: the terms of one minus the mean of the NSE of flow and of its square root."""
        counted, observed = counted & ~observed.isnan()[:, None], observed.nan_to_num()[:, None]
        errors = (flow - observed, (flow + 0.01).sqrt() - (observed + 0.01).sqrt())
        return (errors[0].square() / self.spreads[0] + errors[1].square() / self.spreads[1]) * counted / 2

    def innovation_error(self, flow: Tensor, observed: Tensor, counted: Tensor) -> Tensor:
        """[basin, fold, time]: the size of that part of each error which the error before does not foretell.

        It is what a post-processor cannot mend, so it counts for a forecast more than a lasting bias does.
        """
        counted, root = counted & ~observed.isnan()[:, None], (observed.nan_to_num()[:, None] + 0.01).sqrt()
        error, memory = (flow + 0.01).sqrt() - root, MEMORY ** (self.series.step_hours / 24)
        new = (error[..., 1:] - memory * error[..., :-1]) * (root[..., 1:] + 0.5)
        return (new.square() + 1e-4).sqrt() * (counted[..., 1:] & counted[..., :-1])

    def flow_loss(self, flow: Tensor, observed: Tensor, steps: Tensor) -> Tensor:
        """Of each group's `flow` alone, and of the mean of those that may see a step, summed over basins.

        The logarithm keeps the few rivers that no parameters can fit from leading the training.
        """
        flow, fitted = flow / self.scale[..., None], ~self.left_out[:, steps].transpose(0, 1)
        mean = (flow * fitted).sum(1, keepdim=True) / fitted.sum(1, keepdim=True)
        misfit, innovation_error = (
            ALONE * terms(flow, observed, fitted).mean((1, 2))
            + (1 - ALONE) * terms(mean, observed, fitted.any(1, keepdim=True)).mean((1, 2))
            for terms in (self.misfit, self.innovation_error)
        )
        return (misfit.log1p() + (innovation_error + 0.005).log()).sum()


class FitFlow(OnWindows):
    """Each fold's own group validates on it; or with `unseen`, those basins are left out and validate."""

    name, weight_decay, patience = "regional HBV", 2.0, 6  # a strong decay is best on new years

    def __init__(
        self,
        hydrology: NetworkHBV,
        series: RecordTensors,
        epochs: int,
        learning_rate: float,
        unseen: Tensor | None = None,
    ) -> None:
        length = series.steps(2 * YEAR if series.step_hours > 6 else YEAR / 4)
        super().__init__(hydrology, series, length, length // 2)
        self.epochs, self.steps_per_epoch, self.learning_rate = epochs, hydrology.steps_per_epoch, learning_rate
        self.fitted, self.validating = self.observed, self.left_out | (hydrology.folds == 1)
        if unseen is not None:
            self.name, self.new_share, self.validating = "basin holdout", 1.0, unseen[:, None, None]
            self.fitted = self.observed.masked_fill(unseen[:, None], torch.nan)

    def loss(self, generator: torch.Generator) -> Tensor:
        stats, steps, _, forcing, state = self.draw(generator, together=False)
        parameters, state = (x.unflatten(1, (self.hydrology.folds, -1)) for x in (stats.parameters[:, 0], state))
        flow = self.hydrology.model.mean_flow(forcing[:, None], parameters, state)
        return self.flow_loss(flow, self.fitted.gather(1, steps), steps) / self.basins

    def validate(self) -> dict[str, Tensor]:
        flow = self.whole_run()
        count = (self.validating & ~self.observed.isnan()[:, None]).expand_as(flow).sum((1, 2))
        losses = ranks.gather(self.misfit(flow, self.observed, self.validating).sum((1, 2)) / count)
        nse = ranks.gather(scores.nse(self.observed, flow.mean(1)))
        return {"loss": losses.log1p().nanmean(), "median_nse": nse.nanmedian()}

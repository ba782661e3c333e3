"""This module trains the regional HBV on observed flow.

Each step takes one window of time from every basin. A window starts from the state that a run over the whole record
had there when the epoch began.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from hydroprob import ranks, scores
from hydroprob.data.basin_stats import BasinStats
from hydroprob.data.tensors import RecordTensors
from hydroprob.hydrology.inputs import HBVInputs
from hydroprob.hydrology.regional_networks import NetworkHBV
from hydroprob.hydrology.weather_driven import with_warm_up
from hydroprob.method import HeldOutSample, Task
from hydroprob.numerics.draws import Draws

ALONE = 0.4  # the weight of the groups' own fits; the rest is on that of their mean
MEMORY = 0.9  # the share of an error that a forecast can carry over to the next day
STARTS = 64  # places at which a window may start


class TrainingWindow(NamedTuple):
    stats: BasinStats  # with the parameters
    steps: Tensor  # [basin, time]
    inputs: HBVInputs
    state: Tensor


class OnWindows(Task):
    """In each step the share `new_share` of the basins do without their own offsets, and have noise on their
    attributes. So the networks learn to serve new basins, and to give similar basins similar parameters.
    """

    def __init__(self, hydrology: NetworkHBV, series: RecordTensors, length: int, lead_in: int) -> None:
        """Windows have `length` steps, and start up to `lead_in` steps before the training period."""
        super().__init__()
        self.hydrology, self.series, self.basins = hydrology, series, len(ranks.gather(series.basin))
        self.new_share = hydrology.new_basin_share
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
        step = torch.arange(1 - steps, 1, device=observed.device)
        self.days = series.days[-1] + step.double() * (series.step_hours / 24)

    @torch.no_grad()
    def whole_run(self) -> Tensor:
        """Scaled flow [basin, fold, time] over all steps. It also renews the states from which the windows start."""
        hydrology, stats, flows, states = self.hydrology, self.series.stats, [], []
        stats = stats | hydrology.learned(stats, self.series.basin)
        for some in self.series.pieces(hydrology.values_per_step()):
            part = stats.of_basins(some)
            inputs = hydrology.model_inputs(part, self.forcing[some])
            simulation = inputs.simulate(hydrology.model, part.parameters[:, 0])
            flows.append(self.by_fold(simulation.flow))
            state = [simulation.state_after(self.starts - 1).transpose(1, 2)]
            state += [inputs.memory_after(self.starts - 1)] if inputs.memory_after else []
            states.append(torch.cat(state, dim=-1))
        self.states = torch.cat(states)
        return torch.cat(flows) / self.scale[..., None]

    def by_fold(self, flow: Tensor) -> Tensor:
        """The mean of each group's zones. Time comes first in memory."""
        return flow.movedim(2, 0).unflatten(2, (self.hydrology.folds, -1)).mean(3).movedim(0, 2)

    def draw(self, generator: torch.Generator) -> TrainingWindow:
        """A window of each basin."""
        if self.states is None:
            self.whole_run()
        assert self.states is not None
        hydrology, stats, own, device = self.hydrology, self.series.stats, self.series.basin, self.forcing.device
        draws = Draws(generator, device)
        noise = hydrology.attribute_noise * draws.normal(self.basins, stats.descriptors.shape[1])[own]
        start = draws.whole_numbers(STARTS, self.basins)[own]
        rows = torch.arange(len(own), device=device)
        as_new = draws.uniform(self.basins)[own] < self.new_share
        stats = stats | hydrology.learned(stats, own.masked_fill(as_new, -1), noise * as_new[:, None])
        before = hydrology.wavelet.width
        steps = (self.starts[start, None] + torch.arange(-before, self.length, device=device)).clamp(min=0)
        weather = self.forcing[rows[:, None], steps]
        state, memory = self.states[rows, start].split([hydrology.model.state_size, hydrology.memory_size], dim=-1)
        inputs = hydrology.model_inputs(stats, weather, before, memory)
        return TrainingWindow(stats, steps[:, before:], inputs, state)

    def misfit(self, flow: Tensor, observed: Tensor, counted: Tensor) -> Tensor:
        """[basin, fold, time]: the terms of one minus the mean of the NSE of flow and of its square root."""
        counted, observed = counted & ~observed.isnan()[:, None], observed.nan_to_num()[:, None]
        errors = (flow - observed, (flow + 0.01).sqrt() - (observed + 0.01).sqrt())
        return (errors[0].square() / self.spreads[0] + errors[1].square() / self.spreads[1]) * counted / 2

    def innovation_error(self, flow: Tensor, observed: Tensor, counted: Tensor) -> Tensor:
        """[basin, fold, time]: the size of that part of each error which the error before does not predict.

        A post-processor cannot correct it, so it matters more to a forecast than a lasting bias does.
        """
        counted, root = counted & ~observed.isnan()[:, None], (observed.nan_to_num()[:, None] + 0.01).sqrt()
        error, memory = (flow + 0.01).sqrt() - root, MEMORY ** (self.series.step_hours / 24)
        new = (error[..., 1:] - memory * error[..., :-1]) * (root[..., 1:] + 0.5)
        return (new.square() + 1e-4).sqrt() * (counted[..., 1:] & counted[..., :-1])

    def flow_loss(self, flow: Tensor, observed: Tensor, steps: Tensor) -> Tensor:
        """Of each group's `flow` alone, and of the mean of those that may see a step, summed over basins.

        The logarithm keeps the few rivers that no parameters can fit from dominating the training.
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

    name = "regional HBV"

    def __init__(
        self,
        hydrology: NetworkHBV,
        series: RecordTensors,
        epochs: int,
        learning_rate: float,
        unseen: Tensor | None = None,
    ) -> None:
        length = series.steps(hydrology.window_days / (1 if series.step_hours > 6 else 8))
        super().__init__(hydrology, series, length, length // 2)
        self.epochs, self.steps_per_epoch, self.learning_rate = epochs, hydrology.steps_per_epoch, learning_rate
        self.weight_decay, self.patience = hydrology.weight_decay, hydrology.patience
        self.fitted, self.validating = self.observed, self.left_out | (hydrology.folds == 1)
        if unseen is not None:
            self.name, self.new_share, self.validating = "basin holdout", 1.0, unseen[:, None, None]
            self.fitted = self.observed.masked_fill(unseen[:, None], torch.nan)

    def loss(self, generator: torch.Generator) -> Tensor:
        stats, steps, inputs, state = self.draw(generator)
        groups = (self.hydrology.folds, -1)
        parameters, state = (each.unflatten(1, groups) for each in (stats.parameters[:, 0], state))
        varying = {name: values.unflatten(1, groups) for name, values in inputs.varying.items()}
        flow = self.hydrology.model.mean_flow(inputs.forcing[:, None], parameters, state, varying)
        return self.flow_loss(flow, self.fitted.gather(1, steps), steps) / self.basins

    def validate(self) -> dict[str, Tensor]:
        flow = self.whole_run()
        count = (self.validating & ~self.observed.isnan()[:, None]).expand_as(flow).sum((1, 2))
        losses = ranks.gather(self.misfit(flow, self.observed, self.validating).sum((1, 2)) / count)
        shares = self.validating.expand_as(flow).to(flow.dtype)
        held_out = (flow * shares).sum(1) / shares.sum(1)
        observed = self.observed.where(held_out.isfinite(), torch.nan)
        self.sample = HeldOutSample.of_simulation(self.days, observed, held_out, "multiples of the mean")
        return {
            "loss": losses.log1p().nanmean(),
            "median_nse/held_out": ranks.gather(scores.nse(observed, held_out)).nanmedian(),
            "median_nse/training": ranks.gather(scores.nse(self.fitted, flow.mean(1))).nanmedian(),
        }

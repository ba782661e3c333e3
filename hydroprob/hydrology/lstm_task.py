"""This module trains the baseline LSTM on windows of the record.

A window starts from the state that a run over the whole record had there when the epoch began. So it needs no warm-up,
and the LSTM learns to run on for years.
"""

from typing import Any

import torch
from torch import Tensor

from hydroprob import scores
from hydroprob.data.tensors import RecordTensors
from hydroprob.durations import YEAR
from hydroprob.hydrology.weather_driven import with_warm_up
from hydroprob.method import HeldOutSample, Task
from hydroprob.numerics.draws import Draws
from hydroprob.numerics.lstm import run_from

STARTS_PER_WINDOW = 6  # Windows may start at so many places within the length of one.
LEAST_DEVIATION = 0.1  # In mm/d. It is added to each basin's deviation, so that no steady river dominates.
NOISE = 0.3  # on the descriptors, in standard deviations: keeps similar basins' flows similar
STEPS = 25  # of an epoch, for nine years of one daily river


class FitLSTM(Task):
    """The loss is each basin's mean squared error divided by its variance (Kratzert et al. 2019)."""

    name = "LSTM"

    def __init__(self, model: Any, series: RecordTensors) -> None:
        """`model` is the hydrology `LSTM`."""
        super().__init__()
        self.model, self.described = model, series.stats.descriptors
        self.weather, observed = with_warm_up(series)
        self.observed, steps = observed * model.steps_per_day, observed.shape[1]
        step = torch.arange(1 - steps, 1, device=observed.device)
        self.days = series.days[-1] + step.double() / model.steps_per_day
        self.is_held_out = self.days >= model.held_out_from
        self.fitted = self.observed.masked_fill(self.is_held_out, torch.nan)
        variance = (self.observed - self.observed.nanmean(1, keepdim=True)).square().nanmean(1)
        self.weight = (variance.sqrt() + LEAST_DEVIATION) ** -2

        self.length = min(model.sequence_length, steps // 2)
        self.stride = max(1, self.length // STARTS_PER_WINDOW)
        has_flow = self.fitted.isfinite().unfold(1, self.length, self.stride).any(2)
        self.windows, self.starts = has_flow.nonzero(), has_flow.shape[1]  # each a basin and a start
        self.states: Tensor | None = None

        size = int(self.fitted.isfinite().sum()) / (9 * YEAR)
        self.steps_per_epoch = model.steps_per_epoch or max(5, round(STEPS * size**0.4))
        self.epochs, self.patience = model.epochs, model.patience
        self.learning_rate, self.weight_decay = model.learning_rate, model.weight_decay

    def optimiser(self) -> torch.optim.Optimizer:
        # Muon, which trains our other networks, fits these years as well but new years worse.
        return torch.optim.AdamW(self.parameters(), self.learning_rate, weight_decay=self.weight_decay)

    @torch.no_grad()
    def whole_run(self) -> Tensor:
        """The flow [basin, time] in mm/d. It also renews the states from which the windows start."""
        states, flows = [self.weather.new_zeros(len(self.weather), 2 * self.model.hidden)], []
        for weather in self.weather.split(self.stride, dim=1):
            start = tuple(each.contiguous() for each in states[-1][None].chunk(2, dim=-1))
            outputs, state = self.model.lstm(self.model.inputs(self.described, weather), start)
            states.append(torch.cat(state, dim=-1)[0].float())
            flows.append(self.model.flow(outputs.float()))
        self.states = torch.stack(states[: self.starts], dim=1)
        return torch.cat(flows, dim=1)

    def loss(self, generator: torch.Generator) -> Tensor:
        if self.states is None:
            self.whole_run()
        assert self.states is not None
        model, draws = self.model, Draws(generator, self.weather.device)
        basin, start = self.windows[draws.whole_numbers(len(self.windows), model.batch)].unbind(1)
        window = basin[:, None], start[:, None] * self.stride + torch.arange(self.length, device=basin.device)
        noise = NOISE * draws.normal(model.batch, self.described.shape[1]) * (model.gain > 0)
        inputs = model.inputs(self.described[basin], self.weather[window], noise)
        outputs = run_from(model.lstm, inputs, self.states[basin, start])
        is_kept = draws.uniform(*outputs.shape) >= model.dropout
        flow, observed = model.flow(outputs * is_kept / (1 - model.dropout)), self.fitted[window]
        errors = (flow - observed.nan_to_num()).square() * observed.isfinite()
        return (errors.mean(1) * self.weight[basin]).mean()

    def validate(self) -> dict[str, Tensor]:
        flow = self.whole_run()
        observed = self.observed.where(self.is_held_out, torch.nan)
        self.sample = HeldOutSample.of_simulation(self.days, observed, flow)
        losses = (flow - observed).square().nanmean(1) * self.weight
        return {"loss": losses.nanmean(), "median_nse/held_out": scores.nse(observed, flow).nanmedian()}

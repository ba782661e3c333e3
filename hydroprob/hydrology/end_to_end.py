"""This module trains end to end: the network's gradients pass through its wavelets and HBV to the hydrology.

Each step runs the hydrology over one window of some basins, by the same calls as a forecast does. A network takes part
if it has `begin_end_to_end(cases)`, and `end_to_end_losses(cases)`, which gives each case's loss and its quantiles.
"""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from hydroprob import ranks
from hydroprob.data.basin_stats import BasinStats
from hydroprob.data.tensors import RecordTensors
from hydroprob.durations import YEAR
from hydroprob.forcing.base import LeadForcing
from hydroprob.hydrology.base import Hydrology
from hydroprob.method import HeldOutSample, Task, Trainer
from hydroprob.nn.losses import case_weights
from hydroprob.postprocess.base import LEVELS, Cases, PostProcessor
from hydroprob.postprocess.qrnn.task import by_lead

BASINS_PER_STEP, CASES_PER_STEP = 12, 2400
WINDOW_DAYS = 90  # over which a step's issue times are spread
HELD_OUT_ONE_IN = 6  # One window in this many is left out of this fit, to validate it.
MOST_VALIDATED = 4  # windows
FLOW_WEIGHT = 0.1  # The hydrology's own fit stays in the loss, so that it remains a model of the river.


def unmet_need(
    hydrology: Hydrology, series: RecordTensors, lead_forcing: LeadForcing, postprocessor: PostProcessor
) -> str | None:
    """What training end to end needs and does not have, if anything."""
    needs = {
        "postprocessor=auto, network or qrnn": postprocessor.joint_network() is not None,
        "a training period of over a year and a half": series.stats.weather.shape[1] > series.steps(1.5 * YEAR),
        "fit_on=auto": lead_forcing.kind == "observed",
        "updating=none": not getattr(hydrology, "updates", False),
        "hydrology.members=1": hydrology.members == 1,
    }
    return next((need for need, is_met in needs.items() if not is_met), None)


def train(
    hydrology: Hydrology, series: RecordTensors, lead_forcing: LeadForcing, postprocessor: PostProcessor,
    trainer: Trainer,
) -> BasinStats:  # fmt: skip
    """Train on the fitted hydrology and network together, if that is asked for. Returns the stats that changed."""
    if not hydrology.joint_epochs or unmet_need(hydrology, series, lead_forcing, postprocessor):
        return BasinStats()
    hydrology.begin_end_to_end(series)
    trainer(FitEndToEnd(hydrology, postprocessor.joint_network(), series, lead_forcing))
    return hydrology.finish_end_to_end(series)


class FitEndToEnd(Task):
    """The validation's days are left out of this fit, though the fits before it have seen them."""

    name, patience = "whole chain", 3

    def __init__(self, hydrology: Hydrology, network: Any, series: RecordTensors, lead_forcing: LeadForcing) -> None:
        super().__init__()
        self.hydrology, self.network, self.series, self.leads = hydrology, network, series, len(lead_forcing.lead)
        self.epochs, self.steps_per_epoch = hydrology.joint_epochs, hydrology.joint_steps_per_epoch
        self.learning_rate = hydrology.joint_learning_rate
        self.lead_in = series.steps(YEAR) + network.history_steps(series.step_hours) // 2
        self.basins, self.first_basin = len(ranks.gather(series.basin)), int(series.basin[0])
        self.batch = min(self.basins, max(BASINS_PER_STEP, 2 * ranks.count()))

        first_leads = replace(lead_forcing, lead=lead_forcing.lead[:1])
        has_flow = ranks.total(hydrology.observations(series, first_leads).isfinite().sum((0, 2))) > 0
        issues = lead_forcing.issue[has_flow].cpu()
        windows = issues.tensor_split(max(2, len(issues) // series.steps(WINDOW_DAYS)))
        is_held_out = [(len(windows) - 1 - at) % HELD_OUT_ONE_IN == 0 for at in range(len(windows))]
        self.fitted_windows = [window for window, left_out in zip(windows, is_held_out, strict=True) if not left_out]
        # The first leads of a held-out window are targets of the window before it.
        self.held_out = [
            window[min(self.leads, len(window) // 2) :]
            for window, left_out in zip(windows, is_held_out, strict=True)
            if left_out
        ][-MOST_VALIDATED:]

        flow = series.observed / series.stats.scale[:, None]
        self.variance = (flow - flow.nanmean(1, keepdim=True)).square().nanmean(1)
        with torch.no_grad():
            self.errors = torch.cat(
                [self._errors(series.of_basins(each)) for each in series.pieces(hydrology.values_per_step())]
            )
            network.begin_end_to_end(self._cases([0], self.fitted_windows[0][:1]))

    def _errors(self, series: RecordTensors) -> Tensor:
        """Return the simulation's mean error [basin, lead or ungauged], after a correction by the last known error."""
        simulated = self.hydrology.run(series).simulated
        assert simulated is not None
        error = (series.observed - simulated) / series.stats.scale[:, None]
        ungauged = error.abs().nanmean(1)
        by_lead = [
            (error[:, lead:] - error[:, :-lead]).abs().nanmean(1).fmin(ungauged) for lead in range(1, self.leads + 1)
        ]
        return torch.stack([*by_lead, ungauged], dim=1).nan_to_num(1)

    def _cases(self, rows: list[int], issue: Tensor) -> Cases:
        """With gradients. `issue` is on the host."""
        first = max(0, int(issue[0]) - self.lead_in)
        series = self.series.during(slice(first, int(issue[-1]) + self.leads + 1)).of_basins(rows)
        series = series.with_stats(self.hydrology.learned(series.stats, series.basin))
        lead_forcing = self.hydrology.lead_forcing(series, "observed", slice(None), self.leads)
        lead_forcing = lead_forcing.select(issue - first)
        cases = self.hydrology.cases(self.hydrology.run(series), lead_forcing)
        target = self.hydrology.observations(series, lead_forcing) / series.stats.scale[:, None, None]
        return replace(cases, target=target.masked_fill(cases.raw[..., 0].isnan(), torch.nan))

    def _rows(self, shift: float) -> list[int]:
        """Choose basins at even intervals, and return the rows of those that this process has."""
        chosen = (int((at + shift) * self.basins / self.batch) - self.first_basin for at in range(self.batch))
        return [row for row in chosen if 0 <= row < len(self.series.ids)]

    def _losses(self, rows: list[int], cases: Cases) -> tuple[Tensor, Tensor]:
        """Each case's weighted loss, and its quantiles."""
        losses, quantiles = self.network.end_to_end_losses(cases)
        is_gauged, raw = cases.observed[:, cases.issue].isfinite(), cases.raw[..., 0].detach().nan_to_num()
        return losses * case_weights(self.errors[rows], is_gauged, raw, cases.lead * (cases.step_hours / 24)), quantiles

    def _some(self, window: Tensor, generator: torch.Generator) -> Tensor:
        """Issue times of a window. They have one hour of the day, so that the recurrent layers run once or twice."""
        per_day = max(1, self.series.steps(1))
        window = window[window % per_day == window[torch.randint(len(window), (), generator=generator)] % per_day]
        count = max(4, CASES_PER_STEP // (self.batch * self.leads))
        return window[torch.randperm(len(window), generator=generator)[:count].sort().values]

    def loss(self, generator: torch.Generator) -> Tensor:
        window = self.fitted_windows[int(torch.randint(len(self.fitted_windows), (), generator=generator))]
        rows = self._rows(float(torch.rand((), generator=generator)))
        cases = self._cases(rows, self._some(window, generator))
        assert cases.simulated is not None
        recent = slice(-self.series.steps(WINDOW_DAYS), None)
        misfit = (cases.simulated - cases.observed)[:, recent].nan_to_num().square().mean(1) / self.variance[rows]
        return (self._losses(rows, cases)[0].mean((1, 2)) + FLOW_WEIGHT * misfit.log1p()).sum() / self.batch

    def validate(self) -> dict[str, Tensor]:
        rows, generator, parts = self._rows(0.5), torch.Generator().manual_seed(0), []
        for window in self.held_out:
            cases = self._cases(rows, self._some(window, generator))
            assert cases.target is not None
            parts.append((*self._losses(rows, cases), cases.target, cases.valid_days[None]))
        losses, quantiles, target, days = (torch.cat(each, dim=1) for each in zip(*parts, strict=True))
        self.sample = HeldOutSample(days[0, :, 0], target[..., 0], quantiles[:, :, 0], LEVELS, "multiples of the mean")
        lead = torch.arange(self.leads, device=target.device).expand_as(target)
        return by_lead(losses, target, quantiles, quantiles.new_tensor(LEVELS), lead, cases.lead)

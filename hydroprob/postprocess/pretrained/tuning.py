"""This module trains or fine-tunes the wavelet quantile network on a user's rivers."""

import math
from typing import Any, NamedTuple

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor, nn

from hydroprob import ranks
from hydroprob.method import HeldOutSample, Method, Task
from hydroprob.nn import LEVELS, WaveletQuantileNetwork
from hydroprob.nn.losses import typical_errors
from hydroprob.nn.network import Context
from hydroprob.nn.parts import Loss
from hydroprob.nn.recurrent.features import LONGEST_LEAD
from hydroprob.numerics.constants import constant
from hydroprob.numerics.muon import Muon
from hydroprob.postprocess.base import Cases
from hydroprob.postprocess.pretrained.faults import Faults
from hydroprob.postprocess.pretrained.windows import (
    MOST_LEADS,
    Windows,
    first_lead_losses,
    issue_days,
    lead_in_days,
    window_losses,
)
from hydroprob.postprocess.qrnn.task import by_lead

CASES_PER_WINDOW = 200  # Issue times times leads. Daily windows also give the first lead of every day.
OFFSET_GAIN = 8.0  # A basin's own offsets learn this many times as fast as the network.
NEW_BASIN_SHARE, MANY_BASINS = 0.05, 10  # From 10 basins on, this share of the windows count as a new basin.


class TunedNetwork(Method):
    """The network, with the signatures of the basins that it was trained on, and offsets of their own."""

    signatures: Tensor

    def __init__(self, keys: dict[str, Any]) -> None:
        super().__init__()
        self.network = WaveletQuantileNetwork(**keys).eval()
        self.declare("signatures")
        self.offsets = nn.Parameter(torch.empty(0))

    def serve(self, signatures: Float[Tensor, "basin signature"]) -> None:
        """Take on these basins. A last row of zeros stands for any new one."""
        self.signatures = nn.functional.pad(signatures, (0, 0, 0, 1))
        self.offsets = nn.Parameter(signatures.new_zeros(len(signatures) + 1, sum(self.network.offset_sizes)))

    def train_layers_for(self, cases: Cases) -> None:
        """Freeze the recurrent layers if the cases have no run of HBV for them to read."""
        for name, parameter in self.network.named_parameters():
            parameter.requires_grad_(cases.past is not None or not name.startswith(("recurrent.", "from_recurrent.")))

    def read_past(self, cases: Cases, basin: Int[Tensor, " basin"], issue_days: Tensor | None = None) -> Context:
        """The context of cases of the basins at the positions `basin`, where -1 is a new one."""
        offsets = OFFSET_GAIN * self.offsets[basin] * (basin >= 0)[:, None]
        return self.network.read_past(cases, self.signatures[basin], offsets, issue_days=issue_days)


class _Targets(NamedTuple):
    """The flow that windows may have as their truth, and where it is known."""

    flow: Float[Tensor, "basin time"]
    steps: Int[Tensor, "basin time"]  # first those with flow
    known: Int[Tensor, " basin"]  # of those

    @classmethod
    def of(cls, flow: Tensor) -> "_Targets":
        is_known = ~flow.isnan()
        return cls(flow, is_known.to(torch.uint8).argsort(dim=1, descending=True, stable=True), is_known.sum(1))


class _Forecasts(NamedTuple):
    """One batch of forecasts."""

    loss: Tensor
    roots: Float[Tensor, "window issue lead level"]
    target: Float[Tensor, "window issue lead"]
    lead: Float[Tensor, " lead"]
    sample: HeldOutSample | None


class FineTune(Task):
    """Each step takes windows from basins at even intervals, the same however the basins are shared among processes."""

    def __init__(
        self, model: TunedNetwork, cases: Cases, targets: Float[Tensor, "basin time"],
        is_fitted: Bool[Tensor, " time"], loss: Loss, settings: Any, name: str,
    ) -> None:  # fmt: skip
        """It learns from the `targets` at the steps `is_fitted`, and is validated on the others.

        `settings` are a `Training` with all defaults filled in.
        """
        super().__init__()
        self.model, self.cases, self.name = model, cases, name
        self._loss = [loss]  # In a list, so that a loss that is a module is not trained.
        self.batch, self.optimizer_name = max(settings.batch, 2 * ranks.count()), settings.optimizer
        self.epochs, self.steps_per_epoch, self.patience = settings.epochs, settings.steps_per_epoch, settings.patience
        self.learning_rate, self.weight_decay = settings.learning_rate, settings.weight_decay
        self.basins = len(ranks.gather(cases.basin))
        self.leads = min(math.ceil(cases.lead[-1]), LONGEST_LEAD * cases.steps_per_day)
        simulated = torch.ones_like(targets) if cases.simulated is None else cases.simulated
        targets = targets + 0 * simulated
        # The typical errors are found at a few leads, and each other lead takes the next of those.
        self.error_leads = sorted({min(self.leads, round(1.4**power)) for power in range(30)})
        self.errors = typical_errors(simulated, targets, self.error_leads)
        self.fitted, self.held_out = (_Targets.of(targets.where(each, torch.nan)) for each in (is_fitted, ~is_fitted))
        self.has_held_out = bool(ranks.total(self.held_out.known.sum()))
        model.train_layers_for(cases)

    def optimiser(self) -> torch.optim.Optimizer:
        if self.optimizer_name == "adamw":
            return super().optimiser()
        learned = [(name, each) for name, each in self.named_parameters() if each.requires_grad]
        return Muon([(learned, self.learning_rate, self.weight_decay)])

    def validate(self) -> dict[str, Tensor]:
        """On fixed windows of the days that it does not learn from."""
        if not self.has_held_out:
            return {}
        found = self._forecast(torch.Generator().manual_seed(0), self.held_out, has_faults=False)
        target, flow, levels = found.target, found.roots.relu().square(), self.model.network.levels
        position = torch.arange(len(found.lead), device=target.device).expand_as(target)
        scores = by_lead(0 * target.nan_to_num(), target, flow, levels, position, found.lead)
        self.sample = found.sample
        return scores | {"loss": ranks.total(found.loss)}

    def loss(self, generator: torch.Generator) -> Tensor:
        return self._forecast(generator, self.fitted, has_faults=True).loss

    def _forecast(self, generator: torch.Generator, targets: _Targets, has_faults: bool) -> _Forecasts:
        faults, per_day, network = Faults(generator, self.errors.device), self.cases.steps_per_day, self.model.network
        windows, row, basin, first_days = self._draw(faults, targets, has_faults)
        every_day = windows.first_issue + per_day * torch.arange(issue_days(per_day), device=row.device)
        first_leads = windows.cases(every_day, 1, self.leads)
        days = first_days[:, None] + every_day * (windows.step_hours / 24)
        context = self.model.read_past(first_leads, basin, days)

        takes_all_leads = per_day == 1 or not network.reads_leads_alone
        chosen = faults.some_leads(self.leads if takes_all_leads else MOST_LEADS, self.leads)
        some = faults.some(max(4, CASES_PER_WINDOW * min(per_day, 2) // len(chosen)), len(every_day))
        columns = torch.searchsorted(constant(self.error_leads, chosen), chosen + 1)
        errors = self.errors[row][:, nn.functional.pad(columns, (0, 1), value=-1)]
        cases = windows.cases(every_day[some], self.leads)
        roots = network.predict(context.on(some), cases, chosen)
        losses = window_losses(roots, cases, chosen, errors, *self._loss)
        if per_day == 1:
            losses = losses + first_lead_losses(network, context, first_leads, errors, *self._loss)
        sample = None
        if not has_faults:
            assert first_leads.target is not None
            observed, flow = first_leads.target[..., 0], network.predict(context, first_leads)[:, :, 0].relu().square()
            order = observed.isfinite().sum(1).argsort(descending=True, stable=True)
            valid_days = days[order[0]] + windows.step_hours / 24
            sample = HeldOutSample(valid_days, observed[order], flow[order], LEVELS, "multiples of the mean")
        assert cases.target is not None
        return _Forecasts(losses.sum() / self.batch, roots, cases.target[:, :, chosen], cases.lead[chosen], sample)

    def _draw(self, faults: Faults, targets: _Targets, has_faults: bool) -> tuple[Windows, Tensor, Tensor, Tensor]:
        """This process's windows, and of each its row in the cases, the basin it counts as, and its first day."""
        cases, per_day, device = self.cases, self.cases.steps_per_day, self.errors.device
        chosen = ((torch.arange(self.batch, device=device) + faults.uniform(1)) * (self.basins / self.batch)).long()
        row = chosen.clamp(max=self.basins - 1) - cases.basin[0]
        # To choose by a mask makes the host wait for the device, so one process does without.
        own = (row >= 0) & (row < len(cases.basin)) if ranks.count() > 1 else slice(None)
        row, place, chance = row[own], faults.uniform(self.batch)[own], faults.uniform(self.batch)[own]
        middle = targets.steps[row, (place * targets.known[row]).long().clamp(max=len(cases.days) - 1)]
        first_issue, span = (lead_in_days(per_day) + 1) * per_day - 1, issue_days(per_day) * per_day
        steps = middle[:, None] - first_issue - span // 2 + torch.arange(first_issue + span + self.leads, device=device)
        is_inside = (steps >= 0) & (steps < len(cases.days))
        window = row[:, None], steps.clamp(0, len(cases.days) - 1)

        is_new = (chance < NEW_BASIN_SHARE) & (self.basins >= MANY_BASINS and has_faults)
        is_missing = faults.silences(self.batch, steps.shape[1], per_day)[own] & has_faults
        is_missing |= (is_new & (chance < NEW_BASIN_SHARE / 2))[:, None]
        windows = Windows(
            observed=cases.observed[window].masked_fill(is_missing | ~is_inside, torch.nan),
            truth=targets.flow[window].where(is_inside, torch.nan),
            simulated=None if cases.simulated is None else cases.simulated[window],
            first_issue=first_issue,
            step_hours=cases.step_hours,
            drivers=None if cases.past is None else cases.past[window],
            climate=None if cases.climate is None else cases.climate[row],
        )
        first_days = cases.days[0] + steps[:, 0] * (cases.step_hours / 24)
        return windows, row, cases.basin[row].masked_fill(is_new, -1), first_days

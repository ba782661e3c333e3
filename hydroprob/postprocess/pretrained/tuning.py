"""Fine-tuning the pretrained network on a user's rivers."""

import math
from dataclasses import replace

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor, nn

from hydroprob import ranks
from hydroprob.method import Method, Task
from hydroprob.nn import WaveletQuantileNetwork
from hydroprob.nn.losses import typical_errors
from hydroprob.nn.network import Context
from hydroprob.nn.recurrent.features import LONGEST_LEAD
from hydroprob.numerics.muon import Muon
from hydroprob.postprocess.base import Cases
from hydroprob.postprocess.pretrained.faults import Faults
from hydroprob.postprocess.pretrained.windows import (
    FIRST_LEAD_WEIGHT,
    MOST_LEADS,
    Windows,
    issue_days,
    lead_in_days,
    window_losses,
)
from hydroprob.postprocess.qrnn.task import by_lead

CASES_PER_WINDOW = 200  # Issue times times leads. Daily windows also give the first lead of every day.
OFFSET_GAIN = 8.0  # A basin's own offsets learn this many times as fast as the network.
NEW_BASIN_SHARE, MANY_BASINS = 0.05, 10  # With so many basins, that share of the windows pass for a new one.


class TunedNetwork(Method):
    """The network, with the signatures of the basins that it was trained on, and offsets of their own."""

    signatures: Tensor

    def __init__(self, sizes: dict[str, int]) -> None:
        super().__init__()
        self.network = WaveletQuantileNetwork(**sizes)
        self.declare("signatures")
        self.offsets = nn.Parameter(torch.empty(0))

    def serve(self, signatures: Float[Tensor, "basin signature"]) -> None:
        """Take on these basins. A last row of zeros stands for any new one."""
        self.signatures = nn.functional.pad(signatures, (0, 0, 0, 1))
        self.offsets = nn.Parameter(signatures.new_zeros(len(signatures) + 1, sum(self.network.offset_sizes)))

    def read_past(self, cases: Cases, basin: Int[Tensor, " basin"], issue_days: Tensor | None = None) -> Context:
        """The context of cases of the basins at the positions `basin`, where -1 is a new one."""
        offsets = OFFSET_GAIN * self.offsets[basin] * (basin >= 0)[:, None]
        return self.network.read_past(cases, self.signatures[basin], offsets, issue_days=issue_days)


def targets_by_step(cases: Cases) -> Float[Tensor, "basin time"]:
    """The observations that may be fitted, at the steps to which they belong."""
    assert cases.target is not None
    targets = torch.full_like(cases.observed, torch.nan)
    for lead, values in zip(cases.lead.round().long().tolist(), cases.target.unbind(2), strict=True):
        is_inside = cases.issue + lead < targets.shape[1]
        steps = cases.issue[is_inside] + lead
        targets[:, steps] = torch.fmax(targets[:, steps], values[:, is_inside])
    return targets


class FineTune(Task):
    """Each step takes windows from basins at even intervals, the same however the basins are shared among processes."""

    name, epochs = "pretrained network", 2

    def __init__(
        self, model: TunedNetwork, cases: Cases, targets: Float[Tensor, "basin time"],
        is_fitted: Bool[Tensor, " time"], batch: int,
    ) -> None:  # fmt: skip
        """It learns from the `targets` at the steps `is_fitted`."""
        super().__init__()
        self.model, self.cases, self.batch = model, cases, max(batch, 2 * ranks.count())
        self.basins = len(ranks.gather(cases.basin))
        self.leads = min(math.ceil(cases.lead[-1]), LONGEST_LEAD * cases.steps_per_day)
        simulated = torch.ones_like(targets) if cases.simulated is None else cases.simulated
        targets = targets + 0 * simulated
        # The typical errors are found at a few leads, and each other lead takes the next of those.
        self.error_leads = sorted({min(self.leads, round(1.4**power)) for power in range(30)})
        self.errors = typical_errors(simulated, targets, self.error_leads)
        self.targets = targets.where(is_fitted, torch.nan)
        is_known = ~self.targets.isnan()
        self.known_steps = is_known.to(torch.uint8).argsort(dim=1, descending=True, stable=True)
        self.known_count = is_known.sum(1)
        if cases.past is None:  # These layers read only HBV's runs.
            for name, parameter in model.network.named_parameters():
                parameter.requires_grad_("recurrent" not in name)

    def optimiser(self) -> torch.optim.Optimizer:
        learned = [(name, each) for name, each in self.named_parameters() if each.requires_grad]
        return Muon([(learned, self.learning_rate, self.weight_decay)])

    def validate(self) -> dict[str, Tensor]:
        """On fixed windows of the days that it learns from: its steps are too few to need stopping early."""
        loss, roots, target, lead = self._forecast(torch.Generator().manual_seed(0))
        position = torch.arange(len(lead), device=lead.device).expand_as(target)
        scores = by_lead(
            0 * target.nan_to_num(), target, roots.relu().square(), self.model.network.levels, position, lead
        )
        return scores | {"loss": ranks.total(loss)}

    def loss(self, generator: torch.Generator) -> Tensor:
        return self._forecast(generator)[0]

    def _forecast(self, generator: torch.Generator) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The loss of one batch; and the roots of its quantiles, their targets and their leads."""
        faults, per_day, network = Faults(generator, self.targets.device), self.cases.steps_per_day, self.model.network
        windows, row, basin, first_days = self._draw(faults)
        every_day = windows.first_issue + per_day * torch.arange(issue_days(per_day), device=row.device)
        first_leads = windows.cases(every_day, 1)
        days = first_days[:, None] + every_day * (windows.step_hours / 24)
        context = self.model.read_past(replace(first_leads, lead=first_leads.lead * self.leads), basin, days)

        chosen = faults.some_leads(self.leads if per_day == 1 else MOST_LEADS, self.leads)
        some = faults.some(CASES_PER_WINDOW * min(per_day, 2) // len(chosen), len(every_day))
        columns = torch.searchsorted(chosen.new_tensor(self.error_leads), chosen + 1)
        errors = self.errors[row][:, nn.functional.pad(columns, (0, 1), value=-1)]
        cases = windows.cases(every_day[some], self.leads)
        roots = network.predict(context.on(some), cases, chosen)
        losses = window_losses(roots, cases, chosen, errors)
        if per_day == 1:
            first = network.predict(context, first_leads)
            losses = losses + FIRST_LEAD_WEIGHT * window_losses(first, first_leads, chosen[:1], errors[:, [0, -1]])
        assert cases.target is not None
        return losses.sum() / self.batch, roots, cases.target[:, :, chosen], cases.lead[chosen]

    def _draw(self, faults: Faults) -> tuple[Windows, Tensor, Tensor, Tensor]:
        """This process's windows, and of each its row in the cases, the basin it passes for, and its first day."""
        cases, per_day, device = self.cases, self.cases.steps_per_day, self.targets.device
        chosen = ((torch.arange(self.batch, device=device) + faults.uniform(1)) * (self.basins / self.batch)).long()
        row = chosen.clamp(max=self.basins - 1) - cases.basin[0]
        is_own = (row >= 0) & (row < len(cases.basin))
        row, place, chance = row[is_own], faults.uniform(self.batch)[is_own], faults.uniform(self.batch)[is_own]
        middle = self.known_steps[row, (place * self.known_count[row]).long().clamp(max=len(cases.days) - 1)]
        first_issue, span = (lead_in_days(per_day) + 1) * per_day - 1, issue_days(per_day) * per_day
        steps = middle[:, None] - first_issue - span // 2 + torch.arange(first_issue + span + self.leads, device=device)
        is_inside = (steps >= 0) & (steps < len(cases.days))
        window = row[:, None], steps.clamp(0, len(cases.days) - 1)

        is_new = (chance < NEW_BASIN_SHARE) & (self.basins >= MANY_BASINS)
        is_silent = faults.silences(self.batch, steps.shape[1], per_day)[is_own]
        is_silent |= (is_new & (chance < NEW_BASIN_SHARE / 2))[:, None]
        windows = Windows(
            observed=cases.observed[window].masked_fill(is_silent | ~is_inside, torch.nan),
            truth=self.targets[window].where(is_inside, torch.nan),
            simulated=None if cases.simulated is None else cases.simulated[window],
            first_issue=first_issue,
            step_hours=cases.step_hours,
            drivers=None if cases.past is None else cases.past[window],
            climate=None if cases.climate is None else cases.climate[row],
        )
        first_days = cases.days[0] + steps[:, 0] * (cases.step_hours / 24)
        return windows, row, cases.basin[row].masked_fill(is_new, -1), first_days

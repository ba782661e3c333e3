"""Fine-tuning the recurrent network on a user's rivers."""

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor, nn

from hydroprob import ranks
from hydroprob.method import Method, Task
from hydroprob.postprocess.base import Cases
from hydroprob.postprocess.recurrent import network
from hydroprob.postprocess.recurrent.faults import Faults
from hydroprob.postprocess.recurrent.features import LONGEST_LEAD
from hydroprob.postprocess.recurrent.network import BLOCK, CODE, HISTORY, Memory, RecurrentNetwork
from hydroprob.postprocess.recurrent.weighting import FIRST_LEAD_WEIGHT, case_weights, typical_errors

CASES_PER_WINDOW = 200  # issue times times leads, beside the first lead of every day
OFFSET_GAIN = 8.0  # how fast a basin's own offsets learn, against the network
NEW_BASIN_SHARE, MANY_BASINS = 0.05, 10  # of so many basins, that share of the windows do as a new one does


class TunedNetwork(Method):
    """The network, with the signatures of the basins that it was trained on, and offsets of their own."""

    signatures: Tensor

    def __init__(self, sizes: dict[str, int]) -> None:
        super().__init__()
        self.network = RecurrentNetwork(**sizes)
        self.declare("signatures")
        self.offsets = nn.Parameter(torch.empty(0))

    def serve(self, signatures: Float[Tensor, "basin signature"]) -> None:
        """Take on these basins. A last row of zeros stands for any new one."""
        self.signatures = nn.functional.pad(signatures, (0, 0, 0, 1))
        self.offsets = nn.Parameter(signatures.new_zeros(len(signatures) + 1, CODE + self.network.sizes["width"]))

    def remember(
        self, drivers: Tensor, simulated: Tensor, observed: Tensor, climate: Tensor, basin: Int[Tensor, " window"]
    ) -> Memory:
        """The last block of windows [window, `HISTORY` days] of the basins `basin`, where -1 is a new one."""
        offsets = OFFSET_GAIN * self.offsets[basin] * (basin >= 0)[:, None]
        code = self.network.code(climate, self.signatures[basin]) + offsets[:, :CODE]
        memory = self.network.remember(drivers, simulated, observed, climate, code)
        return memory._replace(context=memory.context + offsets[:, None, CODE:])


def targets_by_day(cases: Cases) -> Float[Tensor, "basin day"]:
    """The observations that may be fitted, on the days to which they belong."""
    assert cases.target is not None
    targets = torch.full_like(cases.observed, torch.nan)
    for lead, values in enumerate(cases.target.unbind(2), 1):
        inside = cases.issue + lead < targets.shape[1]
        days = cases.issue[inside] + lead
        targets[:, days] = torch.fmax(targets[:, days], values[:, inside])
    return targets


class FineTune(Task):
    """Each step takes windows from basins at even intervals, the same however the basins are shared among processes."""

    name, epochs = "pretrained network", 4

    def __init__(self, model: TunedNetwork, cases: Cases, fitted: Bool[Tensor, " day"], batch: int) -> None:
        """It learns from the days `fitted`."""
        super().__init__()
        assert cases.simulated is not None
        self.model, self.cases, self.batch = model, cases, max(batch, 2 * ranks.count())
        self.leads, self.basins = min(len(cases.lead), LONGEST_LEAD), len(ranks.gather(cases.basin))
        targets = targets_by_day(cases) + 0 * cases.simulated
        self.errors, self.targets = typical_errors(cases.simulated, targets, 10), targets.where(fitted, torch.nan)
        known = ~self.targets.isnan()
        self.known_days, self.known_count = (
            known.to(torch.uint8).argsort(dim=1, descending=True, stable=True),
            known.sum(1),
        )

    def optimiser(self) -> torch.optim.Optimizer:
        return network.optimiser(self, self.learning_rate, self.weight_decay)

    def validate(self) -> dict[str, Tensor]:
        """On fixed windows of the days that it learns from: its steps are too few to need stopping early."""
        return {"loss": ranks.total(self.loss(torch.Generator().manual_seed(0)))}

    def loss(self, generator: torch.Generator) -> Tensor:
        cases, device = self.cases, self.targets.device
        assert cases.past is not None
        assert cases.simulated is not None
        assert cases.climate is not None
        faults = Faults(generator, device)
        chosen = ((torch.arange(self.batch, device=device) + faults.uniform(1)) * (self.basins / self.batch)).long()
        row = chosen.clamp(max=self.basins - 1) - cases.basin[0]
        own = (row >= 0) & (row < len(cases.basin))
        row, place, chance = row[own], faults.uniform(self.batch)[own], faults.uniform(self.batch)[own]
        middle = self.known_days[row, (place * self.known_count[row]).long().clamp(max=len(cases.days) - 1)]
        days = middle[:, None] + torch.arange(-HISTORY, self.leads, device=device) + BLOCK // 2
        inside = (days >= 0) & (days < len(cases.days))
        window = row[:, None], days.clamp(0, len(cases.days) - 1)
        drivers, flow = cases.past[window], cases.simulated[window]
        targets, climate = self.targets[window].where(inside, torch.nan), cases.climate[row]

        as_new = (chance < NEW_BASIN_SHARE) & (self.basins >= MANY_BASINS)
        silent = faults.silences(self.batch, days.shape[1])[own] | (as_new & (chance < NEW_BASIN_SHARE / 2))[:, None]
        observed = cases.observed[window].masked_fill(silent | ~inside, torch.nan)
        past = drivers[:, :HISTORY], flow[:, :HISTORY], observed[:, :HISTORY]
        memory = self.model.remember(*past, climate, cases.basin[row].masked_fill(as_new, -1))

        def summed_loss(issue: Tensor, leads: int) -> Tensor:
            ahead = issue[:, None] + torch.arange(1, leads + 1, device=device)
            raw, net = flow[:, ahead].nan_to_num(), self.model.network
            roots = net(
                memory.on(issue - (HISTORY - BLOCK)), drivers[:, ahead], raw, climate, 0 * chance[:, None, None]
            )
            weights = case_weights(self.errors[row], ~observed[:, issue].isnan(), raw)
            return (net.losses(roots, targets[:, ahead]) * weights).mean((1, 2)).sum()

        every_day = torch.arange(HISTORY - BLOCK, HISTORY, device=device)
        some_days = every_day[torch.randperm(BLOCK, generator=generator)[: CASES_PER_WINDOW // self.leads].to(device)]
        return (FIRST_LEAD_WEIGHT * summed_loss(every_day, 1) + summed_loss(some_days, self.leads)) / self.batch

"""Windows of many rivers' records as one batch of cases, and the network's loss on them."""

from dataclasses import dataclass

import torch
from jaxtyping import Float, Int
from torch import Tensor

from hydroprob.durations import steps_per_day
from hydroprob.nn.cases import LEVELS, Cases
from hydroprob.nn.losses import case_weights, pinball_loss
from hydroprob.nn.recurrent.network import BLOCK, HISTORY
from hydroprob.nn.time_scale import LONGEST_LAG, LONGEST_SPAN

FIRST_LEAD_WEIGHT = 0.6  # At daily steps, that of the first lead of every day, beside all leads of some days.
MOST_LEADS = 10  # Of more leads, each step of a training draws this many.


def lead_in_days(per_day: int) -> int:
    """How many days of a window come before its first issue time."""
    return max(HISTORY - BLOCK, min(HISTORY, (LONGEST_SPAN + 2 * LONGEST_LAG) // per_day))


def issue_days(per_day: int) -> int:
    """Over how many days a window's issue times spread. At short steps they are fewer, to save work."""
    return BLOCK if per_day <= 4 else 48


@dataclass(frozen=True)
class Windows:
    """Stretches of equal length. Flows are in multiples of the mean flow."""

    observed: Float[Tensor, "window time"]  # what the network may read
    truth: Float[Tensor, "window time"]  # what it must forecast
    simulated: Float[Tensor, "window time"] | None  # None if there is no model
    first_issue: int  # The recurrent layers run once, if all issue times have one hour and lie within `BLOCK` days.
    step_hours: float
    drivers: Float[Tensor, "window time driver"] | None = None
    climate: Float[Tensor, "window descriptor"] | None = None

    def cases(self, issue: Int[Tensor, " issue"], leads: int) -> Cases:
        """The forecasts on observed weather from the steps `issue`, with their targets."""
        lead = torch.arange(1, leads + 1, device=issue.device)
        ahead, per_day = issue[:, None] + lead, steps_per_day(self.step_hours)
        step = torch.arange(self.observed.shape[1], device=issue.device) - self.first_issue // per_day * per_day
        flow = torch.ones_like(self.truth) if self.simulated is None else self.simulated
        return Cases(
            flow[:, ahead, None],
            self.observed,
            issue,
            lead.to(flow.dtype),
            step.double() * (self.step_hours / 24),
            self.step_hours,
            torch.arange(len(flow), device=issue.device),
            simulated=self.simulated,
            target=self.truth[:, ahead],
            past=self.drivers,
            future=None if self.drivers is None else self.drivers[:, ahead, None],
            climate=self.climate,
            has_model=self.simulated is not None,
        )


def window_losses(
    roots: Float[Tensor, "window issue lead level"],
    cases: Cases,
    chosen: Int[Tensor, " lead"],
    errors: Float[Tensor, "window lead_or_ungauged"],
) -> Float[Tensor, " window"]:
    """The mean weighted loss of each window at the leads `chosen`, whose `typical_errors` are `errors`."""
    assert cases.target is not None
    is_easy = ~cases.observed[:, cases.issue].isnan()
    if cases.weather_uncertainty is not None:  # Wrong weather brings errors as large as a silent gauge does.
        is_easy &= cases.weather_uncertainty[..., 0] < 0.5
    raw = cases.raw[:, :, chosen, 0]
    weights = case_weights(errors, is_easy, raw.nan_to_num(), cases.lead[chosen] * (cases.step_hours / 24))
    losses = pinball_loss(roots, cases.target[:, :, chosen] + 0 * raw, roots.new_tensor(LEVELS))
    return (losses * weights).mean((1, 2))

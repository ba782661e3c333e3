"""This module turns windows of many rivers' records into a batch of cases, and computes the network's loss."""

from dataclasses import dataclass

import torch
from jaxtyping import Float, Int
from torch import Tensor

from hydroprob.durations import steps_per_day
from hydroprob.errors import InputError
from hydroprob.nn.cases import LEVELS, Cases, Layout
from hydroprob.nn.losses import case_weights, pinball_loss
from hydroprob.nn.network import Context, WaveletQuantileNetwork
from hydroprob.nn.parts import Loss
from hydroprob.nn.recurrent.network import BLOCK, HISTORY
from hydroprob.nn.time_scale import LONGEST_LAG, LONGEST_SPAN
from hydroprob.numerics.constants import constant

FIRST_LEAD_WEIGHT = 0.6  # At daily steps, the first lead of every day is added to the loss with this weight.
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
    first_issue: int  # With drivers, all issue times must have one hour, and lie within `BLOCK` days of this step.
    step_hours: float
    drivers: Float[Tensor, "window time driver"] | None = None
    climate: Float[Tensor, "window descriptor"] | None = None

    def cases(self, issue: Int[Tensor, " issue"], leads: int, longest_lead: int | None = None) -> Cases:
        """The forecasts on observed weather from the steps `issue`, with their targets.

        With `longest_lead`, what the network reads of their past also serves cases that reach so far.
        """
        layout = Layout(self.first_issue, self.truth.shape[1] - 1 - leads, leads, longest_lead or leads, True)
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
            _layout=layout,
        )


def window_losses(
    roots: Float[Tensor, "window issue lead level"],
    cases: Cases,
    chosen: Int[Tensor, " lead"],
    errors: Float[Tensor, "window lead_or_ungauged"],
    loss: Loss = pinball_loss,
) -> Float[Tensor, " window"]:
    """The mean weighted loss of each window at the leads `chosen`, whose `typical_errors` are `errors`."""
    assert cases.target is not None
    is_easy = ~cases.observed[:, cases.issue].isnan()
    if cases.weather_uncertainty is not None:  # Wrong weather brings errors as large as missing observations do.
        is_easy &= cases.weather_uncertainty[..., 0] < 0.5
    raw = cases.raw[:, :, chosen, 0]
    weights = case_weights(errors, is_easy, raw.detach().nan_to_num(), cases.lead[chosen] * (cases.step_hours / 24))
    return (case_losses(loss, roots, cases.target[:, :, chosen] + 0 * raw) * weights).mean((1, 2))


def case_losses(loss: Loss, roots: Float[Tensor, "*case level"], target: Float[Tensor, "*case"]) -> Tensor:
    """The `loss` of each case, and zero where its target is missing. So a user's loss need not know of gaps."""
    losses = loss(roots, target.detach().nan_to_num().relu(), constant(LEVELS, roots))
    if not isinstance(losses, Tensor) or losses.shape != target.shape:
        raise InputError("a loss must return one value for each case, in the shape of its target; do not take the mean")
    return losses * target.isfinite()


def first_lead_losses(
    network: WaveletQuantileNetwork, context: Context, cases: Cases, errors: Tensor, loss: Loss = pinball_loss
) -> Float[Tensor, " window"]:
    """What the `cases` of a single lead add to the losses. `errors` is as in `window_losses`, for more leads."""
    errors, only_lead = torch.stack([errors[:, 0], errors[:, -1]], dim=1), cases.issue.new_zeros(1)
    return FIRST_LEAD_WEIGHT * window_losses(network.predict(context, cases), cases, only_lead, errors, loss)

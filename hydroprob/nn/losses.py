"""This module holds the losses, and the weights that give each river and lead an equal influence on them."""

import torch
from jaxtyping import Bool, Float
from torch import Tensor
from torch.nn.functional import pad

GREAT_FLOOD = 20  # Times the mean flow. Larger floods get less weight, so that a few do not dominate.
LEAST_ERROR = 0.02  # Of the mean flow, at a lead of a day. Smaller errors hardly increase a river's weight.


def pinball_loss(
    roots: Float[Tensor, "*case level"], target: Float[Tensor, "*case"], levels: Float[Tensor, " level"]
) -> Float[Tensor, "*case"]:
    """Return the pinball loss [...] of the flow plus twice that of its square root, averaged over the quantiles.

    `roots` [..., k] are the square roots of the quantiles at the quantile levels `levels` [k], and may be negative.
    `target` [...] is the observed flow, not its square root. The loss is zero where `target` is NaN.
    """
    is_known, flow = ~target.isnan(), target.nan_to_num().relu()[..., None]
    errors = (flow - roots * roots.relu()) + 2 * (flow.sqrt() - roots)
    return (errors * (levels - (errors < 0).to(errors.dtype))).mean(-1) * is_known


def crps_loss(
    roots: Float[Tensor, "*case level"], target: Float[Tensor, "*case"], levels: Float[Tensor, " level"]
) -> Float[Tensor, "*case"]:
    """Return the CRPS [...] of the flow, approximated as twice a weighted pinball loss.

    The arguments are those of `pinball_loss`. Each quantile level is weighted by the range of probabilities nearest to
    it. A negative root counts as a negative flow, so that the gradient pushes it back up.
    """
    edges = pad(pad((levels[1:] + levels[:-1]) / 2, (1, 0)), (0, 1), value=1)
    errors = target.nan_to_num().relu()[..., None] - roots * roots.abs()
    return 2 * (errors * (levels - (errors < 0).to(errors.dtype))) @ edges.diff() * ~target.isnan()


def fall(less: Float[Tensor, "*case level"], more: Float[Tensor, "*case level"]) -> Float[Tensor, "*case"]:
    """The greatest share by which the root of a quantile is lower with `more` rain than with `less`."""
    return ((less - more).relu() / (less.detach().relu() + 0.05)).amax(-1)


def typical_errors(
    simulated: Float[Tensor, "basin time"], observed: Float[Tensor, "basin time"], leads: list[int]
) -> Float[Tensor, "basin lead"]:
    """The mean error of the best of a few simple forecasts at each lead. The last column is without a gauge."""
    error, result = observed - simulated, []
    for lead in leads:
        guesses = [error[:, lead:] - kept * error[:, :-lead] for kept in (0, 0.5, 0.9, 1)]
        guesses.append(observed[:, lead:] - observed[:, :-lead])
        result.append(torch.stack([each.abs().nanmean(1) for each in guesses]).nan_to_num(1).amin(0))
    return torch.stack([*result, error.abs().nanmean(1).nan_to_num(1)], dim=1)


def case_weights(
    errors: Float[Tensor, "basin lead_or_ungauged"],
    is_gauged: Bool[Tensor, "basin issue"],
    raw: Float[Tensor, "basin issue lead"],
    lead_days: Float[Tensor, " lead"],
) -> Float[Tensor, "basin issue lead"]:
    """The inverse of the `typical_errors`. No weight depends on its case's outcome, which would bias the quantiles."""
    error = torch.where(is_gauged[..., None], errors[:, None, :-1], errors[:, -1:, None])
    return 0.2 / (error + LEAST_ERROR * lead_days.clamp(max=1).sqrt()) * torch.rsqrt(1 + (raw / GREAT_FLOOD).square())

"""The weights that give each river and lead an equal say in the loss."""

import torch
from jaxtyping import Float
from torch import Tensor

FIRST_LEAD_WEIGHT = 0.6  # of the first lead of every day, beside all leads of some days
GREAT_FLOOD = 20  # times the mean flow


def typical_errors(
    simulated: Float[Tensor, "basin day"], observed: Float[Tensor, "basin day"], leads: int
) -> Float[Tensor, "basin lead"]:
    """The mean error of the best of a few simple forecasts. The last lead stands for having no gauge."""
    error, result = observed - simulated, []
    for lead in range(1, leads + 1):
        guesses = [error[:, lead:] - kept * error[:, :-lead] for kept in (0, 0.5, 0.9)]
        guesses.append(observed[:, lead:] - observed[:, :-lead])
        result.append(torch.stack([each.abs().nanmean(1) for each in guesses]).nan_to_num(1).amin(0))
    return torch.stack([*result, error.abs().nanmean(1).nan_to_num(1)], dim=1)


def case_weights(
    errors: Float[Tensor, "basin known_lead"], gauged: Tensor, raw: Float[Tensor, "basin issue lead"]
) -> Float[Tensor, "basin issue lead"]:
    """`gauged` [basin, issue] tells where the gauge worked. No weight depends on the outcome, which would bias it."""
    lead = torch.arange(raw.shape[2], device=raw.device).clamp(max=errors.shape[1] - 2)
    error = torch.where(gauged[..., None], errors[:, None, lead], errors[:, -1:, None])
    return 0.2 / (error + 0.02) * torch.rsqrt(1 + (raw / GREAT_FLOOD).square())

"""These functions score whole traces, and so measure whether the members are coherent from lead to lead.

A member with a missing value is left out. A case with a missing observation scores NaN.
"""

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob.scores.crps import Estimator, crps_ensemble
from hydroprob.scores.tensors import ratio

Observed = Float[Tensor, "*#case lead"]
Traces = Float[Tensor, "*#case lead member"]


def energy_score(observed: Observed, members: Traces, *, estimator: Estimator = "plain") -> Float[Tensor, "*case"]:
    """Return the energy score [...]: the CRPS with the Euclidean distance between traces, in the unit of the flow.

    `observed` is [..., lead] and `members` is [..., lead, member]. `estimator` is as in `crps_ensemble`.
    """
    if estimator not in ("plain", "fair"):
        raise ValueError(f"estimator must be 'plain' or 'fair', not {estimator!r}")
    errors = (members - observed[..., None]).transpose(-1, -2)
    whole = ~errors.isnan().any(-1)
    errors = errors.where(whole[..., None], 0).contiguous()
    count = whole.sum(-1)
    between = errors.new_zeros(count.shape)
    rows = max(1, 2**22 // max(1, whole.numel()))
    for some, known in zip(errors.split(rows, -2), whole.split(rows, -1), strict=True):
        distance = torch.cdist(some, errors, compute_mode="donot_use_mm_for_euclid_dist")
        between = between + ((distance * whole[..., None, :]).sum(-1) * known).sum(-1)
    others = count - 1 if estimator == "fair" else count
    return ratio(errors.norm(dim=-1).sum(-1) * others - between / 2, count * others)


def variogram_score(
    observed: Observed, members: Traces, *, power: float = 0.5, max_lag: int | None = None
) -> Float[Tensor, "*case"]:
    """Return the variogram score [...] of the traces `members` [..., lead, member] for `observed` [..., lead].

    It is the squared error of the expected `abs(change of flow) ** power`, summed over all ordered pairs of leads.
    `max_lag` keeps only pairs that are at most that many leads apart, which makes the cost linear in the leads.
    """
    whole, seen = ~members.isnan().any(-2, keepdim=True), ~observed.isnan().any(-1, keepdim=True)
    members, observed = members.where(whole, 0), observed.where(seen, 0)
    count = whole.sum(-1)

    def powered(change: Tensor) -> Tensor:
        if not change.requires_grad:
            return change.abs_().pow_(power)
        return change.where(change != 0, 1).abs().pow(power) * (change != 0)

    total = observed[..., 0] * 0
    for lag in range(1, min(observed.shape[-1] - 1, max_lag or observed.shape[-1]) + 1):
        expected = powered(members[..., lag:, :] - members[..., :-lag, :]).sum(-1) / count.clamp(min=1)
        total = total + 2 * (powered(observed[..., lag:] - observed[..., :-lag]) - expected).square().sum(-1)
    return total.where((seen & (count > 0))[..., 0], torch.nan)


def volume_crps(observed: Observed, members: Traces, *, estimator: Estimator = "plain") -> Float[Tensor, "*case"]:
    """Return the CRPS [...] of the flow summed over the leads. Multiply it by the length of a step to get a volume.

    The arguments are those of `energy_score`.
    """
    return crps_ensemble(observed.sum(-1), members.sum(-2), estimator=estimator)

"""These functions give the continuous ranked probability score (CRPS) and related scores per case, in the flow's unit.

A case with a missing observation scores NaN and passes no gradient, so `.nanmean()` gives a safe loss.
"""

from typing import Literal

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob.scores.tensors import Levels, filled, like, numpy_can_read, ratio, sort_members

Estimator = Literal["plain", "fair"]

_VALUES_IN_CACHE = 2**18
_KERNEL_VALUES, _KERNEL_MEMBERS = 2**22, 128  # the kernel is faster above so many values, up to so many members


def crps_ensemble(
    observed: Float[Tensor, "*#case"], members: Float[Tensor, "*#case member"], *, estimator: Estimator = "plain"
) -> Float[Tensor, "*case"]:
    """Return the CRPS [...] of the ensemble `members` [..., member] for `observed` [...], in their unit.

    The `plain` estimator scores the members as they are. The `fair` estimator gives the expected score of infinitely
    many members, and is NaN for a single member. Missing members (NaN) are left out. Memory use is linear in the number
    of members.
    """
    if estimator not in ("plain", "fair"):
        raise ValueError(f"estimator must be 'plain' or 'fair', not {estimator!r}")
    size = members.shape[-1]
    cases = torch.broadcast_shapes(observed.shape, members.shape[:-1])
    observed, members = observed.expand(cases).reshape(-1, 1), members.expand(*cases, size).reshape(-1, size)
    bulk = members.numel() > _KERNEL_VALUES and size <= _KERNEL_MEMBERS and observed.dtype == members.dtype
    tracked = torch.is_grad_enabled() and (observed.requires_grad or members.requires_grad)
    score = _crps_in_kernel if bulk and not tracked and numpy_can_read(members) else _crps_in_blocks
    return score(observed, members, estimator == "fair").view(cases)


def _crps_in_kernel(observed: Tensor, members: Tensor, fair: bool) -> Tensor:
    from hydroprob.scores.kernel import crps_sums  # here, since small calls should not wait for numba

    arrays = observed.detach()[:, 0].contiguous().numpy(), members.detach().contiguous().numpy()
    distance, spread = torch.from_numpy(crps_sums(*arrays, torch.get_num_threads())).unbind(-1)
    size = members.shape[-1]
    score = ((distance - spread / (size - fair)) / size).to(members.dtype)
    gaps = score.isnan() & ~observed[:, 0].isnan()
    score[gaps] = _crps_in_blocks(observed[gaps], members[gaps], fair)
    return score


def _crps_in_blocks(observed: Tensor, members: Tensor, fair: bool) -> Tensor:
    on_cpu = numpy_can_read(members)
    rows = max(1, _VALUES_IN_CACHE // members.shape[-1] if on_cpu else len(members))
    blocks = zip(observed.split(rows), members.split(rows), strict=True)
    return torch.cat([_crps_sorted(sort_members(x - y), fair, on_cpu) for y, x in blocks])


def _crps_sorted(errors: Tensor, fair: bool, may_check_for_nan: bool) -> Tensor:
    """The mean distance between members is a weighted sum of the sorted members."""
    count: Tensor = errors.new_full((), errors.shape[-1])
    rank = torch.arange(1, errors.shape[-1] + 1, dtype=errors.dtype, device=errors.device)
    if may_check_for_nan and not errors[:, -1].isnan().any():
        spread = errors @ (2 * rank - count - 1)
    else:
        known = ~errors.isnan()
        errors, count = errors.where(known, 0), known.sum(-1).to(errors.dtype)
        spread = (errors * (2 * rank - count[:, None] - 1)).sum(-1)
    others = count - 1 if fair else count
    return ratio(errors.abs().sum(-1) * others - spread, count * others)


def quantile_score(
    observed: Float[Tensor, "*#case"], quantiles: Float[Tensor, "*#case level"], levels: Levels
) -> Float[Tensor, "*case level"]:
    """Return the pinball loss [..., k] of `quantiles` [..., k] for `observed` [...], in their unit.

    `levels` [k] are the quantile levels.
    """
    error = observed[..., None] - quantiles
    known = ~error.isnan()
    error = error.where(known, 0)
    return (error * like(levels, error) + (-error).relu()).where(known, torch.nan)


def level_weights(levels: Float[Tensor, " level"]) -> Float[Tensor, " level"]:
    """Return, for each of the increasing quantile levels, the fraction of [0, 1] that is nearest to it."""
    return torch.cat([levels.new_zeros(1), (levels[1:] + levels[:-1]) / 2, levels.new_ones(1)]).diff()


def crps_quantiles(
    observed: Float[Tensor, "*#case"],
    quantiles: Float[Tensor, "*#case level"],
    levels: Levels,
    *,
    weighted: bool = False,
) -> Float[Tensor, "*case"]:
    """Approximate the CRPS [...] of `quantiles` [..., k] for `observed` [...] as twice the mean pinball loss.

    `levels` [k] are the quantile levels. The plain mean is close to the CRPS if they are evenly spaced. Otherwise set
    `weighted`, which weights each quantile level by the range of probabilities that is nearest to it.
    """
    losses = quantile_score(observed, quantiles, levels)
    return 2 * (losses @ level_weights(like(levels, losses)) if weighted else losses.mean(-1))


def crps_lognormal(
    observed: Float[Tensor, "*#case"], mu: Float[Tensor, "*#case"], sigma: Float[Tensor, "*#case"]
) -> Float[Tensor, "*case"]:
    """Return the exact CRPS [...] of a log-normal forecast for `observed` [...], in its unit.

    `mu` and `sigma` [...] are the mean and the standard deviation of the logarithm of the flow.
    """
    observed, mu, known = filled(observed, mu)
    sigma = sigma.clamp(min=1e-12)
    positive = observed > 0
    z = (observed.where(positive, 1).log() - mu) / sigma
    below = torch.special.ndtr(z).where(positive, 0)
    mean_below = torch.special.ndtr(z - sigma).where(positive, 0)
    tail = 0.5 * torch.erfc(sigma / 2)
    score = observed * (2 * below - 1) - 2 * torch.exp(mu + sigma**2 / 2) * (mean_below - tail)
    return score.where(known, torch.nan)


def threshold_weighted_crps(
    observed: Float[Tensor, "*#case"],
    members: Float[Tensor, "*#case member"],
    threshold: Float[Tensor, "*#case"] | float,
    *,
    above: bool = True,
    estimator: Estimator = "plain",
) -> Float[Tensor, "*case"]:
    """Return the part [...] of an ensemble's CRPS that lies above `threshold`, or below it if `above` is False.

    `threshold` is a flow, and the other arguments are those of `crps_ensemble`. This score is proper, unlike the CRPS
    of cases that were selected by their observation.
    """
    limit = like(threshold, members)
    clip = torch.maximum if above else torch.minimum
    return crps_ensemble(clip(observed, limit), clip(members, limit[..., None]), estimator=estimator)


def interval_score(
    observed: Float[Tensor, "*#case"], lower: Float[Tensor, "*#case"], upper: Float[Tensor, "*#case"], level: float
) -> Float[Tensor, "*case"]:
    """Return the interval score [...]: the width from `lower` to `upper`, plus a penalty if `observed` lies outside.

    All three are [...], in the unit of the result. `level` is the nominal coverage of the central interval, such as
    0.9.
    """
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.9, not {level}")
    tail = (1 - level) / 2
    ends = torch.stack(torch.broadcast_tensors(lower, upper), -1)
    return quantile_score(observed, ends, [tail, 1 - tail]).sum(-1) / tail

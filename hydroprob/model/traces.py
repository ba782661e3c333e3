"""This module builds traces, by joining a forecast's evenly spaced quantiles from lead to lead into hydrographs."""

import torch
from jaxtyping import Float, Int
from torch import Tensor

from hydroprob.numerics.ordering import reorder

MOST_FACTORS = 128
FULL_RISE = 0.1  # A raw member that rises by this share in a day gets wholly new errors. One that recedes gets none.


def levels(count: int, like: Tensor) -> Float[Tensor, " trace"]:
    """Return `count` evenly spaced quantile levels, one for each trace."""
    return (torch.arange(count, device=like.device).to(like) + 0.5) / count


def loadings(errors: Float[Tensor, "basin case"]) -> Float[Tensor, "basin factor"]:
    """Return each basin's factor loadings, such that `loadings @ loadings.T` approximates the errors' correlation."""
    known = errors.isfinite().double()
    centred = (errors - errors.nanmean(1, keepdim=True)).nan_to_num().double()
    covariance = centred @ centred.T / (known @ known.T + 1)
    deviation = covariance.diagonal().sqrt().clamp(min=1e-6)
    values, vectors = torch.linalg.eigh((covariance / deviation / deviation[:, None]).cpu())
    shares = (vectors * values.clamp(min=0).sqrt()).flip(1)[:, :MOST_FACTORS]
    return (shares / shares.norm(dim=1, keepdim=True).clamp(min=1)).to(errors).contiguous()


def independent_errors(
    shares: Tensor, basin: Int[Tensor, " basin"], leads: int, count: int, seed: int
) -> Float[Tensor, "basin lead trace"]:
    """Return normal draws that are independent between leads, and correlated between basins by the loadings `shares`.

    A training basin gets the same draws whichever others are forecast with it. A new basin gets the mean loadings.
    """
    generator = torch.Generator().manual_seed(seed)
    if not len(shares):
        return torch.randn(leads, count, generator=generator).to(shares).expand(len(basin), -1, -1)
    known, factors = shares.shape
    common = torch.randn(factors, leads, count, generator=generator).to(shares)
    own, new = (torch.randn(each, leads, count, generator=generator).to(shares) for each in (known, len(basin)))
    own = own[basin].where(basin[:, None, None] >= 0, new)
    shares = shares[basin].where(basin[:, None] >= 0, shares.mean(0))
    rest = (1 - shares.square().sum(1)).clamp(min=0).sqrt()
    return torch.einsum("bf,flt->blt", shares, common) + rest[:, None, None] * own


def joined(
    values: Float[Tensor, "basin issue lead trace"],
    raw: Float[Tensor, "basin issue lead member"],
    errors: Float[Tensor, "basin lead trace"],
    lead_days: Float[Tensor, " lead"],
    seed: int,
    from_above: Float[Tensor, "basin lead trace"] | None = None,
) -> Float[Tensor, "basin issue lead trace"]:
    """Return `values`, reordered at each lead so that each trace follows one raw member.

    Where its member rises, a trace takes the rank of that member plus its `errors`. As far as the members explain the
    spread, this is ensemble copula coupling. Where its member recedes, the trace recedes in proportion, except for the
    part of its errors that comes from the gauges upstream (`from_above`).
    """
    count, members = values.shape[-1], raw.shape[-1]
    order = torch.randperm(members, generator=torch.Generator().manual_seed(seed)).to(raw.device)
    # Members that are missing go last, and those that are there are taken in turn.
    missing = raw[..., order].isnan().all(2)
    turn = torch.arange(count, device=raw.device) % (~missing).sum(-1, keepdim=True).clamp(min=1)
    chosen = order[missing.to(torch.uint8).argsort(dim=-1, stable=True).gather(-1, turn)]
    followed = raw.gather(-1, chosen[:, :, None].expand_as(values))

    anomaly = followed.sqrt() - followed.sqrt().nanmean(-1, keepdim=True)
    variance = values.sqrt().var(-1, correction=0, keepdim=True)
    unexplained = torch.maximum(variance - anomaly.square().nanmean(-1, keepdim=True), 0.1 * variance).sqrt()
    traces = reorder(values, anomaly.nan_to_num() + unexplained * errors[:, None])

    growth = ((followed[:, :, 1:] + 1e-3) / (followed[:, :, :-1] + 1e-3)).nan_to_num(2)
    days = lead_days.diff()[:, None]
    news = ((growth - 1) / FULL_RISE / days.clamp(max=1).sqrt() + (days - 1).relu() / 10).clamp(0, 1)
    for lead in range(1, values.shape[2]):
        carried = traces[:, :, lead - 1] * growth[:, :, lead - 1]
        if from_above is not None:
            arriving = from_above[:, None, lead] - from_above[:, None, lead - 1]
            carried = carried + carried.std(-1, correction=0, keepdim=True) * arriving
        wanted = torch.lerp(carried, traces[:, :, lead], news[:, :, lead - 1])
        traces[:, :, lead] = reorder(values[:, :, lead], wanted.where(wanted.isfinite(), traces[:, :, lead]))
    return traces

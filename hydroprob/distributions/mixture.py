"""This module combines the members' distributions, by averaging either their probabilities or their quantiles."""

from collections.abc import Callable, Iterator
from typing import Self

import torch
from torch import Tensor
from torch.special import ndtr, ndtri

from hydroprob.distributions.base import Distribution
from hydroprob.distributions.quantiles import Quantiles, crps_between
from hydroprob.errors import InputError
from hydroprob.scores.tensors import Levels, broadcast_shapes, sort_members

_BLOCK = 2**20  # cases x members x quantile levels worked on at once
_EDGE = 2e-7  # quantile levels keep this far from 0 and 1
_SEEDS = (_EDGE, 0.003, 0.1, 0.5, 0.9, 0.997, 1 - _EDGE)
_TABLE = 24  # flows at which the distribution function is tabulated to bracket every quantile level
_TOLERANCE = 3e-4  # in normal scores; the last interpolation, which costs nothing, gains more digits
_ROUNDS = 80
_ROUNDS_PER_WAIT = 10  # To drop the cases that are solved, the host must wait for a GPU.
_FILLERS = 48
_FINE = ndtr(torch.linspace(-3.5, 3.5, 71, dtype=torch.float64))


class Mixture(Distribution):
    """The weighted average of the probabilities of `components`, whose last batch dimension is the member.

    `weights` broadcast against the components' batch and need not sum to one. Missing members are left out.
    `cdf` and `mean` are exact and quantiles are solved for. `crps` is integrated, to about 0.2 %.
    """

    _per_case = ("components", "weights")

    def __init__(self, components: Distribution, weights: Tensor | None = None) -> None:
        self.components = components
        self.weights = _shares(components, weights)

    @property
    def _like(self) -> Tensor:
        return self.weights[..., 0]

    def cdf(self, x: Tensor) -> Tensor:
        x = torch.as_tensor(x).to(self.weights)
        return self._average(self.components.cdf(x[..., None])).clamp(max=1).masked_fill(x.isnan(), torch.nan)

    def mean(self) -> Tensor:
        return self._average(self.components.mean())

    def crps(self, observed: Tensor) -> Tensor:
        if self.weights.shape[-1] == 1:
            return self.components.crps(torch.as_tensor(observed)[..., None])[..., 0]
        outline = Quantiles(self.quantile(_FINE), _FINE)
        flows, levels = outline.values, outline.levels
        # Quantiles step over the gaps between members. Evenly spaced flows fill them.
        shares = torch.linspace(0, 1, _FILLERS + 2).to(flows)[1:-1]
        fillers = torch.lerp(flows[..., :1], flows[..., -1:], shares)
        reached = torch.stack([self.cdf(each) for each in fillers.unbind(-1)], -1).clamp(levels[0], levels[-1])
        finer = sort_members(torch.cat([flows, fillers], -1))
        finer_levels = sort_members(torch.cat([levels.expand_as(flows), reached], -1))
        known = torch.as_tensor(observed).to(flows).nan_to_num(0)
        return outline.crps(observed) + crps_between(finer, finer_levels, known) - crps_between(flows, levels, known)

    def icdf(self, p: Tensor) -> Tensor:
        p = p.to(self.weights)
        if self.weights.shape[-1] == 1:
            return self.components.icdf(p if p.ndim == 1 else p[..., None, :])[..., 0, :]
        if not _divisible(self.components):
            return Mixture(Quantiles(self.components.quantile(_FINE), _FINE), self.weights).icdf(p)
        batch, own = broadcast_shapes(self.batch_shape, p.shape[:-1]), len(self.batch_shape)
        flat = self._map(lambda part: part.expand((*batch, *part.shape[own:])).reshape(-1, *part.shape[own:]))
        levels = p.expand(*batch, -1).reshape(batch.numel(), p.shape[-1])
        flow = torch.empty_like(levels)
        for rows in _blocks(len(levels), self.weights.shape[-1] * max(p.shape[-1], _TABLE)):
            flow[rows] = flat._rows(rows)._invert(levels[rows].clamp(_EDGE, 1 - _EDGE))
        return flow.reshape(*batch, p.shape[-1])

    def _average(self, of_members: Tensor) -> Tensor:
        return (of_members.nan_to_num(0, posinf=torch.inf) * self.weights).sum(-1)

    def _rows(self, rows: slice | Tensor) -> Self:
        return self._map(lambda part: part[rows])

    def _score(self, flow: Tensor) -> Tensor:
        """The normal score of `flow[case, k]`. It is nearly linear in flow, so that interpolation closes in fast."""
        return ndtri(self.cdf(flow.T).T.clamp(_EDGE / 2, 1 - _EDGE / 2))

    def _invert(self, p: Tensor) -> Tensor:
        with torch.no_grad():
            pool = sort_members(self.components.quantile(_SEEDS).flatten(1))
            last = ((~pool.isnan()).sum(-1, keepdim=True) - 1).clamp(min=0)
            table = pool.gather(1, torch.arange(_TABLE, device=p.device) * last // (_TABLE - 1))
            flow = _solve(lambda rows, x: self._rows(rows)._score(x), table, self._score(table), ndtri(p))
            # Within the tolerance, close quantile levels could swap their quantiles.
            flow = torch.empty_like(flow).scatter_(1, p.argsort(dim=1), sort_members(flow))
            flow = flow.masked_fill(p.isnan() | self._like.isnan()[:, None], torch.nan)
        if not (torch.is_grad_enabled() and (p.requires_grad or self.mean().requires_grad)):
            return flow
        # The implicit function theorem: a quantile moves by the change in probability over the density.
        at = flow.clone().requires_grad_()
        (density,) = torch.autograd.grad(self.cdf(at.T).sum() + 0 * at.sum(), at)
        excess = self.cdf(flow.T).T - p
        return flow - (excess - excess.detach()) / density.where((density > 0) & (flow > 0), torch.inf)


def average_quantiles(components: Distribution, levels: Levels, weights: Tensor | None = None) -> Quantiles:
    """Average the members' quantiles at each of the quantile levels `levels`, and return them as `Quantiles`.

    `components` and `weights` are as in `Mixture`. The result keeps the shape of the members' distributions, and is
    sharper than their mixture.
    """
    shares = _shares(components, weights)

    def average(members: Distribution, share: Tensor) -> Tensor:
        return (members.quantile(levels).nan_to_num(0) * share[..., None]).sum(-2)

    if not _divisible(components):
        return Quantiles(average(components, shares), levels)
    batch, own = shares.shape[:-1], shares.ndim - 1
    flat = Mixture(components, shares)._map(lambda part: part.reshape(batch.numel(), *part.shape[own:]))
    values = shares.new_empty(batch.numel(), len(levels))
    for rows in _blocks(len(values), shares.shape[-1] * len(levels)):
        block = flat._rows(rows)
        values[rows] = average(block.components, block.weights)
    return Quantiles(values.reshape(*batch, len(levels)), levels)


def _shares(components: Distribution, weights: Tensor | None) -> Tensor:
    """Weights that sum to one over the members that are there; NaN where none is."""
    if not components.batch_shape:
        raise InputError("the components of a mixture need a last batch dimension, the member")
    median = components.quantile([0.5])[..., 0].detach()
    shares = (~median.isnan()).to(median)
    if weights is not None:
        weights = torch.as_tensor(weights).to(median)
        if weights.device.type == "cpu" and (weights < 0).any():
            raise InputError(f"the weights of a mixture cannot be negative, but one is {float(weights.min()):g}")
        shares = shares * weights.expand_as(shares)
    return shares / shares.sum(-1, keepdim=True)


def _divisible(distribution: Distribution) -> bool:
    return _divisible(distribution.components) if isinstance(distribution, Mixture) else bool(distribution._per_case)


def _blocks(cases: int, size_of_one: int) -> Iterator[slice]:
    step = max(1, _BLOCK // size_of_one)
    return (slice(start, start + step) for start in range(0, cases, step))


def _solve(score: Callable[[Tensor, Tensor], Tensor], table: Tensor, tabulated: Tensor, wanted: Tensor) -> Tensor:
    """Where the rising function `score(rows, flow)` reaches `wanted[case, k]`, from its values on `table[case, :]`.

    False position with the damping of Anderson and Björck. No case depends on its neighbours in the batch.
    """
    above = torch.searchsorted(tabulated.contiguous(), wanted.contiguous()).clamp(max=table.shape[1] - 1)
    below = (above - 1).clamp(min=0)
    # `near` is the newest end of each bracket, `far` the other; `off` is the score less the wanted one.
    near, near_off = table.gather(1, above), tabulated.gather(1, above) - wanted
    far, far_off = table.gather(1, below), tabulated.gather(1, below) - wanted
    damping = torch.ones_like(near)
    rows, found = torch.arange(len(table), device=table.device), torch.empty_like(near)
    precision = 4 * torch.finfo(table.dtype).eps
    tolerance = _TOLERANCE if table.dtype != torch.float64 else _TOLERANCE**3

    def between(pull: Tensor) -> Tensor:
        return torch.lerp(near, far, (near_off / (near_off - pull)).nan_to_num(0).clamp(0, 1))

    for turn in range(_ROUNDS):
        found[rows] = between(far_off)
        busy = (near_off.abs() > tolerance) & ((near - far).abs() > precision * near.abs())
        if table.is_cpu or turn % _ROUNDS_PER_WAIT == 0:
            keep = busy.any(1).nonzero()[:, 0]
            if not len(keep):
                break
            rows, busy, wanted, damping = rows[keep], busy[keep], wanted[keep], damping[keep]
            near, near_off, far, far_off = near[keep], near_off[keep], far[keep], far_off[keep]
        # Halving now and then finds the jumps of point masses, on which interpolation stalls.
        trial = (near + far) / 2 if turn > 4 and turn % 2 else between(far_off * damping)
        off = score(rows, trial) - wanted
        crossed = busy & ((off < 0) != (near_off < 0))
        far, far_off = near.where(crossed, far), near_off.where(crossed, far_off)
        shrink = 1 - off / near_off
        damping = (damping * shrink.where(shrink > 0, 0.5)).masked_fill(crossed, 1)
        near, near_off = trial.where(busy, near), off.where(busy, near_off)
    return found

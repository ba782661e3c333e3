"""This module builds a full distribution from some of its quantiles."""

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob.distributions.base import Distribution, as_levels, floating, take
from hydroprob.errors import InputError
from hydroprob.scores.tensors import Levels, broadcast_shapes, sort_members

_TINY = 1e-18  # stands in for a width of zero; its square is still a float32


class Quantiles(Distribution):
    """The distribution with the quantiles `values` [..., k] at the increasing quantile levels `levels` [k].

    The density is constant between the quantiles. Each tail is the exponential that passes through the two outermost
    quantiles. Crossed quantiles are sorted, and equal ones form a point mass. Any probability below zero flow is placed
    at zero.
    """

    _per_case = ("values",)

    def __init__(self, values: Float[Tensor, "*batch level"], levels: Levels) -> None:
        self.values, self.levels = rearranged(values, levels)

    @property
    def _like(self) -> Tensor:
        return self.values[..., 0]

    def _tails(self) -> tuple[Tensor, Tensor]:
        """The flow over which the lower and the upper tail fall by a factor of e."""
        values, levels = self.values, self.levels
        if len(levels) == 1:
            return values[..., 0] * 0 + _TINY, values[..., 0] * 0 + _TINY
        lower = (values[..., 1] - values[..., 0]) / (levels[1] / levels[0]).log()
        upper = (values[..., -1] - values[..., -2]) / ((1 - levels[-2]) / (1 - levels[-1])).log()
        return lower.clamp(min=_TINY), upper.clamp(min=_TINY)

    def cdf(self, x: Tensor) -> Tensor:
        x = torch.as_tensor(x).to(self.values)
        shape = broadcast_shapes(x.shape, self.batch_shape)
        extra, batch = shape[: len(shape) - len(self.batch_shape)], shape[len(shape) - len(self.batch_shape) :]
        x = x.expand(shape).reshape(extra.numel(), *batch).movedim(0, -1).contiguous()
        values, levels = self.values.expand(*batch, -1).contiguous(), self.levels
        lower, upper = (scale.expand(batch)[..., None] for scale in self._tails())

        piece = torch.searchsorted(values.detach(), x.detach(), right=True)  # 0 and k are the tails
        start = torch.cat([values[..., :1], values], -1).gather(-1, piece)
        width = torch.cat([lower, values.diff().clamp(min=_TINY), upper], -1).gather(-1, piece)
        along = (x - start) / width
        # Every piece is `level + slope * along + tail * exp(-|along|)`.
        none, inner = levels.new_zeros(1), torch.zeros_like(levels[1:])
        level = take(torch.cat([none, levels[:-1], none + 1]).expand(*batch, -1), piece)
        slope = take(torch.cat([none, levels.diff(), none]).expand(*batch, -1), piece)
        tail = take(torch.cat([levels[:1], inner, levels[-1:] - 1]).expand(*batch, -1), piece)
        along = along.clamp(-60, 60)
        probability = (level + slope * along + tail * (-along.abs()).exp()) * (x >= 0)
        return probability.movedim(-1, 0).reshape(shape)

    def icdf(self, p: Tensor) -> Tensor:
        values, levels = self.values, self.levels
        p = p.to(values)
        inside = p.clamp(levels[0], levels[-1])
        below = (torch.searchsorted(levels, inside.detach().contiguous(), right=True) - 1).clamp(0, len(levels) - 1)
        above = (below + 1).clamp(max=len(levels) - 1)
        along = (inside - levels[below]) / (levels[above] - levels[below]).clamp(min=_TINY)
        flow = torch.lerp(take(values, below), take(values, above), along)
        lower, upper = (scale.masked_fill(scale <= _TINY, 0)[..., None] for scale in self._tails())
        down = (p.clamp(min=_TINY) / inside.clamp(min=_TINY)).log().clamp(max=0)
        up = ((1 - inside).clamp(min=_TINY) / (1 - p).clamp(min=_TINY)).log().clamp(min=0)
        return (flow + lower * down + upper * up).clamp(min=0)

    def mean(self) -> Tensor:
        values, levels = self.values, self.levels
        lower, upper = self._tails()
        first, last = values[..., 0], values[..., -1]
        inner = ((values[..., 1:] + values[..., :-1]) * levels.diff()).sum(-1) / 2
        return levels[0] * (first + lower * torch.expm1(-first / lower)) + inner + (1 - levels[-1]) * (last + upper)

    def crps(self, observed: Tensor) -> Tensor:
        """Return the exact CRPS [...] for `observed`: the integral of (F(x) - [x >= observed])^2, piece by piece."""
        values, levels = self.values, self.levels
        observed = torch.as_tensor(observed).to(values)
        missing = observed.isnan()
        observed = observed.masked_fill(missing, 0)

        inner = crps_between(values, levels, observed)
        lower, upper = self._tails()
        first, last, below, above = values[..., 0], values[..., -1], levels[0], 1 - levels[-1]
        short, over = first - observed.clamp(min=0).minimum(first), (observed - last).clamp(min=0)
        left = short + lower * below * (2 * torch.expm1(-short / lower) - below / 2 * torch.expm1(-2 * first / lower))
        right = over + upper * above * (2 * torch.expm1(-over / upper) + above / 2)
        return ((-observed).clamp(min=0) + left + inner + right).masked_fill(missing, torch.nan)


def rearranged(values: Tensor, levels: Levels) -> tuple[Tensor, Tensor]:
    """Return the values, sorted and at least zero, and the checked quantile levels. One NaN makes a case missing."""
    values = floating(values)
    checked = as_levels(levels, values, rising=True)
    if values.shape[-1:] != checked.shape:
        raise InputError(f"{len(checked)} quantile levels do not fit values of shape {tuple(values.shape)}")
    values = sort_members(values).clamp(min=0)
    return values.masked_fill(values[..., -1:].isnan(), torch.nan), checked


def crps_between(values: Tensor, levels: Tensor, observed: Tensor) -> Tensor:
    """The part of the CRPS between the first and last of `values[..., k]`, with straight lines between `levels`."""
    start, end, below, above = values[..., :-1], values[..., 1:], levels[..., :-1], levels[..., 1:]
    cut = observed[..., None].clamp(start, end)
    at_cut = below + (above - below) * (cut - start) / (end - start).clamp(min=_TINY)
    return ((cut - start) * _mean_square(below, at_cut) + (end - cut) * _mean_square(1 - at_cut, 1 - above)).sum(-1)


def _mean_square(start: Tensor, end: Tensor) -> Tensor:
    """The mean square of a straight line between two values."""
    return (start * start + start * end + end * end) / 3

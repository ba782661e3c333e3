"""This module builds the correction's regression terms, each [lead, issue, term], from flows raised to `power`."""

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob.model.correction.signals import GaugeSignals, Signal

LAGS = 4


def _lags(travel: int) -> range:
    """Return the lags around a travel time. They are further apart for longer travel, as a flood wave spreads."""
    spacing = max(1, round(travel / 4))
    first = max(0, travel - spacing)
    return range(first, first + spacing * LAGS, spacing)


def lags_around(travel: int, device: torch.device) -> Tensor:
    lags = _lags(travel)
    return torch.arange(lags.start, lags.stop, lags.step, device=device)


def low_flow(own: GaugeSignals) -> Float[Tensor, "lead issue 1"]:
    """Return an index from 1 (dry river) toward 0 (flood). Terms multiplied by it have a flow-dependent effect."""
    return 1 / (1 + own.flow.ahead.T[..., None])


def of_gauge(gauge: GaugeSignals, travel: int, power: float, low: Tensor, week: int, is_own: bool = False) -> Tensor:
    """Return terms of observed and modelled flow: one travel time before the valid and the issue time, and now."""
    lags = lags_around(travel, low.device)
    since = torch.cat([lags, lags.new_zeros(1)]) if _lags(travel)[0] else lags

    def values(signal: Signal) -> Tensor:
        each = [signal.before_valid(lags), signal.before_issue(since), signal.recent_mean(week)]
        return torch.cat(each, -1).clamp(min=0) ** power

    flow, model = values(gauge.flow), values(gauge.model)
    coming, come = flow[..., :LAGS], flow[..., LAGS : 2 * LAGS]
    changes = torch.stack([coming[..., 0] - come[..., 0], come[..., 0] - come[..., 1], come[..., 0]], -1)
    rises = (coming[..., :2] - coming[..., 1:3]).relu()
    return torch.cat([flow, model if is_own else model.where(flow.isfinite(), torch.nan), changes * low, rises], -1)


def of_rain(rain: Signal, low: Tensor) -> Tensor:
    """Return terms of the rain that drove the model. A second rain product then counts only where it differs."""
    lags = lags_around(0, low.device)
    coming = rain.before_valid(lags)
    return torch.cat([coming, rain.before_issue(lags), coming[..., :2] * low], -1)


def of_input(signal: Signal, travel: int, knots: Tensor, low: Tensor, week: int) -> Tensor:
    """Return an input's terms: its lagged values, its recent means, and a change of slope at each of the `knots`."""
    lags = lags_around(travel, low.device)
    coming, come = signal.before_valid(lags), signal.before_issue(torch.cat([lags, lags.new_zeros(1)]))
    nearest = min(range(LAGS), key=lambda at: abs(_lags(travel)[at] - travel))
    acting = torch.cat([coming[..., nearest : nearest + 2], come[..., nearest, None]], -1)
    bends = (acting[..., None] - knots).relu().flatten(-2)
    means = torch.cat([signal.recent_mean(week), signal.recent_mean(4 * week)], -1)
    return torch.cat([coming, come, bends, acting * low, means.where(come.isfinite().any(-1, True), torch.nan)], -1)

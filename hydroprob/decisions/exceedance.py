"""These functions give the probability and the time of passing a threshold, and the best warning probability."""

import numpy as np
import torch
from torch import Tensor

from hydroprob.distributions import Distribution, Ensemble


def passes(flow: np.ndarray, threshold: float, *, low: bool = False) -> np.ndarray:
    """1 where a flow is above the threshold (with `low`: at or below it), 0 where it is not, NaN where unknown."""
    limit = np.asarray(threshold, flow.dtype)
    return np.where(np.isnan(flow), np.nan, flow <= limit if low else flow > limit)


def passage_probability(
    forecast: Distribution, threshold: float, *, traces: Tensor | None = None, low: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return the probability of being beyond `threshold` at each lead, and that of having passed it by each lead.

    Both are arrays [..., lead], like the batch of `forecast`. `threshold` is in the unit of the forecast. Beyond means
    above it or, with `low`, at or below it.

    The second probability is counted from `traces` [..., lead, member], and is kept within the bounds that the first
    implies. Without traces it is the lower bound, which is the highest probability of any lead so far.
    """

    def past(distribution: Distribution) -> np.ndarray:
        below = distribution.cdf(torch.tensor(threshold, dtype=torch.float64)).detach().cpu().double().numpy()
        return below if low else 1 - below

    each = past(forecast)
    by_then = np.fmax.accumulate(each, axis=-1)
    if traces is not None:
        signed = (-traces if low else traces).nan_to_num(-torch.inf).cummax(-2).values
        extreme = signed.masked_fill(traces.isnan().cummin(-2).values, torch.nan)
        counted = past(Ensemble(-extreme if low else extreme))
        by_then = np.fmax.accumulate(np.fmax(by_then, np.minimum(counted, np.nancumsum(each, axis=-1))), axis=-1)
    # Rounded, so that 3 members of 10 are not more than 0.3.
    return each.round(6), by_then.round(6)


def first_passage(by_then: np.ndarray, share: float = 0.5) -> np.ndarray:
    """The lead by which `share` of the passages within the horizon have happened; -1 where there is none."""
    whole = by_then[..., -1:]
    return np.where(whole[..., 0] > 0, (by_then >= share * whole - 1e-6).argmax(-1), -1)


def contingency(probability: np.ndarray, happened: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Count the hits, false alarms, misses and correct negatives [..., 4] for each warning probability in `levels`.

    A warning is issued where `probability` [case] is above the warning probability. `happened` [case] is 1 where the
    event occurred and 0 where it did not. Cases with NaN in either are left out.
    """
    probability, happened = np.asarray(probability, float), np.asarray(happened, float)
    known = ~np.isnan(probability)
    events, others = (np.sort(probability[known & (happened == outcome)]) for outcome in (1, 0))
    misses, quiets = (np.searchsorted(each, levels, side="right") for each in (events, others))
    return np.stack([len(events) - misses, len(others) - quiets, misses, quiets], axis=-1)


def separate_events(happened: np.ndarray) -> int:
    """How many runs of 1 there are among cases in order of time. One flood follows many forecasts."""
    return int((np.diff(happened[~np.isnan(happened)], prepend=0) > 0).sum())


def tune_level(probability: np.ndarray, happened: np.ndarray, cost_loss: float | np.ndarray) -> np.ndarray:
    """Return the warning probability with the lowest expense on past cases, for each cost-loss ratio in `cost_loss`.

    `probability` and `happened` are as in `contingency`. The candidates are the cost-loss ratio itself and 0 to 1 in
    steps of 0.01. Of equally good candidates, the one nearest to the ratio is returned.
    """
    ratio = np.asarray(cost_loss, float)[..., None]
    levels = np.concatenate([ratio, np.broadcast_to(np.arange(101) / 100, (*ratio.shape[:-1], 101))], axis=-1)
    hits, false_alarms, misses, _ = np.moveaxis(contingency(probability, happened, levels), -1, 0)
    expense = ((hits + false_alarms) * ratio + misses).round(9)
    best = np.where(expense == expense.min(-1, keepdims=True), np.abs(levels - ratio), np.inf).argmin(-1)
    return np.take_along_axis(levels, best[..., None], -1)[..., 0]

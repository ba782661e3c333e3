"""This module measures how much the flow, the simulation and the error have changed over each lead in the past.

The network scales its inputs and its spread by these, so the same weights serve any time step.
"""

import math
from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor

from hydroprob.nn.cases import Layout
from hydroprob.nn.series import delayed, trailing_sums
from hydroprob.numerics.constants import constant

SPANS = 4  # The statistics are taken over this many spans of the past, from 8 steps to the longest.
LONGEST_SPAN_DAYS, LONGEST_SPAN = 256, 3072  # The shorter of these days and steps is the longest span.
LONGEST_LAG_DAYS, LONGEST_LAG = 32, 512  # Later leads have the statistics of this one.
USUAL_SIZE = 0.1  # In roots of the mean flow. It is used where the record gives no estimate.
SIZES, SLOPES = 5 * SPANS, 8 * (SPANS - 2)  # How many columns there are.


class TimeScale(NamedTuple):
    """Statistics of the past at each issue time, for lags of 1, 2, 4, ... steps."""

    # The logarithms of mean sizes, each for all spans: of the changes of the river, the model and the error over the
    # lag, of the river's change in one step, and of the error.
    log_sizes: Float[Tensor, "basin issue lag size"]
    slopes: Float[Tensor, "basin issue lag slope"]  # of regressions among those changes, over the two longest spans
    mean_error: Float[Tensor, "basin issue span"]
    observed_share: Float[Tensor, "basin issue span"]

    def at_leads(self, lead: Float[Tensor, " lead"]) -> tuple[Tensor, Tensor]:
        """The `log_sizes` and `slopes` [basin, issue, lead, column], interpolated in the logarithm of the lag."""
        lags = self.log_sizes.shape[2]
        position = lead.log2().clamp(0, lags - 1)
        shares = (1 - (position[:, None] - torch.arange(lags, device=lead.device)).abs()).relu()
        return shares @ self.log_sizes, shares @ self.slopes


def spans(steps_per_day: int) -> list[int]:
    """The spans in steps, at equal ratios."""
    longest = min(LONGEST_SPAN_DAYS * steps_per_day, LONGEST_SPAN)
    return [round(8 * (longest / 8) ** (at / (SPANS - 1))) for at in range(SPANS)]


def longest_lag(steps_per_day: int) -> int:
    """Return the longest lag in steps, which is a power of two."""
    return 2 ** int(math.log2(min(LONGEST_LAG_DAYS * steps_per_day, LONGEST_LAG)))


def cycle_steps(steps_per_day: int) -> int:
    """The period with which flow may repeat itself: a day of snow melt, or at daily steps a power station's week."""
    return steps_per_day if steps_per_day > 1 else 7


def time_scale(
    river: Float[Tensor, "basin time"], model: Float[Tensor, "basin time"], issue: Int[Tensor, " issue"],
    layout: Layout, steps_per_day: int,
) -> TimeScale:  # fmt: skip
    """Compute the statistics from the square roots of the observed and the simulated flow, with NaN in gaps."""
    lengths, cycle = constant(spans(steps_per_day), issue), cycle_steps(steps_per_day)
    longest = min(max(layout.longest_lead, 1), longest_lag(steps_per_day))
    lags = [2**power for power in range(math.ceil(math.log2(longest)) + 1)]
    first = max(0, layout.first_issue - spans(steps_per_day)[-1] - 2 * lags[-1] - cycle)
    river, model, issue = river[:, first:], model[:, first:], issue - first

    def sums(*series: Tensor) -> Tensor:
        return trailing_sums(torch.stack(series, dim=1), issue, lengths).transpose(1, 2)

    def log_sizes(*series: Tensor) -> Tensor:
        """A span with few observations is shrunk towards the next longer one."""
        is_known = series[0].isfinite()
        totals = sums(is_known.to(river.dtype), *(each.nan_to_num().abs() * is_known for each in series))
        count, sizes = totals[:, :, :1], [torch.full_like(totals[:, :, 1:, 0], USUAL_SIZE)]
        for span in reversed(range(SPANS)):
            sizes.append((totals[:, :, 1:, span] + 0.1 * sizes[-1]) / (count[..., span] + 0.1))
        return (torch.stack(sizes[:0:-1], dim=-1).flatten(2) + 1e-4).log()

    def slopes(*pairs: tuple[Tensor, Tensor]) -> Tensor:
        """Of the first of each pair on the second, through the origin."""
        # Gaps are set to zero before any product, whose gradient would otherwise be NaN.
        known = [(y.nan_to_num(), x.nan_to_num() * y.isfinite()) for y, x in pairs]
        totals = sums(*(each for y, x in known for each in (y * x, x * x)))[..., 2:]
        return (totals[:, :, ::2] / (totals[:, :, 1::2] + 1e-6 * lengths[2:])).clamp(-2, 2).flatten(2)

    error, step, model_step = river - model, river - delayed(river, 1), model - delayed(model, 1)
    common_sizes = torch.cat([log_sizes(step), log_sizes(error)], dim=-1)
    common_slopes = slopes((step, delayed(step, 1)), (step - model_step, delayed(step - model_step, cycle)))
    sizes_by_lag, slopes_by_lag = [], []
    for lag in lags:
        moved, model_moved, earlier_error = (
            river - delayed(river, lag),
            model - delayed(model, lag),
            delayed(error, lag),
        )
        error_moved = moved - model_moved
        of_lag = slopes(
            (moved, model_moved),
            (error, earlier_error),
            (moved, delayed(model_moved, lag)),
            (moved, delayed(model_step, lag) * lag),
            (error_moved, delayed(step - model_step, lag) * lag),
            (error_moved, model_step * math.sqrt(lag)),
        )
        sizes_by_lag.append(torch.cat([log_sizes(moved, model_moved, error_moved), common_sizes], dim=-1))
        slopes_by_lag.append(torch.cat([of_lag, common_slopes], dim=-1))
    count, total = sums(error.isfinite().to(error.dtype), error.nan_to_num()).unbind(2)
    return TimeScale(
        torch.stack(sizes_by_lag, 2), torch.stack(slopes_by_lag, 2), total / (count + 0.1), count / lengths
    )

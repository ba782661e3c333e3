"""The stationary block bootstrap gives confidence intervals for means of autocorrelated cases.

A resample is a row of counts, saying how often each case was drawn, so all resamples are one matrix product.
"""

import math

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob.scores.tensors import ratio, sort_members


def choose_block(series: Float[Tensor, "*batch time"]) -> float:
    """A mean block length, in cases, that suits the most persistent of the series.

    The length of least squared error in the variance is (sum |k| r(k) / sum r(k))^(2/3) n^(1/3), with the
    autocorrelation r summed until it first dies out. Intervals cover better with longer blocks, so this doubles it.
    """
    size = series.shape[-1]
    anomaly = (series - series.nanmean(-1, keepdim=True)).nan_to_num(0).double().reshape(-1, size)
    covariance = torch.fft.irfft(torch.fft.rfft(anomaly, 2 * size).abs().square())[:, : size // 4 + 1]
    correlation = ratio(covariance[:, 1:], covariance[:, :1]).nan_to_num(0)
    correlation = correlation * (correlation > 1 / math.sqrt(size)).cumprod(-1)
    lag = torch.arange(1, correlation.shape[-1] + 1).to(correlation)
    memory = float((2 * correlation @ lag / (1 + 2 * correlation.sum(-1))).max())
    return max(1.0, min(2 * memory ** (2 / 3) * size ** (1 / 3), size / 8))


def resample_counts(size: int, block: float, resamples: int, seed: int) -> Float[Tensor, "resample time"]:
    """How often each case is drawn. Blocks start anywhere, wrap round the end, and have geometric lengths."""
    random = torch.Generator().manual_seed(seed)
    step = torch.arange(size)
    fresh = torch.rand(resamples, size, generator=random) < 1 / block
    begun = (step * fresh).cummax(-1).values
    drawn = (torch.randint(size, (resamples, size), generator=random).gather(-1, begun) + step - begun) % size
    return torch.zeros(resamples, size, dtype=torch.float64).scatter_add_(
        -1, drawn, torch.ones(()).double().expand_as(drawn)
    )


def tail_probability(confidence: float, size: int, block: float) -> float:
    """The share of resamples to cut off at each end.

    Few blocks give too small a variance, and an uncertain one. As Student's t does, a smaller tail makes up for both.
    """
    from scipy.special import ndtr, stdtrit  # here, since a forecast should not wait for this import

    blocks = max(size / (2 * block - 1), 2.0)
    return float(ndtr(stdtrit(2 * (blocks - 1), (1 - confidence) / 2) * math.sqrt(blocks / (blocks - 1))))


def percentile_interval(resampled: Float[Tensor, "*batch resample"], tail: float) -> tuple[Tensor, Tensor]:
    """The ends of the interval: NaN unless the score is defined in at least half of the resamples."""
    ordered = sort_members(resampled.contiguous())
    count = (~ordered.isnan()).sum(-1, keepdim=True)
    cut = (tail * count).long()
    ends = ordered.gather(-1, torch.cat([cut, (count - 1 - cut).clamp(min=0)], -1))
    ends = ends.where(2 * count >= ordered.shape[-1], torch.nan)
    return ends[..., 0], ends[..., 1]


def bootstrap_interval(
    score: Float[Tensor, "*#batch time"],
    reference: Float[Tensor, "*#batch time"] | None = None,
    *,
    confidence: float = 0.9,
    resamples: int = 1000,
    block: float | None = None,
    seed: int = 0,
) -> tuple[Float[Tensor, "*batch"], Float[Tensor, "*batch"]]:
    """Return the lower and upper confidence bounds [...] of the mean of `score` [..., time], a score per case.

    If `reference` [..., time] holds the scores of a reference forecast, the bounds are those of the skill score. For a
    paired difference, pass `score - reference` as `score`.

    `confidence` is the coverage of the interval, `resamples` is the number of bootstrap samples, and `seed` seeds them.
    `block` is the mean block length in cases, which by default is estimated from the autocorrelation.
    """
    if reference is None:
        numerator, denominator = score, torch.ones_like(score).where(~score.isnan(), torch.nan)
    else:
        numerator, denominator = reference - score, reference + 0 * score
    size = numerator.shape[-1]
    block = block or choose_block(
        numerator - denominator * ratio(numerator.nansum(-1), denominator.nansum(-1))[..., None]
    )
    counts = resample_counts(size, block, resamples, seed).to(numerator).T
    resampled = ratio(numerator.nan_to_num(0) @ counts, denominator.nan_to_num(0) @ counts)
    return percentile_interval(resampled, tail_probability(confidence, size, block))

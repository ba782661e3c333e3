"""Scores of single values. Each reduces the last dimension, leaves missing pairs out, and is differentiable.

A score that is undefined, as NSE is for a constant flow, is NaN.
"""

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob.scores.efficiency import kge_from, nse_from
from hydroprob.scores.tensors import filled, known_mean, ratio, root

Series = Float[Tensor, "*#batch time"]
Score = Float[Tensor, "*batch"]


def mean_error(observed: Series, simulated: Series) -> Score:
    """Positive where the forecast is too high."""
    observed, simulated, known = filled(observed, simulated)
    return known_mean(simulated - observed, known)


def volume_error(observed: Series, simulated: Series) -> Score:
    """The surplus of forecast volume as a fraction of the observed one. It equals the relative mean error."""
    observed, simulated, _ = filled(observed, simulated)
    return ratio((simulated - observed).sum(-1), observed.sum(-1))


def mae(observed: Series, simulated: Series) -> Score:
    """The mean absolute error."""
    observed, simulated, known = filled(observed, simulated)
    return known_mean((simulated - observed).abs(), known)


def relative_mae(observed: Series, simulated: Series) -> Score:
    """The mean absolute error as a fraction of the mean observation."""
    observed, simulated, _ = filled(observed, simulated)
    return ratio((simulated - observed).abs().sum(-1), observed.sum(-1))


def rmse(observed: Series, simulated: Series) -> Score:
    """The root of the mean squared error."""
    observed, simulated, known = filled(observed, simulated)
    return root(known_mean((simulated - observed).square(), known))


def _anomaly(values: Tensor, known: Tensor) -> Tensor:
    """Taken from the largest value first, so that a constant series gives exactly zero."""
    values = (values - values.detach().where(known, -torch.inf).amax(-1, keepdim=True)).where(known, 0)
    return (values - values.sum(-1, keepdim=True) / known.sum(-1, keepdim=True).clamp(min=1)).where(known, 0)


def correlation(observed: Series, simulated: Series) -> Score:
    """Pearson's correlation."""
    observed, simulated, known = filled(observed, simulated)
    first, second = _anomaly(observed, known), _anomaly(simulated, known)
    return ratio((first * second).sum(-1), root(first.square().sum(-1)) * root(second.square().sum(-1)))


def nse(observed: Series, simulated: Series) -> Score:
    """The Nash-Sutcliffe efficiency: 1 is perfect, 0 is as good as the observations' mean."""
    observed, simulated, known = filled(observed, simulated)
    return nse_from((simulated - observed).square().sum(-1), _anomaly(observed, known).square().sum(-1))


def log_nse(observed: Series, simulated: Series, *, offset: float | None = None) -> Score:
    """The NSE of log(flow + offset), for low flows. The offset is by default 1 % of the mean observation."""
    observed, simulated, known = filled(observed, simulated)
    shift = known_mean(observed.detach(), known)[..., None].nan_to_num(1) / 100 if offset is None else offset

    def logarithm(flow: Tensor) -> Tensor:
        return (flow.clamp(min=0) + shift).clamp(min=torch.finfo(flow.dtype).tiny).log().where(known, torch.nan)

    return nse(logarithm(observed), logarithm(simulated))


def kge(observed: Series, simulated: Series) -> Score:
    """The Kling-Gupta efficiency, from correlation and the ratios of standard deviations and means: 1 is perfect."""
    first, second, known = filled(observed, simulated)
    spread = ratio(root(_anomaly(second, known).square().sum(-1)), root(_anomaly(first, known).square().sum(-1)))
    return kge_from(correlation(observed, simulated), spread, volume_error(observed, simulated))


def relative_mean_error(observed: Series, simulated: Series) -> Score:
    """The mean error as a fraction of the mean observation (Verkade, B.1)."""
    return ratio(mean_error(observed, simulated), known_mean(observed, ~(observed.isnan() | simulated.isnan())))


def failure_ratio(observed: Series, corrected: Series, raw: Series) -> Score:
    """How often a correction moved away from the observation, or overshot it by more than the raw error."""
    harm = (corrected - observed).abs() - (raw - observed).abs()
    return known_mean((harm > 0).to(harm.dtype), ~harm.isnan())


def skill_score(score: Series, reference: Series) -> Score:
    """1 - mean score / mean score of a reference, from scores per case, on the cases that both have."""
    return -volume_error(reference, score)

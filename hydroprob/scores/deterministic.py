"""These functions score deterministic forecasts.

Each takes series [..., time] and returns [...]. It leaves missing pairs out, and is differentiable. A score that is
undefined, such as the NSE of a constant flow, is NaN.
"""

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob.scores.efficiency import kge_from, nse_from
from hydroprob.scores.tensors import filled, known_mean, ratio, root

Series = Float[Tensor, "*#batch time"]
Score = Float[Tensor, "*batch"]


def mean_error(observed: Series, simulated: Series) -> Score:
    """Return the mean [...] of `simulated` - `observed` [..., time], in their unit. Positive means too high."""
    observed, simulated, known = filled(observed, simulated)
    return known_mean(simulated - observed, known)


def volume_error(observed: Series, simulated: Series) -> Score:
    """Return the excess volume [...] of `simulated` [..., time], as a fraction of the volume of `observed`.

    It equals the relative mean error.
    """
    observed, simulated, _ = filled(observed, simulated)
    return ratio((simulated - observed).sum(-1), observed.sum(-1))


def mae(observed: Series, simulated: Series) -> Score:
    """Return the mean absolute error [...] of `simulated` against `observed` [..., time], in their unit."""
    observed, simulated, known = filled(observed, simulated)
    return known_mean((simulated - observed).abs(), known)


def relative_mae(observed: Series, simulated: Series) -> Score:
    """Return the mean absolute error [...] of `simulated` [..., time], divided by the mean of `observed`."""
    observed, simulated, _ = filled(observed, simulated)
    return ratio((simulated - observed).abs().sum(-1), observed.sum(-1))


def rmse(observed: Series, simulated: Series) -> Score:
    """Return the root mean squared error [...] of `simulated` against `observed` [..., time], in their unit."""
    observed, simulated, known = filled(observed, simulated)
    return root(known_mean((simulated - observed).square(), known))


def _anomaly(values: Tensor, known: Tensor) -> Tensor:
    """Subtract the mean. The largest value is subtracted first, so that a constant series gives exactly zero."""
    values = (values - values.detach().where(known, -torch.inf).amax(-1, keepdim=True)).where(known, 0)
    return (values - values.sum(-1, keepdim=True) / known.sum(-1, keepdim=True).clamp(min=1)).where(known, 0)


def correlation(observed: Series, simulated: Series) -> Score:
    """Return Pearson's correlation [...] between `observed` and `simulated` [..., time]."""
    observed, simulated, known = filled(observed, simulated)
    first, second = _anomaly(observed, known), _anomaly(simulated, known)
    return ratio((first * second).sum(-1), root(first.square().sum(-1)) * root(second.square().sum(-1)))


def nse(observed: Series, simulated: Series) -> Score:
    """Return the Nash-Sutcliffe efficiency [...] of `simulated` against `observed` [..., time].

    1 is perfect, and 0 is as good as the mean of the observations.
    """
    observed, simulated, known = filled(observed, simulated)
    return nse_from((simulated - observed).square().sum(-1), _anomaly(observed, known).square().sum(-1))


def log_nse(observed: Series, simulated: Series, *, offset: float | None = None) -> Score:
    """Return the NSE [...] of log(flow + offset), which emphasises low flows. Both series are [..., time].

    `offset` is in the unit of the flow, and is by default 1 % of the mean observation.
    """
    observed, simulated, known = filled(observed, simulated)
    shift = known_mean(observed.detach(), known)[..., None].nan_to_num(1) / 100 if offset is None else offset

    def logarithm(flow: Tensor) -> Tensor:
        return (flow.clamp(min=0) + shift).clamp(min=torch.finfo(flow.dtype).tiny).log().where(known, torch.nan)

    return nse(logarithm(observed), logarithm(simulated))


def kge(observed: Series, simulated: Series) -> Score:
    """Return the Kling-Gupta efficiency [...] of `simulated` against `observed` [..., time]. 1 is perfect.

    It combines the correlation, the ratio of the standard deviations, and the ratio of the means.
    """
    first, second, known = filled(observed, simulated)
    spread = ratio(root(_anomaly(second, known).square().sum(-1)), root(_anomaly(first, known).square().sum(-1)))
    return kge_from(correlation(observed, simulated), spread, volume_error(observed, simulated))


def relative_mean_error(observed: Series, simulated: Series) -> Score:
    """Return the mean error [...] of `simulated` [..., time], divided by the mean of `observed` (Verkade, B.1)."""
    return ratio(mean_error(observed, simulated), known_mean(observed, ~(observed.isnan() | simulated.isnan())))


def failure_ratio(observed: Series, corrected: Series, raw: Series) -> Score:
    """Return the fraction [...] of cases in which `corrected` is further from `observed` than `raw` is.

    All three are [..., time].
    """
    harm = (corrected - observed).abs() - (raw - observed).abs()
    return known_mean((harm > 0).to(harm.dtype), ~harm.isnan())


def skill_score(score: Series, reference: Series) -> Score:
    """Return the skill score [...]: 1 - mean of `score` / mean of `reference`.

    Both are scores per case [..., time]. Only the cases that both have are used.
    """
    return -volume_error(reference, score)

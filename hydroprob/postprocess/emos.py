"""This module implements ensemble model output statistics, with a logistic distribution censored at zero."""

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import softplus

from hydroprob.distributions import Distribution, Quantiles
from hydroprob.method import Trainer
from hydroprob.numerics.regression import least_squares
from hydroprob.postprocess.base import Cases
from hydroprob.postprocess.per_lead import FINE_LEVELS, PerLead, blocks, mean_and_spread, thinned

_LOG_SCALES = (-9.0, 2.0)


class EMOS(PerLead):
    """On square roots of flow, the location is linear in the members' mean, and the scale is a product of powers of
    their spread and of that mean. Fitted by maximum likelihood.
    """

    title = "EMOS"
    location: Tensor
    scale: Tensor

    def __init__(self) -> None:
        super().__init__("location", "scale")

    def fit(self, cases: Cases, trainer: Trainer) -> None:
        cases = thinned(self.begin(cases, needed=50)[0], 8000)
        assert cases.target is not None
        flat = [each.flatten(0, 1) for each in (*_terms(cases), cases.target.sqrt().mT)]
        fits = [
            censored_logistic(*(each[rows] for each in flat)) for rows in blocks(len(flat[0]), 20 * len(cases.issue))
        ]
        self.location, self.scale = (
            torch.cat(part).unflatten(0, (len(cases.raw), -1)) for part in zip(*fits, strict=True)
        )

    def forward(self, cases: Cases) -> Distribution:
        x, z = _terms(cases)
        location = x @ self.pick(self.location, cases)[..., None]
        scale = (z @ self.pick(self.scale, cases)[..., None]).clamp(*_LOG_SCALES).exp()
        roots = location + scale * x.new_tensor(FINE_LEVELS).logit()
        return Quantiles(roots.clamp(min=0).square().transpose(1, 2), FINE_LEVELS)


def _terms(cases: Cases) -> tuple[Tensor, Tensor]:
    mean, spread = (each.mT for each in mean_and_spread(cases.raw.clamp(min=0).sqrt()))
    one = torch.ones_like(mean)
    return torch.stack([one, mean], -1), torch.stack([one, (100 * spread).log1p(), (mean + 0.1).log()], -1)


def censored_logistic(
    x: Float[Tensor, "fit case location"], z: Float[Tensor, "fit case scale"], y: Float[Tensor, "fit case"]
) -> tuple[Float[Tensor, "fit location"], Float[Tensor, "fit scale"]]:
    """The most likely location `x a` and log scale `z b` of `y`, where zero means at most zero; by Fisher scoring.

    The first term of `z` is the constant.
    """
    known, dry = y.isfinite(), y <= 0
    x, z, y = x.nan_to_num(), z.nan_to_num(), y.nan_to_num()

    def state(a: Tensor, b: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        log_scale = (z @ b[..., None])[..., 0].clamp(*_LOG_SCALES)
        u = (y - (x @ a[..., None])[..., 0]) * (-log_scale).exp()
        surprise = softplus(-u).where(dry, log_scale + u + 2 * softplus(-u))
        return (surprise * known).sum(1, keepdim=True, dtype=torch.float64), u, log_scale.exp()

    def step(terms: Tensor, slope: Tensor, information: Tensor) -> Tensor:
        root = information.sqrt().where(known, torch.nan)
        return least_squares(terms * root[..., None], slope / root, ridge=1e-7).to(y)

    a, b = least_squares(x, y.where(known, torch.nan)).to(y), torch.zeros_like(z[:, 0])
    b[:, 0] = (state(a, b)[1].abs().where(known, torch.nan).nanmean(1) + 1e-3).log()
    stride = torch.ones_like(y[:, :1])
    loss, u, scale = state(a, b)
    for _ in range(100):
        p = u.sigmoid()
        slope, curvature = (p - 1).where(dry, 2 * p - 1), (p * (1 - p)).clamp(min=1e-6)
        new_a = a + stride * step(x, slope / scale, curvature.where(dry, 1 / 3) / scale**2)
        new_b = b + stride * step(z, slope * u - (~dry).to(y), (curvature * (1 + u * u)).where(dry, 1.43)).clamp(-1, 1)
        trial = state(new_a, new_b)
        better, settled = trial[0] < loss, (trial[0] - loss).abs() < 1e-6 * known.sum(1, keepdim=True)
        a, b, stride = (
            new_a.where(better, a),
            new_b.where(better, b),
            (2 * stride).clamp(max=1).where(better, stride / 4),
        )
        loss, u, scale = (new.where(better, old) for new, old in zip(trial, (loss, u, scale), strict=True))
        if settled.all():
            break
    return a, b

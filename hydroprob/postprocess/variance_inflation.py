"""This module implements variance inflation of an ensemble (Van den Bergh and Roulin 2016)."""

import torch
from torch import Tensor
from torch.special import ndtri

from hydroprob import transforms
from hydroprob.distributions import Distribution, Ensemble
from hydroprob.durations import YEAR
from hydroprob.errors import InputError
from hydroprob.method import Trainer
from hydroprob.postprocess.base import Cases
from hydroprob.postprocess.per_lead import PerLead, mean_and_spread

_WEEKS = 52
_NEEDED = 30
_NO_SPREAD = 1e-4  # in transformed flow
_LEAST_SHARE = 0.1  # of a variance that the correction may leave; below that it is sampling noise


class VarianceInflation(PerLead):
    """Member i becomes `mean(observed) + alpha (ensemble mean - mean(forecast)) + beta (member i - ensemble mean)`.

    `size_correction` allows for the noise in the mean of a small training ensemble (the paper's equations 4 and 5).
    Each week of the year is fitted to the issue times within a window of `window_days` around it, or to all where that
    holds fewer than 30. No member ends above `cap` times the largest flow of the training.
    """

    title = "variance inflation"
    returns_members = True
    needs_ensemble = True
    takes_members = True
    weekly: Tensor  # [basin, lead, week, (mean observed, mean forecast, alpha, beta, error deviation)]
    largest: Tensor

    def __init__(
        self,
        size_correction: bool = True,
        window_days: float | None = 35,
        cap: float | None = 2,
        transform: str = "log",
    ) -> None:
        super().__init__("weekly", "largest")
        for key, value in (("window_days", window_days), ("cap", cap)):
            if value is not None and not (isinstance(value, int | float) and value > 0):
                raise InputError(f"postprocessor.{key}={value} must be a positive number, or null for none")
        self.size_correction, self.window_days, self.cap = size_correction, window_days, cap
        self.transform = transforms.make(transform)

    def fit(self, cases: Cases, trainer: Trainer) -> None:
        cases, target = self.begin(cases, _NEEDED)
        self.largest = target.nan_to_num().amax((1, 2))[:, None].repeat(1, len(cases.lead))
        x = self.transform.fit(target.flatten(1))(target).double()
        mean, spread = mean_and_spread(self.transform(cases.raw).double())
        noise = spread**2 / cases.raw.isfinite().sum(3)
        terms = torch.stack([torch.ones_like(x), x, mean, x * x, mean * mean, x * mean, spread**2, noise], dim=-1)
        terms = terms.where(x.isfinite()[..., None], 0)

        centres = (torch.arange(_WEEKS).to(x) + 0.5) * YEAR / _WEEKS
        apart = ((cases.days[cases.issue, None] - centres + YEAR / 2) % YEAR - YEAR / 2).abs()
        sums = torch.einsum("bilt,iw->blwt", terms, (apart <= (self.window_days or YEAR) / 2).to(x))
        sums = sums.where(sums[..., :1] >= _NEEDED, terms.sum(1)[:, :, None])
        self.weekly = self._parameters_from(*(sums / sums[..., :1]).unbind(-1)[1:]).to(target.dtype)

    def _parameters_from(
        self, x: Tensor, mean: Tensor, xx: Tensor, mm: Tensor, xm: Tensor, within: Tensor, noise: Tensor
    ) -> Tensor:
        observed, between, covariance = xx - x * x, (mm - mean * mean).clamp(min=1e-12), xm - x * mean
        error = (observed - covariance**2 / between).clamp(min=0)
        if self.size_correction:
            signal = between - noise
            smaller = observed - covariance**2 / signal
            sound = (signal > _LEAST_SHARE * between) & (smaller > _LEAST_SHARE * error)
            between, error = signal.where(sound, between), smaller.where(sound, error)
        beta = (error / within).sqrt().where(within > _NO_SPREAD**2, torch.nan)
        return torch.stack([x, mean, covariance / between, beta, error.sqrt()], dim=-1)

    def forward(self, cases: Cases) -> Distribution:
        if cases.raw.shape[3] < 2:
            raise InputError("variance inflation needs at least 2 members, but has 1; give it an ensemble forecast")
        week = (cases.days[cases.issue] % YEAR / YEAR * _WEEKS).long().clamp(max=_WEEKS - 1)
        observed, forecast, alpha, beta, error = self.pick(self.weekly, cases)[:, :, week].transpose(1, 2).split(1, -1)
        members = self.transform(cases.raw, cases.basin)
        mean, spread = (each[..., None] for each in mean_and_spread(members))
        # Where there is no spread to inflate, the members take normal scores by their rank.
        rank = members.argsort(dim=3, stable=True).argsort(dim=3)
        scores = ndtri((rank + 0.5) / members.isfinite().sum(3, keepdim=True)).to(members)
        deviation = (beta * (members - mean)).where(beta.isfinite() & (spread > _NO_SPREAD), error * scores)
        flow = self.transform.inverse(observed + alpha * (mean - forecast) + deviation, cases.basin)
        if self.cap is not None:
            flow = flow.minimum(self.cap * self.pick(self.largest, cases)[:, None, :, None])
        return Ensemble(flow.where(cases.raw.isfinite(), torch.nan))

"""These objectives share their formulas with `scores`, but use sums that pass over the flows only twice."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob.scores.efficiency import kge_from, nse_from


class Moments(NamedTuple):
    """Over the observed steps, in multiples of the observations' standard deviation."""

    observed_mean: Tensor
    mean: Tensor
    variance: Tensor
    covariance: Tensor


def _moments(observed: Float[Tensor, "basin time"], simulated: Float[Tensor, "basin set time"]) -> Moments:
    known = ~observed.isnan()
    weight = known / known.sum(1, keepdim=True).to(observed.dtype)
    centre = observed.nanmean(1, keepdim=True)
    anomaly = (observed - centre).nan_to_num()
    spread = (weight * anomaly**2).sum(1, keepdim=True)
    mean, covariance = (torch.stack([weight, weight * anomaly], dim=1) @ simulated.mT).unbind(1)
    variance = (weight[:, None] @ (simulated * simulated).mT)[:, 0] - mean**2
    return Moments(centre / spread.sqrt(), mean / spread.sqrt(), variance / spread, covariance / spread)


def _efficiency(m: Moments) -> Tensor:
    squared_error = 1 + m.variance - 2 * m.covariance + (m.mean - m.observed_mean) ** 2
    return nse_from(squared_error, squared_error.new_ones(()))


def nse(observed: Tensor, simulated: Tensor) -> Tensor:
    return _efficiency(_moments(observed, simulated))


def kge(observed: Tensor, simulated: Tensor) -> Tensor:
    m = _moments(observed, simulated)
    spread = m.variance.clamp(min=1e-12).sqrt()
    return kge_from(m.covariance / spread, spread, m.mean / m.observed_mean - 1)


def benninga_y(observed: Tensor, simulated: Tensor) -> Tensor:
    """NSE / (1 + |relative volume error|): equation 3.3 of Benninga (2015)."""
    m = _moments(observed, simulated)
    return _efficiency(m) / (1 + (m.mean / m.observed_mean - 1).abs())


def _lifted(observed: Tensor, simulated: Tensor) -> tuple[Tensor, Tensor]:
    """Both raised by a hundredth of the mean flow, so that a dry river has a logarithm and a gradient."""
    floor = 0.01 * observed.nanmean(1, keepdim=True)
    return observed + floor, simulated + floor[..., None]


def log_nse(observed: Tensor, simulated: Tensor) -> Tensor:
    return nse(*(flow.log() for flow in _lifted(observed, simulated)))


def root_nse(observed: Tensor, simulated: Tensor) -> Tensor:
    return nse(*(flow.sqrt() for flow in _lifted(observed, simulated)))


def balanced_nse(observed: Tensor, simulated: Tensor) -> Tensor:
    """The mean of the NSE of the flows and that of their square roots."""
    return (nse(observed, simulated) + root_nse(observed, simulated)) / 2


# Each takes observed [basin, time] and simulated [basin, set, time], and gives [basin, set].
OBJECTIVES: dict[str, Callable[[Tensor, Tensor], Tensor]] = {
    "nse": nse,
    "kge": kge,
    "log_nse": log_nse,
    "root_nse": root_nse,
    "balanced_nse": balanced_nse,
    "y": benninga_y,
}

"""This module reduces a forecast to the values per case that the measures need."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob import scores
from hydroprob.data.pairing import distribution_of
from hydroprob.data.targets import Target
from hydroprob.distributions import Ensemble
from hydroprob.scores.tensors import sort_members
from hydroprob.verification.options import Event

LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
INTERVALS = {90: (0, 4), 50: (1, 3)}  # percent, and the places of its ends in LEVELS


@dataclass(frozen=True)
class Spread:
    """A probabilistic forecast: sorted members, or sorted quantiles at `levels`."""

    values: Float[Tensor, "issue lead value"]
    levels: Float[Tensor, " value"] | None
    quantiles: Float[Tensor, "issue lead 5"]  # at LEVELS
    stops_at_zero: bool


@dataclass(frozen=True)
class CaseScores:
    """A forecast's values per case. The CRPS is NaN wherever the forecast or the observation is missing."""

    crps: Float[Tensor, "issue lead"]
    mean: Float[Tensor, "issue lead"]
    probability: Float[Tensor, "issue lead event"]
    weighted_crps: Float[Tensor, "issue lead event"]
    spread: Spread | None = None

    @property
    def known(self) -> Tensor:
        return ~self.crps.isnan()

    @property
    def quantiles(self) -> Tensor:
        """The quantiles [issue, lead, LEVELS]. A single-valued forecast is repeated for each."""
        return self.spread.quantiles if self.spread else self.mean[..., None].expand(-1, -1, len(LEVELS))


def predict(
    values: Tensor, levels: Tensor | None, observed: Tensor, target: Target, events: Sequence[Event] = ()
) -> CaseScores:
    """Summarise members or, with `levels`, quantiles."""
    values = sort_members(values)
    several = values.shape[-1] > 1
    distribution = distribution_of(values, levels, target)

    def crps(flow: Tensor, forecast: Tensor) -> Tensor:
        if levels is None:
            return scores.crps_ensemble(flow, forecast)
        return scores.crps_quantiles(flow, forecast, levels, weighted=True)

    def probability(event: Event) -> Tensor:
        if isinstance(distribution, Ensemble):
            return event.holds(values).sum(-1) / (~values.isnan()).sum(-1)
        limit = values.new_tensor(event.threshold)
        if event.side == "at_least":
            limit = limit.nextafter(limit - 1)
        return distribution.cdf(limit) if event.side == "below" else 1 - distribution.cdf(limit)

    def per_event(each: list[Tensor]) -> Tensor:
        return torch.stack(each, -1) if each else values[..., :0]

    return CaseScores(
        crps(observed, values),
        distribution.mean(),
        per_event([probability(event) for event in events]),
        per_event([crps(event.clip(observed), event.clip(values)) for event in events]),
        Spread(values, levels, distribution.quantile(list(LEVELS)), not target.signed) if several else None,
    )

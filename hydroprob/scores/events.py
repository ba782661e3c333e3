"""Scores of the probability of an event. `occurred` is 1 or 0, and NaN where it is not known.

Each score is a formula on means of terms per case, so that pieces, subsets and resamples of the cases add up.
"""

from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob.scores.tensors import filled, known_mean, like, ratio

Series = Float[Tensor, "*#batch time"]
Score = Float[Tensor, "*batch"]


class ReliabilityDiagram(NamedTuple):
    """Per bin of probability: the mean forecast probability, how often the event came, and the number of cases."""

    probability: Tensor
    frequency: Tensor
    cases: Tensor


def event_probability(
    members: Float[Tensor, "*#case member"], threshold: Float[Tensor, "*#case"] | float, *, above: bool = True
) -> Float[Tensor, "*case"]:
    """The share of members above a flow, or else at or below it. An observation as one member gives `occurred`."""
    limit = like(threshold, members)[..., None]
    beyond = members > limit if above else members <= limit
    return known_mean(beyond.to(members.dtype), ~(members.isnan() | limit.isnan()))


def brier_score(occurred: Series, probability: Series) -> Score:
    """The mean squared error of the probability."""
    occurred, probability, known = filled(occurred, probability)
    return known_mean((probability - occurred).square(), known)


def probability_bin(probability: Tensor, bins: int) -> Tensor:
    """Bins are equal and hold their upper edge; the first holds zero too."""
    return ((probability.detach().double().nan_to_num(0) * bins - 1e-5).floor().long()).clamp(0, bins - 1)


def binned_terms(occurred: Tensor, probability: Tensor, bins: int) -> Float[Tensor, "*case 3 bin"]:
    """In each case's bin: 1, the probability, and whether the event came."""
    occurred, probability, known = filled(occurred, probability)
    terms = torch.stack([known.to(probability.dtype), probability, occurred.to(probability.dtype)], -1)[..., None]
    where = probability_bin(probability, bins)[..., None, None].expand_as(terms)
    return terms.new_zeros(*known.shape, 3, bins).scatter_(-1, where, terms)


def diagram_from(binned: Float[Tensor, "*batch 3 bin"]) -> ReliabilityDiagram:
    cases, probability, events = binned.unbind(-2)
    return ReliabilityDiagram(ratio(probability, cases), ratio(events, cases), cases)


def reliability_diagram(occurred: Series, probability: Series, *, bins: int = 10) -> ReliabilityDiagram:
    """How often the event came for each range of forecast probability, with the counts."""
    return diagram_from(binned_terms(occurred, probability, bins).sum(-3))


def brier_parts_from(brier: Tensor, joint: Tensor, binned: Float[Tensor, "*batch 3 bin"]) -> dict[str, Tensor]:
    """Both decompositions, from the means of (p - o)^2, of p * o, and of `binned_terms`."""
    share, probability, events = binned.unbind(-2)
    reliability = ratio((probability - events).square(), share).nansum(-1) + 0 * brier
    mean, rate = probability.sum(-1), events.sum(-1)
    uncertainty = rate * (1 - rate)
    sharpness = brier + 2 * joint - rate - mean.square()
    bias = ratio((joint - rate).square(), rate).nan_to_num(0) + ratio((mean - joint).square(), 1 - rate).nan_to_num(0)
    return {
        "reliability": reliability,
        "resolution": reliability + uncertainty - brier,
        "uncertainty": uncertainty,
        "type2_bias": bias + 0 * brier,
        "discrimination": bias + sharpness - brier,
        "sharpness": sharpness,
    }


def brier_decomposition(occurred: Series, probability: Series, *, bins: int = 10) -> dict[str, Score]:
    """Brier = reliability - resolution + uncertainty = type2_bias - discrimination + sharpness (Verkade, B.4, B.6).

    What the probabilities tell within a bin counts as resolution, so that both sums are exact.
    """
    first, second, known = filled(occurred, probability)
    binned = ratio(binned_terms(occurred, probability, bins).sum(-3), known.sum(-1)[..., None, None])
    return brier_parts_from(brier_score(occurred, probability), known_mean(first * second, known), binned)


def roc_from(events: Float[Tensor, "*batch bin"], others: Float[Tensor, "*batch bin"]) -> tuple[Tensor, Tensor]:
    """False alarm rates and hit rates, from the cases with and without the event in bins of rising probability."""

    def rate(cases: Tensor) -> Tensor:
        warned = torch.nn.functional.pad(cases.flip(-1).cumsum(-1), (1, 0))
        return ratio(warned, warned[..., -1:])

    return rate(others), rate(events)


def area_from(events: Float[Tensor, "*batch bin"], others: Float[Tensor, "*batch bin"]) -> Score:
    """The trapezoidal area under the curve of `roc_from`."""
    return ratio((events * (others.cumsum(-1) - others / 2)).sum(-1), events.sum(-1) * others.sum(-1))


def _by_distinct_probability(occurred: Tensor, probability: Tensor) -> tuple[Tensor, Tensor]:
    occurred, probability, known = filled(occurred, probability)
    place = torch.searchsorted(probability.sort(-1).values.contiguous(), probability.contiguous())
    occurred, empty = occurred.to(probability.dtype), torch.zeros_like(probability)
    return empty.scatter_add(-1, place, occurred), empty.scatter_add(-1, place, (1 - occurred) * known)


def roc_curve(occurred: Series, probability: Series) -> tuple[Tensor, Tensor]:
    """False alarm rates and hit rates from (0, 0) to (1, 1), warning at each distinct probability. Points repeat."""
    return roc_from(*_by_distinct_probability(occurred, probability))


def roc_area(occurred: Series, probability: Series) -> Score:
    """The chance that a case with the event got a higher probability than one without: 0.5 is no skill."""
    return area_from(*_by_distinct_probability(occurred, probability))


def roc_skill(occurred: Series, probability: Series) -> Score:
    """Twice the ROC area less one (Verkade, B.16)."""
    return 2 * roc_area(occurred, probability) - 1

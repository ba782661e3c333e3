"""These functions score the probability of an event. `occurred` is 1 or 0, and NaN where it is not known.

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
    """Per bin of probability: the mean forecast probability, the observed frequency, and the number of cases."""

    probability: Tensor
    frequency: Tensor
    cases: Tensor


def event_probability(
    members: Float[Tensor, "*#case member"], threshold: Float[Tensor, "*#case"] | float, *, above: bool = True
) -> Float[Tensor, "*case"]:
    """Return the fraction [...] of `members` [..., member] above `threshold`, or at or below it if `above` is False.

    Missing members are left out. To get `occurred` for the other scores, pass the observation as a single member.
    """
    limit = like(threshold, members)[..., None]
    beyond = members > limit if above else members <= limit
    return known_mean(beyond.to(members.dtype), ~(members.isnan() | limit.isnan()))


def brier_score(occurred: Series, probability: Series) -> Score:
    """Return the Brier score [...], the mean squared error of `probability` [..., time].

    `occurred` [..., time] is 1 where the event occurred, 0 where it did not, and NaN where that is not known.
    """
    occurred, probability, known = filled(occurred, probability)
    return known_mean((probability - occurred).square(), known)


def probability_bin(probability: Tensor, bins: int) -> Tensor:
    """Bins are equal and hold their upper edge; the first holds zero too."""
    return ((probability.detach().double().nan_to_num(0) * bins - 1e-5).floor().long()).clamp(0, bins - 1)


def binned_terms(occurred: Tensor, probability: Tensor, bins: int) -> Float[Tensor, "*case 3 bin"]:
    """In each case's bin: 1, the probability, and whether the event occurred."""
    occurred, probability, known = filled(occurred, probability)
    terms = torch.stack([known.to(probability.dtype), probability, occurred.to(probability.dtype)], -1)[..., None]
    where = probability_bin(probability, bins)[..., None, None].expand_as(terms)
    return terms.new_zeros(*known.shape, 3, bins).scatter_(-1, where, terms)


def diagram_from(binned: Float[Tensor, "*batch 3 bin"]) -> ReliabilityDiagram:
    cases, probability, events = binned.unbind(-2)
    return ReliabilityDiagram(ratio(probability, cases), ratio(events, cases), cases)


def reliability_diagram(occurred: Series, probability: Series, *, bins: int = 10) -> ReliabilityDiagram:
    """Return a reliability diagram with `bins` equal bins of probability. The series are as in `brier_score`.

    The result is a named tuple of tensors [..., bin]: the mean forecast `probability`, the observed `frequency`, and
    the number of `cases`.
    """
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
    """Return two decompositions of the Brier score (Verkade, B.4 and B.6), as a dictionary of tensors [...].

    The score equals `reliability` - `resolution` + `uncertainty`, and also `type2_bias` - `discrimination` +
    `sharpness`. The series are as in `brier_score`. The probabilities are sorted into `bins` equal bins. The
    information within a bin counts as resolution, so that both sums are exact.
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
    """Return the ROC curve as false alarm rates and hit rates, each [..., time + 1], from (0, 0) to (1, 1).

    The arguments are those of `brier_score`. Each distinct probability is used as a warning probability, and points may
    repeat.
    """
    return roc_from(*_by_distinct_probability(occurred, probability))


def roc_area(occurred: Series, probability: Series) -> Score:
    """Return the area [...] under the ROC curve. The arguments are those of `brier_score`.

    It is the probability that a case with the event got a higher forecast than a case without it. 0.5 means no skill.
    """
    return area_from(*_by_distinct_probability(occurred, probability))


def roc_skill(occurred: Series, probability: Series) -> Score:
    """Return the ROC skill score [...], `2 * roc_area - 1` (Verkade, B.16). The arguments are as in `brier_score`."""
    return 2 * roc_area(occurred, probability) - 1

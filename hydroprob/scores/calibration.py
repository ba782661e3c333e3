"""These scores measure the reliability and the sharpness of a forecast.

An observation that equals some members, as on a dry river, belongs equally to all their ranks. Histograms divide it
among those ranks, so they need no random numbers and ties do not look like bias.
"""

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob.scores.tensors import Levels, known_mean, like, ratio, root

Series = Float[Tensor, "*#batch time"]
Members = Float[Tensor, "*#batch time member"]
Score = Float[Tensor, "*batch"]


def coverage(observed: Series, lower: Series, upper: Series) -> Score:
    """Return the fraction [...] of observations that lie from `lower` to `upper`, both included.

    All arguments are [..., time]. Missing cases are left out.
    """
    inside = (lower <= observed) & (observed <= upper)
    return known_mean(inside.to(lower.dtype), ~(observed.isnan() | lower.isnan() | upper.isnan()))


def pit_range(observed: Tensor, members: Tensor, levels: Levels | None = None) -> tuple[Tensor, Tensor]:
    """The probabilities that the observation's rank spans. With `levels`, the members are quantiles."""
    below = (members < observed[..., None]).sum(-1)
    through = (members <= observed[..., None]).sum(-1) + 1
    count = (~members.isnan()).sum(-1)
    if levels is None:
        start, end, known = below / (count + 1).to(members.dtype), through / (count + 1).to(members.dtype), count > 0
    else:
        edges = torch.cat([members.new_zeros(1), like(levels, members), members.new_ones(1)])
        start, end, known = edges[below], edges[through], count == members.shape[-1]
    known = known & ~observed.isnan()
    return start.where(known, torch.nan), end.where(known, torch.nan)


def pit(
    observed: Float[Tensor, "*#case"],
    members: Float[Tensor, "*#case member"],
    *,
    levels: Levels | None = None,
    generator: torch.Generator | None = None,
) -> Float[Tensor, "*case"]:
    """Return the probability integral transform (PIT) [...] of `observed` [...] among `members` [..., member].

    The value is drawn at random within the observation's rank, using `generator`. It is uniform for a reliable ensemble
    of any size. If the members are quantiles, give their quantile levels as `levels`.
    """
    start, end = pit_range(observed, members, levels)
    return start.lerp(end, torch.rand(start.shape, generator=generator, dtype=start.dtype, device=start.device))


def pit_terms(start: Tensor, end: Tensor, edges: Tensor) -> Float[Tensor, "*case edge"]:
    """The part of each case's range that lies below each edge."""
    return ((edges - start[..., None]) / (end - start)[..., None]).clamp(0, 1)


def predictive_qq(
    observed: Series, members: Members, probabilities: Levels, *, levels: Levels | None = None
) -> Float[Tensor, "*batch probability"]:
    """Return the fraction [..., probability] of cases whose PIT lies below each of `probabilities`.

    For a reliable forecast the result equals `probabilities`. `observed` is [..., time] and `members` is
    [..., time, member]. If the members are quantiles, give their quantile levels as `levels`.
    """
    return pit_terms(*pit_range(observed, members, levels), like(probabilities, members)).nanmean(-2)


def pit_histogram(
    observed: Series, members: Members, *, bins: int = 10, levels: Levels | None = None
) -> Float[Tensor, "*batch bin"]:
    """Return the fraction [..., bin] of cases in each of `bins` equal bins of the PIT.

    The other arguments are those of `predictive_qq`.
    """
    edges = torch.arange(bins + 1, dtype=members.dtype, device=members.device) / bins
    return predictive_qq(observed, members, edges, levels=levels).diff()


def rank_histogram(observed: Series, members: Members) -> Float[Tensor, "*batch rank"]:
    """Return the fraction [..., member + 1] of cases at each rank of the observation, from lowest to highest.

    `observed` is [..., time] and `members` is [..., time, member].
    """
    return pit_histogram(observed, members, bins=members.shape[-1] + 1)


def flatness(histogram: Float[Tensor, "*batch rank"]) -> Score:
    """Return the mean absolute deviation [...] of a rank histogram [..., rank] from a flat one.

    The histogram is first normalised to sum to one. The result is 0 if it is flat (Benninga, equation 3.11).
    """
    return (histogram / histogram.sum(-1, keepdim=True) - 1 / histogram.shape[-1]).abs().mean(-1)


def interval_width(lower: Series, upper: Series) -> Score:
    """Return the mean width [...] of the intervals from `lower` to `upper` [..., time], in their unit."""
    width = upper - lower
    return known_mean(width, ~width.isnan())


def width_distribution(lower: Series, upper: Series, probabilities: Levels) -> Float[Tensor, "*batch probability"]:
    """Return quantiles [..., probability] of the width of the intervals from `lower` to `upper` [..., time].

    `probabilities` are the quantile levels, such as those of a box plot.
    """
    return (upper - lower).nanquantile(like(probabilities, lower), dim=-1).movedim(0, -1)


def relative_confidence_interval(lower: Series, median: Series, upper: Series) -> Score:
    """Return the mean [...] of the interval's width in percent of the median (Benninga, equation 3.14).

    All arguments are [..., time]. Cases with a median of zero are left out.
    """
    known = (median > 0) & ~(upper - lower).isnan()
    return 100 * known_mean(ratio((upper - lower).where(known, 0), median), known)


def error_variance(members: Float[Tensor, "*case member"]) -> Float[Tensor, "*case"]:
    """The squared error that the ensemble's mean should have, if the observation is like one more member."""
    known = ~members.isnan()
    count = known.sum(-1)
    deviation = (members.where(known, 0) - known_mean(members, known).nan_to_num(0)[..., None]).where(known, 0)
    return ratio(deviation.square().sum(-1) * (count + 1), count * (count - 1))


def spread_skill_ratio(observed: Series, members: Members) -> Score:
    """Return the ensemble's spread divided by the RMSE of its mean [...], corrected for the ensemble's size.

    `observed` is [..., time] and `members` is [..., time, member]. The ideal value is 1, and a lower value means that
    the ensemble is overconfident.
    """
    variance, error = error_variance(members), known_mean(members, ~members.isnan()) - observed
    known = ~(variance.isnan() | error.isnan())
    return root(ratio(known_mean(variance, known), known_mean(error.where(known, 0).square(), known)))

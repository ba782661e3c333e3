"""This module defines the measures that need a distribution: intervals, calibration and decompositions."""

import torch
from torch import Tensor

from hydroprob import scores
from hydroprob.scores.calibration import error_variance, pit_range, pit_terms
from hydroprob.scores.crps import level_weights
from hydroprob.scores.decompositions import (
    hersbach_reliability,
    hersbach_terms,
    quantile_parts_from,
    quantile_terms,
    respaced,
)
from hydroprob.scores.tensors import ratio
from hydroprob.verification.measures import BINS, averages
from hydroprob.verification.predictions import INTERVALS, LEVELS, CaseScores, Spread
from hydroprob.verification.tally import Measure, Terms

MOST_RANKS = 200  # larger ensembles are thinned to this for histograms and for Hersbach's decomposition
PIT_STEPS = 20


def _expected_coverage(spread: Spread, first: int, last: int) -> Tensor:
    """Return the coverage that a reliable forecast would have.

    It is below the nominal one for few members, and above it where the interval ends at zero.
    """
    ends = spread.values.new_tensor([LEVELS[first], LEVELS[last]]).expand(*spread.values.shape[:-1], 2)
    if spread.levels is None:
        count = (~spread.values.isnan()).sum(-1, keepdim=True)
        ends = (ends * (count - 1) + 1) / (count + 1)
    below, through = ends.clone().unbind(-1)
    if not spread.stops_at_zero:
        return through - below
    below[spread.quantiles[..., first] == 0] = 0
    dry = spread.quantiles[..., last] == 0
    through[dry] = pit_range(through[dry] * 0, spread.values[dry], spread.levels)[1]
    return through - below


def interval(observed: Tensor, spread: Spread, known: Tensor, percent: int) -> Measure:
    first, last = INTERVALS[percent]
    lower, upper = spread.quantiles[..., first], spread.quantiles[..., last]
    terms = {
        f"coverage:{percent}": ((lower <= observed) & (observed <= upper)).float(),
        f"expected_coverage:{percent}": _expected_coverage(spread, first, last),
        f"width:{percent}": upper - lower,
        f"interval_score:{percent}": scores.interval_score(observed, lower, upper, percent / 100),
    }
    return averages(f"interval:{percent}", terms, known)


def relative_interval(spread: Spread, known: Tensor) -> Measure:
    lower, _, median, _, upper = spread.quantiles[..., None].unbind(-2)
    relative = scores.relative_confidence_interval(lower, median, upper)
    return averages("relative_interval", {"relative_confidence_interval": relative}, known & ~relative.isnan())


def fair_crps(observed: Tensor, spread: Spread, known: Tensor) -> Measure:
    fair = scores.crps_ensemble(observed, spread.values, estimator="fair")
    return averages("fair", {"crps_fair": fair}, known & ~fair.isnan())


def spread_skill(observed: Tensor, forecast: CaseScores, spread: Spread, known: Tensor) -> Measure:
    if spread.levels is None:
        variance = error_variance(spread.values)
    else:
        variance = (spread.values - forecast.mean[..., None]) ** 2 @ level_weights(spread.levels)

    def formula(m: Terms) -> Terms:
        return {"spread": m["variance"].sqrt(), "spread_skill_ratio": ratio(m["variance"], m["error2"]).sqrt()}

    terms = {"variance": variance, "error2": (forecast.mean - observed) ** 2}
    return Measure("spread_skill", terms, known & ~variance.isnan(), formula)


def rank_edges(size: int, levels: Tensor | None) -> Tensor:
    """Return the probabilities at the edges between the ranks of `size` members or quantiles."""
    if levels is not None:
        return torch.cat([levels.new_zeros(1), levels, levels.new_ones(1)])
    ranks = min(size, MOST_RANKS) + 1
    return torch.arange(ranks + 1) / ranks


def ranks(observed: Tensor, spread: Spread, known: Tensor) -> Measure:
    edges = rank_edges(spread.values.shape[-1], spread.levels).to(observed.device)
    shares = pit_terms(*pit_range(observed, spread.values, spread.levels), edges).diff()
    return Measure(
        "ranks", {"ranks": shares}, known, lambda m: {"flatness": (m["ranks"] - edges.diff()).abs().mean(-1)}
    )


def pit(observed: Tensor, spread: Spread, known: Tensor) -> Measure:
    edges = torch.arange(PIT_STEPS + 1, device=observed.device) / PIT_STEPS

    def formula(m: Terms) -> Terms:
        shares = m["below"][..., :: PIT_STEPS // BINS].diff()
        return {f"pit:{k + 1}": shares[..., k] for k in range(BINS)}

    return Measure(
        "pit", {"below": pit_terms(*pit_range(observed, spread.values, spread.levels), edges)}, known, formula
    )


def crps_parts(observed: Tensor, forecast: CaseScores, spread: Spread, climatology: Tensor, known: Tensor) -> Measure:
    """`climatology` is the CRPS of the sample's climatology, which is Hersbach's uncertainty."""
    if spread.levels is None:
        size = min(spread.values.shape[-1], MOST_RANKS)
        values, probability = respaced(spread.values, size), torch.arange(size + 1, device=observed.device) / size
    else:
        values, probability = spread.values, torch.nn.functional.pad(level_weights(spread.levels).cumsum(0), (1, 0))

    def formula(m: Terms) -> Terms:
        reliability = hersbach_reliability(m["gaps"], probability.double())
        potential = m["crps"] - reliability
        return {
            "crps_reliability": reliability,
            "crps_resolution": m["climatology"] - potential,
            "crps_uncertainty": m["climatology"],
            "crps_potential": potential,
        }

    terms = {"gaps": hersbach_terms(observed, values), "crps": forecast.crps, "climatology": climatology}
    return Measure("crps_parts", terms, known, formula)


def quantile_scores(observed: Tensor, quantiles: Tensor) -> Measure:
    """The quantile scores and their parts. Binning needs all issue times at once, and resamples keep the bins."""
    losses = quantile_terms(observed.T, quantiles.transpose(0, 1), LEVELS, BINS).transpose(0, 1)

    def formula(m: Terms) -> Terms:
        parts = {"score": m["losses"][..., 0, :], **quantile_parts_from(m["losses"])}
        return {f"quantile_{it}:{level}": v[..., k] for it, v in parts.items() for k, level in enumerate(LEVELS)}

    return Measure("quantile_scores", {"losses": losses}, ~losses.isnan().flatten(2).any(-1), formula)

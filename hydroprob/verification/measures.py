"""This module defines the measures that apply to any forecast, as terms per case and a formula on their means.

The package `scores` has each score as a separate function.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from hydroprob import scores
from hydroprob.data.targets import Target
from hydroprob.scores.contingency import OUTCOMES, outcome_terms
from hydroprob.scores.efficiency import kge_from, nse_from
from hydroprob.scores.events import area_from, binned_terms, brier_parts_from, diagram_from
from hydroprob.scores.tensors import ratio
from hydroprob.verification.options import Event, VerificationOptions
from hydroprob.verification.predictions import CaseScores
from hydroprob.verification.tally import Measure, Terms

BINS = 10
ROC_STEPS = 100  # probabilities are told apart to 1 %, which is exact for up to 100 members


def averages(name: str, terms: Terms, known: Tensor) -> Measure:
    """Scores that are plain means."""
    names = list(terms)
    return Measure(name, terms, known, lambda means: {each: means[each] for each in names})


def volume(observed: Tensor, forecast: CaseScores, known: Tensor, target: Target) -> Measure:
    """The scores of every basin and subset: the CRPS, and the bias, which is relative if the target has a true zero."""

    def formula(m: Terms) -> Terms:
        bias = {"mean_error": m["error"]} if target.signed else {"volume_error": ratio(m["error"], m["observed"])}
        return {"crps": m["crps"], **bias}

    terms = {"crps": forecast.crps, "error": forecast.mean - observed, "observed": observed}
    return Measure("volume", terms, known, formula)


def single_valued(observed: Tensor, forecast: CaseScores, known: Tensor, offset: float | None) -> Measure:
    """Scores of the forecast's mean. `offset` is added to flows before their logarithm is taken.

    Without one the zero is arbitrary, and the scores that would depend on it are left out.
    """
    observed, mean = observed.double(), forecast.mean.double()
    error = mean - observed
    terms = {"observed": observed, "observed2": observed**2, "mean2": mean**2, "error": error, "error2": error**2}
    terms["absolute"] = error.abs()
    if offset is not None:
        log_observed, log_mean = ((flow.clamp(min=0) + offset).log() for flow in (observed, mean))
        terms |= {"log": log_observed, "log2": log_observed**2, "log_error2": (log_mean - log_observed) ** 2}

    def variance(mean: Tensor, square: Tensor) -> Tensor:
        found = square - mean**2
        return found.where(found > 1e-12 * square, torch.nan)

    def formula(m: Terms) -> Terms:
        first, second = variance(m["observed"], m["observed2"]), variance(m["observed"] + m["error"], m["mean2"])
        correlation = (first + second - m["error2"] + m["error"] ** 2) / (2 * (first * second).sqrt())
        found = {"mean_error": m["error"], "mae": m["absolute"], "rmse": m["error2"].sqrt(), "correlation": correlation}
        found["nse"] = nse_from(m["error2"], first)
        if offset is None:
            return found
        bias = ratio(m["error"], m["observed"])
        return found | {
            "relative_mean_error": bias,
            "relative_mae": ratio(m["absolute"], m["observed"]),
            "log_nse": nse_from(m["log_error2"], variance(m["log"], m["log2"])),
            "kge": kge_from(correlation, (second / first).sqrt(), bias),
        }

    return Measure("single_valued", terms, known, formula)


def failures(observed: Tensor, corrected: CaseScores, raw: CaseScores) -> Measure:
    failed = scores.failure_ratio(observed[..., None], corrected.mean[..., None], raw.mean[..., None])
    return averages("failures", {"failure_ratio": failed}, corrected.known & raw.known)


def skill(name: str, reference: str, own: Tensor, other: Tensor, known: Tensor, events: Sequence[str] = ()) -> Measure:
    """The skill in the score `name`, and its paired difference, on the cases that both forecasts have."""
    label = "crpss" if name == "crps" else f"{name}_skill"
    suffixes = [f"{event}:{reference}" for event in events] or [reference]
    terms = {"difference": (own - other).reshape(*known.shape, -1), "reference": other.reshape(*known.shape, -1)}

    def formula(m: Terms) -> Terms:
        both = {label: -ratio(m["difference"], m["reference"]), f"{name}_difference": m["difference"]}
        return {f"{it}:{end}": values[..., k] for it, values in both.items() for k, end in enumerate(suffixes)}

    return Measure(f"{label}:{reference}", terms, known & ~terms["difference"].isnan().any(-1), formula)


def error_split(against_simulated: Tensor, raw: CaseScores, known: Tensor) -> Measure:
    """Benninga's section 3.7.1: against the run on observed weather, only the weather's part of the error remains."""

    def formula(m: Terms) -> Terms:
        weather, total = m["weather"], m["total"]
        return {"crps_weather": weather, "crps_hydrology": total - weather, "weather_share": ratio(weather, total)}

    terms = {"weather": against_simulated, "total": raw.crps}
    return Measure("error_split", terms, known & ~against_simulated.isnan(), formula)


def event_scores(
    event: Event, occurred: Tensor, probability: Tensor, known: Tensor, options: VerificationOptions
) -> Measure:
    """The Brier score's parts, the reliability diagram, ROC, contingency tables and economic value."""
    step = (probability.nan_to_num(0) * ROC_STEPS).round().long() + (ROC_STEPS + 1) * occurred.long()
    limits = probability.new_tensor([*options.warn_above, *options.cost_loss])
    terms = {
        "brier": (probability - occurred) ** 2,
        "joint": probability * occurred,
        "binned": binned_terms(occurred, probability, BINS),
        "roc": probability.new_zeros(*known.shape, 2 * ROC_STEPS + 2).scatter_(-1, step[..., None], 1),
        "outcomes": outcome_terms(occurred[..., None], probability[..., None], limits),
    }

    def formula(m: Terms) -> Terms:
        name = event.name
        found = {f"brier_{it}:{name}": v for it, v in brier_parts_from(m["brier"], m["joint"], m["binned"]).items()}
        others, events = m["roc"].chunk(2, -1)
        area = area_from(events, others)
        found |= {f"base_rate:{name}": events.sum(-1), f"roc_area:{name}": area, f"roc_skill:{name}": 2 * area - 1}
        tables = (m["outcomes"] * m["count"][..., None, None]).round().unbind(-2)
        for limit, table in zip(options.warn_above, tables, strict=False):
            named = dict(zip(OUTCOMES, table.unbind(-1), strict=True)) | scores.contingency_scores(table)
            found |= {f"{it}:{name}:{limit}": values for it, values in named.items()}
        for cost, table in zip(options.cost_loss, tables[len(options.warn_above) :], strict=True):
            found[f"economic_value:{name}:{cost}"] = scores.economic_value(table, cost)
            found[f"economic_value_verkade:{name}:{cost}"] = scores.economic_value(table, cost, form="verkade")
        diagram = diagram_from(m["binned"])
        columns = diagram._replace(cases=(diagram.cases * m["count"][..., None]).round())._asdict()
        return found | {f"bin_{it}:{name}:{k + 1}": v[..., k] for it, v in columns.items() for k in range(BINS)}

    return Measure(event.name, terms, known, formula)

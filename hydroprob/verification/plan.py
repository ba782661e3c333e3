"""This module decides which measures are computed for which forecast, and in which subsets of the cases."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from hydroprob import scores
from hydroprob.data.targets import Target
from hydroprob.verification import measures, spread
from hydroprob.verification.options import Event, VerificationOptions
from hydroprob.verification.predictions import INTERVALS, CaseScores
from hydroprob.verification.sources import BUILT_IN
from hydroprob.verification.subsets import ALL, CLASSES, FLOODS, HALF_YEARS, OVERVIEW, SEASONS
from hydroprob.verification.tally import Measure

MOST_TRACES = 100  # the energy score takes this many members at most, since it compares all pairs


@dataclass(frozen=True)
class ScoredCases:
    """Some issue times of one basin. The first prediction is the subject, the forecast that is being verified."""

    observed: Tensor
    predictions: dict[str, CaseScores]
    raw_against_simulated: Tensor | None
    log_offset: float | None
    target: Target

    @property
    def subject(self) -> CaseScores:
        return next(iter(self.predictions.values()))


class Assignment(NamedTuple):
    forecast: str
    measure: Measure
    subsets: Sequence[str] | None = ALL  # None is every subset
    only: Sequence[str] | None = None


def overview(cases: ScoredCases) -> Iterator[Assignment]:
    """Yield the measures that every basin gets at every lead."""
    observed, subject = cases.observed, cases.subject
    for name, each in cases.predictions.items():
        known, subsets = each.known & subject.known, (*OVERVIEW, *FLOODS) if each is subject else ALL
        if name in BUILT_IN:
            yield Assignment(name, measures.averages("crps", {"crps": each.crps}, known))
            continue
        yield Assignment(name, measures.volume(observed, each, known, cases.target), subsets)
        yield Assignment(
            name, measures.single_valued(observed, each, known, cases.log_offset), ALL, ("mae", "nse", "kge")
        )
        if each.spread:
            interval = spread.interval(observed, each.spread, known, 90)
            yield Assignment(name, interval, ALL, ("coverage", "expected_coverage", "width"))
            if each is subject:
                yield Assignment(name, interval, OVERVIEW[1:], ("coverage",))
                yield Assignment(name, interval, FLOODS, ("coverage", "expected_coverage"))
    (own, _), *references = cases.predictions.items()
    for name, each in references:
        skill = measures.skill("crps", name, subject.crps, each.crps, subject.known)
        yield Assignment(own, skill)
        if name == "persistence":
            yield Assignment(own, skill, (*OVERVIEW[1:], *FLOODS), ("crpss",))
    yield from _error_split(cases, ALL)


def _error_split(cases: ScoredCases, subsets: Sequence[str] | None) -> Iterator[Assignment]:
    if cases.raw_against_simulated is not None:
        raw = cases.predictions["raw"]
        yield Assignment(
            "raw", measures.error_split(cases.raw_against_simulated, raw, raw.known & cases.subject.known), subsets
        )


def detail(cases: ScoredCases, events: Sequence[Event], options: VerificationOptions) -> Iterator[Assignment]:
    """Yield the measures of a detailed verification. References are scored only where the subject has a forecast."""
    observed, subject = cases.observed, cases.subject
    for name, each in cases.predictions.items():
        known, subsets = each.known & subject.known, None if each is subject else ALL
        yield Assignment(name, measures.volume(observed, each, known, cases.target), None)
        yield Assignment(name, measures.single_valued(observed, each, known, cases.log_offset), subsets)
        if name in BUILT_IN:
            continue
        for other, reference in cases.predictions.items():
            if other != name and (each is subject or other in (*BUILT_IN, "raw")):
                yield Assignment(name, measures.skill("crps", other, each.crps, reference.crps, known), subsets)
        if "raw" in cases.predictions and name != "raw":
            yield Assignment(name, measures.failures(observed, each, cases.predictions["raw"]), subsets)
        if it := each.spread:
            yield from (
                Assignment(name, spread.interval(observed, it, known, percent), subsets) for percent in INTERVALS
            )
            if not cases.target.signed:
                yield Assignment(name, spread.relative_interval(it, known), subsets)
            yield Assignment(name, spread.spread_skill(observed, each, it, known), subsets)
            yield Assignment(name, spread.ranks(observed, it, known), subsets or (*ALL, *CLASSES))
            yield Assignment(name, spread.pit(observed, it, known))
            yield Assignment(name, spread.crps_parts(observed, each, it, cases.predictions["climatology"].crps, known))
            if it.levels is None:
                yield Assignment(name, spread.fair_crps(observed, it, known))
    yield from _error_split(cases, None)
    if events:
        yield from _events(cases, events, options)


def _events(cases: ScoredCases, events: Sequence[Event], options: VerificationOptions) -> Iterator[Assignment]:
    (own, subject), names = next(iter(cases.predictions.items())), [event.name for event in events]
    seasons = (*SEASONS, *HALF_YEARS)
    occurred = torch.stack([event.holds(cases.observed) for event in events], -1).float()

    def losses(each: CaseScores) -> dict[str, Tensor]:
        brier = ((each.probability - occurred) ** 2).where(each.known[..., None], torch.nan)
        return {"brier": brier, "twcrps": each.weighted_crps}

    for name, each in cases.predictions.items():
        known = each.known & subject.known
        terms = {f"{it}:{event}": v[..., k] for it, v in losses(each).items() for k, event in enumerate(names)}
        yield Assignment(name, measures.averages("events", terms, known), (*ALL, *seasons) if each is subject else ALL)
        if each is not subject:
            for (score, first), second in zip(losses(subject).items(), losses(each).values(), strict=True):
                skill = measures.skill(score, name, first, second, known, names)
                yield Assignment(own, skill)
                if score == "brier":
                    yield Assignment(own, skill, seasons, ("brier_skill",))
        if name not in BUILT_IN:
            for k, event in enumerate(events):
                yield Assignment(
                    name, measures.event_scores(event, occurred[..., k], each.probability[..., k], known, options)
                )


def whole_traces(
    observed: Tensor, traces: dict[str, Tensor], days: Tensor | None, detail_leads: list[int] | None
) -> Iterator[Assignment]:
    """Yield the scores that take all leads at once. They are stored under the last lead.

    `days` is the time that each lead stands for; None for a target without a volume.
    """
    if days is None and detail_leads is None:
        return
    found: dict[str, dict[str, Tensor]] = {name: {} for name in traces}
    for name, members in traces.items():
        if days is not None:
            found[name]["volume_crps"] = scores.volume_crps(observed * days, members * days[:, None])[:, None]
        if detail_leads is not None:
            some = members[..., :: -(-members.shape[-1] // MOST_TRACES)]
            found[name]["energy_score"] = scores.energy_score(observed, some)[:, None]
            variogram = scores.variogram_score(observed[:, detail_leads], members[:, detail_leads])
            found[name]["variogram_score"] = variogram[:, None]
    subject, own = next(iter(found.items()))
    for name, terms in found.items():
        known = ~torch.stack([*own.values(), *terms.values()]).isnan().any(0)
        yield Assignment(name, measures.averages("traces", terms, known))
        if name != subject:
            yield from (Assignment(subject, measures.skill(it, name, own[it], terms[it], known)) for it in terms)

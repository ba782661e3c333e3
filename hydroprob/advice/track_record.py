"""This module counts a warning system's hits, false alarms, misses and correct negatives."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from hydroprob.advice.selection import tuning_and_test, within
from hydroprob.advice.small_tables import SmallTable, TableSource
from hydroprob.advice.warning_tables import FEWEST_EVENTS
from hydroprob.data.pairing import Pairing, Period
from hydroprob.decisions.exceedance import contingency, passage_probability, passes, separate_events, tune_level
from hydroprob.durations import HOUR
from hydroprob.errors import InputError, warn
from hydroprob.scores.contingency import OUTCOMES

_BLOCK_HOURS = 30 * 24  # forecasts are resampled in stretches that hold a whole flood


@dataclass(frozen=True)
class TrackRecord:
    """The contingency counts of one decision rule at one lead, as functions of the cost-loss ratio."""

    case: str
    lead_hours: float
    counts: Callable[[np.ndarray], np.ndarray]  # [ratio, 4]
    resampled: Callable[[np.ndarray], np.ndarray]  # [resample, ratio, 4]


def from_table(source: TableSource, resamples: int, seed: int) -> list[TrackRecord]:
    """Read the counts from a table. `probability` is a row's warning probability, or empty for single values."""
    table = SmallTable(source, "contingency")
    leads, counts = table.hours("lead_hours"), np.column_stack([table.numbers(each) for each in OUTCOMES])
    probabilities = table.numbers("probability", empty=np.nan) if table.heading("probability") else leads * np.nan
    keys = list(zip(leads, np.nan_to_num(probabilities, nan=-1), strict=True))
    for rule, wrong in {
        "counts must be whole numbers of 0 or more": ((counts < 0) | (counts % 1 != 0)).any(1),
        "there is no flood among its hits and misses": counts[:, 0] + counts[:, 2] == 0,
        "a probability must lie from 0 to 1": (probabilities < 0) | (probabilities > 1),
        "a lead cannot be negative": leads < 0,
        "an earlier row has the same lead": np.array([key in keys[:n] for n, key in enumerate(keys)]),
    }.items():
        if wrong.any():
            raise InputError(f"{table.source}, row {wrong.argmax() + 1}: {rule}; correct or remove it")
    drawn = np.random.default_rng(seed).multinomial(
        counts.sum(1).astype(int), counts / counts.sum(1, keepdims=True), (resamples, len(counts))
    )

    def by_ratio(rows: np.ndarray, ratios: np.ndarray) -> np.ndarray:
        return rows[np.abs(np.nan_to_num(probabilities[rows]) - ratios[:, None]).round(9).argmin(1)]

    def in_hindsight(rows: np.ndarray, ratios: np.ndarray) -> np.ndarray:
        return rows[(counts[rows, :2].sum(1) * ratios[:, None] + counts[rows, 2]).argmin(1)]

    def pick(values: np.ndarray, rule: Callable, rows: np.ndarray, ratios: np.ndarray) -> np.ndarray:
        return values[..., rule(rows, ratios), :]

    single = np.isnan(probabilities)
    cases = [
        ("single_valued", single, by_ratio),
        ("probabilistic", ~single, by_ratio),
        ("hindsight", ~single, in_hindsight),
    ]
    return [
        TrackRecord(case, lead, partial(pick, counts, rule, rows), partial(pick, drawn, rule, rows))
        for case, own, rule in cases
        for lead in np.unique(leads[own]).tolist()
        for rows in [np.flatnonzero(own & (leads == lead))]
    ]


def from_archive(
    pairing: Pairing, flood: float, tune: Period, test: Period, resamples: int, seed: int
) -> list[TrackRecord]:
    """Count the outcomes of past forecasts under each decision rule.

    The rules warn when the median is above `flood`, when the probability is above the cost-loss ratio and, with `tune`,
    when it is above a tuned warning probability.
    """
    tuning, reported = tuning_and_test(pairing, tune, test)
    forecast = pairing.distribution(0)
    probability, _ = passage_probability(forecast, flood)
    median = passes(forecast.quantile([0.5])[..., 0].numpy(), flood)
    happened = np.where(np.isnan(probability), np.nan, passes(pairing.observed(0), flood))
    scored = np.where(within(pairing, test, "periods.test"), happened, np.nan)[reported]
    if not (scored == 1).any():
        raise InputError(
            f"{pairing.source}: no observed {pairing.target.noun} in the steps of these forecasts is above "
            f"{flood:.6g} {pairing.unit}, where damage begins; give a longer archive, or a lower threshold=..."
        )

    issues = pairing.issues[reported]
    _, block = np.unique((issues - issues[0]) / HOUR // max(_BLOCK_HOURS, 2 * pairing.hours[-1]), return_inverse=True)
    blocks = block.max() + 1
    if (floods := len(np.unique(block[(scored == 1).any(1)]))) < 5:
        warn(f"{pairing.source}: floods fall in only {floods} separate months, so even the intervals are rough")
    weights = np.random.default_rng(seed).multinomial(blocks, np.full(blocks, 1 / blocks), resamples).astype(float)

    def counts(signal: np.ndarray, lead: int, warn_above: Callable, ratios: np.ndarray) -> np.ndarray:
        return contingency(signal[reported, lead], scored[:, lead], warn_above(ratios))

    def resampled(signal: np.ndarray, lead: int, warn_above: Callable, ratios: np.ndarray) -> np.ndarray:
        own, probabilities = signal[reported, lead], warn_above(ratios)
        parts = [contingency(own[block == n], scored[block == n, lead], probabilities) for n in range(blocks)]
        return np.tensordot(weights, np.stack(parts), 1)

    spread = pairing.width() > 1
    found = []
    for lead, hours in enumerate(pairing.hours.tolist()):
        cases: dict[str, tuple[np.ndarray, Callable]] = {"single_valued": (median, np.zeros_like)}
        if spread:
            cases["probabilistic"] = probability, np.asarray
        past = probability[tuning[:, lead], lead], happened[tuning[:, lead], lead]
        if spread and separate_events(past[1]) >= FEWEST_EVENTS:
            cases["tuned"] = probability, partial(tune_level, *past)
        for case, (signal, warn_above) in cases.items():
            found.append(
                TrackRecord(case, hours, *(partial(each, signal, lead, warn_above) for each in (counts, resampled)))
            )
    if tune is not None and not any(each.case == "tuned" for each in found):
        warn(
            f"periods.tune has fewer than {FEWEST_EVENTS} floods with probabilistic forecasts, so the warning "
            "probability is not tuned"
        )
    return found

"""This module decides on warnings from the probability of passing each threshold."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import torch
import xarray as xr

from hydroprob.advice.climates import basin_climates
from hydroprob.advice.selection import tuning_and_test, within
from hydroprob.advice.small_tables import TableSource
from hydroprob.advice.thresholds import Threshold, WarningRules
from hydroprob.data.pairing import Pairing, Period
from hydroprob.data.targets import LEVEL
from hydroprob.decisions.episodes import count_events
from hydroprob.decisions.exceedance import first_passage, passage_probability, passes, separate_events, tune_level
from hydroprob.errors import InputError, warn
from hydroprob.io.pairs import Data, read_pair

FEWEST_EVENTS = 3  # the number of separate events needed to tune a warning probability
_FURTHEST_METRES = 30  # a threshold further from the water level is likely to have another datum or unit


@dataclass(frozen=True)
class Warnings:
    """The result of `warnings`, as four DataFrames.

    The column `flow` always holds the threshold, which is a flow or a water level in the unit that `unit` names.

    - `summary` has one row per basin, threshold and issue time. `probability` is that of passing the threshold at any
      lead time, `level` is the warning probability, and `warn` is the decision. `passed` is what was observed. If the
      threshold is passed, `first_time` is the median time at which that first happens, and `first_time_early` and
      `first_time_late` are its 10 % and 90 % quantiles.
    - `by_lead` has one row per basin, threshold, issue time and lead time. `probability` is that of being past the
      threshold at this lead time, and `probability_by_then` that of having passed it by then.
    - `thresholds` has the thresholds and the warning probabilities that were used, in the form that `path` reads.
    - `events` counts the events, hits, misses and false alarms per basin and threshold. One flood counts once.
    """

    summary: pd.DataFrame  # one row per basin, threshold and issue time: the decision for the whole horizon
    by_lead: pd.DataFrame  # one row per basin, threshold, issue time and lead
    thresholds: pd.DataFrame  # the thresholds and warning probabilities that were used
    events: pd.DataFrame = field(default_factory=pd.DataFrame)  # per basin and threshold; one flood counts once


@dataclass(frozen=True)
class Exceedance:
    """The probability of being past one basin's threshold at each lead, and at any time up to it: [issue, lead]."""

    threshold: Threshold
    each: np.ndarray
    by_then: np.ndarray


def exceedances(pairing: Pairing, basin: int, thresholds: list[Threshold]) -> list[Exceedance]:
    forecast, traces = pairing.distribution(basin), pairing.traces(basin)
    members = None if traces is None else torch.from_numpy(traces)
    return [
        Exceedance(each, *passage_probability(forecast, each.value, traces=members, low=each.low))
        for each in thresholds
    ]


def doubtful_datum(pairing: Pairing, basin: int, thresholds: list[Threshold]) -> list[str]:
    """A caution for each water level that is too far from the forecasts to be measured from the same zero."""
    if pairing.target is not LEVEL or np.isnan(forecast := pairing.values(basin)).all():
        return []
    usual, metres = float(np.nanmedian(forecast)), pairing.factor(basin, pairing.unit, "m")
    return [
        f"The threshold {each.name} of basin {pairing.basins[basin]} is at {each.value:.6g} {pairing.unit}, but the "
        f"river at about {usual:.4g}. They may differ in datum or unit, and then no warning can be trusted."
        for each in thresholds
        if abs(each.value - usual) * metres > _FURTHEST_METRES
    ]


def warnings(
    forecasts: Data,
    record: Data | None = None,
    *,
    thresholds: Any = None,
    path: TableSource | None = None,
    cost_loss: float = 0.3,
    probability: float | None = None,
    target: str | None = None,
    climate: xr.Dataset | None = None,
    train: Period = None,
    tune: Period = None,
    test: Period = None,
) -> Warnings:
    """Compute the probability of passing each threshold, decide whether to warn, and return `Warnings`.

    A warning is given where that probability is above the warning probability.

    - `forecasts` `(basin, issue_time, lead_time, member or quantile)` and `record` `(basin, time)` are paths,
      DataFrames or Datasets.
    - `thresholds` maps each name to a value in the forecasts' unit, or to a mapping. That has one of the keys `flow`,
      `level` (water level), `quantile` and `return_period` (years), and optionally `kind` (`flood` or `low`), `unit`,
      `basin` and `probability`. Without thresholds, defaults are derived from the river's climate.
    - `path` is a file or a DataFrame of thresholds, with a column `name` and the same keys as columns.
    - `cost_loss` is the cost-loss ratio. It is also the warning probability, unless `probability` is given.
    - `target` is `discharge` or `level`. The default is the variable of the thresholds, or else of the forecasts.
    - `climate` is the source of quantiles, return periods and default thresholds. Without it they come from the record
      in the period `train`, or else from the record before the first forecast.
    - `tune` is a period in which each warning probability is tuned to the lowest cost. Only the forecasts outside it
      are reported.
    - `test` limits the reported forecasts to a period. Each period is a first and a last date.
    """
    rules = WarningRules(thresholds, path, cost_loss, probability, target)
    pairing = Pairing(*read_pair(forecasts, record), rules.target)
    climates = basin_climates(pairing, climate, train)
    tuning, reported = tuning_and_test(pairing, tune, test)
    if train is not None and within(pairing, train, "periods.train", needed=False)[reported].any():
        warn(
            "periods.train overlaps the forecasts, so the default thresholds would use floods that lie in the "
            "future; end it earlier"
        )
    parts = []
    for basin, name in enumerate(pairing.basins):
        own = rules.thresholds(pairing, basin, climates[basin])
        if rules.stated and not rules.states(name):
            warn(f"no threshold is stated for basin {name}" + ("; it gets those of its record" if own else ""))
        for caution in doubtful_datum(pairing, basin, own):
            warn(caution)
        observed = pairing.observed(basin)
        for chances in exceedances(pairing, basin, own):
            passed = passes(observed, chances.threshold.value, low=chances.threshold.low)
            if tune is not None:
                chances = _tuned(chances, passed, np.asarray(tuning.all(1)), cost_loss, name)
            parts.append(_tables(pairing, name, chances, passed, reported))
    if not parts:
        raise InputError(
            f"{pairing.source}: there are no thresholds, and no year of {pairing.target.noun} from before the "
            "forecasts to take them from; give warnings.thresholds='{alert: 500}', or data.path and periods.train"
        )
    return Warnings(*(pd.concat(tables, ignore_index=True) for tables in zip(*parts, strict=True)))


def _ever(passed: np.ndarray, forecast: np.ndarray) -> np.ndarray:
    """Return whether the threshold was passed at any forecast lead.

    The result is NaN if it was not, but an observation is missing, and where there is no forecast.
    """
    is_missing = np.isnan(forecast)
    passed = np.where(is_missing.all(-1, keepdims=True), np.nan, np.where(is_missing, 0, passed))
    return np.where((passed == 1).any(-1), 1, passed.max(-1))


def _tuned(chances: Exceedance, passed: np.ndarray, issues: np.ndarray, cost_loss: float, basin: str) -> Exceedance:
    happened = _ever(passed, chances.each)[issues]
    if (events := separate_events(happened)) < FEWEST_EVENTS:
        warn(
            f"basin {basin}: periods.tune has {events} separate events of {chances.threshold.name}, too few to "
            f"tune on; its level stays {chances.threshold.warn_above:g}"
        )
        return chances
    level = float(tune_level(chances.by_then[issues, -1], happened, cost_loss))
    return replace(chances, threshold=replace(chances.threshold, warn_above=level))


def _tables(
    pairing: Pairing, basin: str, chances: Exceedance, passed: np.ndarray, reported: np.ndarray
) -> tuple[pd.DataFrame, ...]:
    threshold, level = chances.threshold, chances.threshold.warn_above
    each, by_then, passed = chances.each[reported], chances.by_then[reported], passed[reported]
    issues, valid, leads = pairing.issues[reported], pairing.valid[reported], len(pairing.leads)
    which = {"threshold": threshold.name, "kind": threshold.kind, "flow": threshold.value, "unit": pairing.unit}

    def first(share: float) -> np.ndarray:
        lead = first_passage(by_then, share)
        return np.where(lead < 0, np.datetime64("NaT", "ns"), issues + pairing.leads[lead])

    def decision(chance: np.ndarray) -> pd.Series:
        return pd.Series(chance > level, dtype="boolean").mask(np.isnan(chance))

    summary = {
        "basin": basin,
        "issue_time": issues,
        "reference_time": issues + pairing.step,
        **which,
        "probability": by_then[:, -1],
        "level": level,
        "warn": decision(by_then[:, -1]),
        "first_time": first(0.5),
        "first_time_early": first(0.1),
        "first_time_late": first(0.9),
        "passed": pd.array(_ever(passed, each), dtype="boolean"),
    }
    if threshold.ruling is not None:
        summary["warn"] = pd.array([threshold.ruling] * len(issues), dtype="boolean")
    if pairing.overrides:
        summary["override"] = "; ".join(each["text"] for each in pairing.overrides.get(basin, ()))
    by_lead = {
        "basin": basin,
        "issue_time": issues.repeat(leads),
        "lead_hours": np.tile(pairing.hours, len(issues)),
        "valid_time": valid.ravel(),
        **which,
        "probability": each.ravel(),
        "probability_by_then": by_then.ravel(),
        "warn": decision(each.ravel()),
        "passed": pd.array(passed.ravel(), dtype="boolean"),
    }
    used = {"basin": basin, "name": threshold.name, "kind": threshold.kind, "flow": threshold.value}
    counts = count_events(valid, np.where(np.isnan(each), np.nan, passed), by_then[:, -1] > level)
    events = {"basin": basin, **which, "events": counts.events, "hits": counts.warned}
    events |= {"misses": counts.events - counts.warned, "false_alarms": counts.false_alarms}
    return (
        pd.DataFrame(summary),
        pd.DataFrame(by_lead),
        pd.DataFrame([used | {"unit": pairing.unit, "probability": level}]),
        pd.DataFrame([events]),
    )

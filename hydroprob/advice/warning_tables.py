"""Do I warn? The probability of passing each threshold, when, and the decision."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import torch
import xarray as xr

from hydroprob.advice.archive import Archive, Period
from hydroprob.advice.small_tables import Source
from hydroprob.advice.thresholds import Threshold, is_stated, stated_thresholds, thresholds_of
from hydroprob.decisions.exceedance import first_passage, passage_probability, passes, separate_events, tune_level
from hydroprob.errors import InputError, warn
from hydroprob.options import number_between

FEWEST_EVENTS = 3  # separate passages, without which a level is not tuned


@dataclass(frozen=True)
class Warnings:
    """Tidy tables. Flows are in the unit that the column `unit` names."""

    summary: pd.DataFrame  # one row per basin, threshold and issue time: the decision for the whole horizon
    by_lead: pd.DataFrame  # one row per basin, threshold, issue time and lead
    thresholds: pd.DataFrame  # the flows and warning levels that were used, in the form that `path` reads


@dataclass(frozen=True)
class Outlook:
    """One threshold of one basin. Arrays are [issue, lead]."""

    threshold: Threshold
    level: float
    each: np.ndarray
    by_then: np.ndarray


def outlooks(archive: Archive, basin: int, thresholds: list[Threshold], level: float) -> list[Outlook]:
    forecast, traces = archive.distribution(basin), archive.traces(basin)
    members = None if traces is None else torch.as_tensor(traces)
    return [
        Outlook(
            threshold,
            level if threshold.level is None else threshold.level,
            *passage_probability(forecast, threshold.flow, traces=members, low=threshold.low),
        )
        for threshold in thresholds
    ]


def warning_level(cost_loss: float, probability: float | None) -> float:
    ratio = number_between("warnings.cost_loss", cost_loss, 0, 1)
    return ratio if probability is None else number_between("warnings.probability", probability, 0, 1)


def warnings(
    forecasts: xr.Dataset,
    record: xr.Dataset | None = None,
    *,
    thresholds: Any = None,
    path: Source | None = None,
    cost_loss: float = 0.3,
    probability: float | None = None,
    climate: xr.Dataset | None = None,
    train: Period = None,
    tune: Period = None,
    test: Period = None,
) -> Warnings:
    """Warn wherever the probability of passing a threshold is above `cost_loss`, or above `probability` if given.

    `thresholds` maps names to flows, or to one of `flow`, `quantile` and `return_period` with an optional `kind`
    (`flood` or `low`), `unit`, `basin` and `probability`; `path` is a table of the same. Quantiles, return periods and
    default thresholds come from `climate`, else from the record's period `train`, else from the record before the
    first forecast. With the period `tune`, each level is the one that would have cost least then, and only the other
    forecasts are reported. `test` limits what is reported.
    """
    archive = Archive(forecasts, record)
    stated, level = stated_thresholds(thresholds, path), warning_level(cost_loss, probability)
    climate = archive.climate(train) if climate is None else climate
    tuning, reported = archive.tuning_and_test(tune, test)
    if train is not None and archive.within(train, "periods.train", needed=False)[reported].any():
        warn("periods.train overlaps the forecasts, so thresholds know the floods to come; end it earlier")
    parts = []
    for basin, name in enumerate(archive.basins):
        own = thresholds_of(archive, basin, stated, climate)
        if stated and not is_stated(name, stated):
            warn(f"no threshold is stated for basin {name}" + ("; it gets those of its record" if own else ""))
        observed = archive.observed(basin, archive.valid)
        for outlook in outlooks(archive, basin, own, level):
            passed = passes(observed, outlook.threshold.flow, low=outlook.threshold.low)
            if tune is not None:
                outlook = _tuned(outlook, passed, np.asarray(tuning.all(1)), cost_loss, name)
            parts.append(_tables(archive, name, outlook, passed, reported))
    if not parts:
        raise InputError(
            f"{archive.source}: there are no thresholds, and no year of flow from before the forecasts to take them "
            "from; give warnings.thresholds='{alert: 500}', or data.path and periods.train"
        )
    return Warnings(*(pd.concat(tables, ignore_index=True) for tables in zip(*parts, strict=True)))


def _ever(passed: np.ndarray, forecast: np.ndarray) -> np.ndarray:
    """Whether a threshold was passed at any lead that was forecast; unknown if it was not, but a value is missing."""
    passed = np.where(np.isnan(forecast), 0, passed)
    return np.where((passed == 1).any(-1), 1, passed.max(-1))


def _tuned(outlook: Outlook, passed: np.ndarray, issues: np.ndarray, cost_loss: float, basin: str) -> Outlook:
    happened = _ever(passed, outlook.each)[issues]
    if (events := separate_events(happened)) < FEWEST_EVENTS:
        warn(
            f"basin {basin}: periods.tune has {events} separate events of {outlook.threshold.name}, too few to "
            f"tune on; its level stays {outlook.level:g}"
        )
        return outlook
    return replace(outlook, level=float(tune_level(outlook.by_then[issues, -1], happened, cost_loss)))


def _tables(
    archive: Archive, basin: str, outlook: Outlook, passed: np.ndarray, reported: np.ndarray
) -> tuple[pd.DataFrame, ...]:
    threshold, level = outlook.threshold, outlook.level
    each, by_then, passed = outlook.each[reported], outlook.by_then[reported], passed[reported]
    issues, valid, leads = archive.issues[reported], archive.valid[reported], len(archive.leads)
    which = {"threshold": threshold.name, "kind": threshold.kind, "flow": threshold.flow, "unit": archive.unit}

    def first(share: float) -> np.ndarray:
        lead = first_passage(by_then, share)
        return np.where(lead < 0, np.datetime64("NaT", "ns"), issues + archive.leads[lead])

    def decision(chance: np.ndarray) -> pd.Series:
        return pd.Series(chance > level, dtype="boolean").mask(np.isnan(chance))

    summary = {
        "basin": basin,
        "issue_time": issues,
        "reference_time": issues + archive.step,
        **which,
        "probability": by_then[:, -1],
        "level": level,
        "warn": decision(by_then[:, -1]),
        "first_time": first(0.5),
        "first_time_early": first(0.1),
        "first_time_late": first(0.9),
        "passed": pd.array(_ever(passed, each), dtype="boolean"),
    }
    by_lead = {
        "basin": basin,
        "issue_time": issues.repeat(leads),
        "lead_hours": np.tile(archive.hours, len(issues)),
        "valid_time": valid.ravel(),
        **which,
        "probability": each.ravel(),
        "probability_by_then": by_then.ravel(),
        "warn": decision(each.ravel()),
        "passed": pd.array(passed.ravel(), dtype="boolean"),
    }
    used = {"basin": basin, "name": threshold.name, "kind": threshold.kind, "flow": threshold.flow}
    return (
        pd.DataFrame(summary),
        pd.DataFrame(by_lead),
        pd.DataFrame([used | {"unit": archive.unit, "probability": level}]),
    )

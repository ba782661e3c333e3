"""This module describes earlier forecasts for a bulletin: how the warnings changed, and how good they were."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch
import xarray as xr

from hydroprob.advice.history import RUNS_KEPT
from hydroprob.data.pairing import Pairing, distribution_of
from hydroprob.durations import HOUR
from hydroprob.report.bulletin_extras import Extras
from hydroprob.report.bulletin_gauge import Readings
from hydroprob.report.bulletin_risk import Risk
from hydroprob.report.bulletin_words import Wording

FEWEST_CASES = 30
EarlierChances = dict[tuple[str, str], dict[np.datetime64, tuple[float, float]]]


def recent_issues(pairing: Pairing, issue: int) -> np.ndarray:
    """The positions of the last few issue times up to `issue`."""
    recent = np.arange(max(issue - RUNS_KEPT + 1, 0), issue + 1)
    return recent[pairing.issues[recent] >= _oldest(pairing, issue)]


def _oldest(pairing: Pairing, issue: int) -> np.datetime64:
    return pairing.issues[issue] - max(pairing.leads[-1], np.timedelta64(7, "D"))


def earlier_chances(earlier: pd.DataFrame | None, pairing: Pairing) -> EarlierChances:
    """By basin and threshold, then by issue time: the threshold's value and its chance in the runs before this one."""
    found: EarlierChances = {}
    if earlier is not None:
        issues, oldest = pd.to_datetime(earlier["issue_time"]).to_numpy("M8[ns]"), _oldest(pairing, -1)
        columns = (earlier[name].tolist() for name in ("basin", "threshold", "flow", "probability"))
        for issue, basin, name, value, chance in zip(issues, *columns, strict=True):
            if oldest <= issue < pairing.issues[-1]:
                found.setdefault((str(basin), str(name)), {})[issue] = value, chance
    return found


def changes(words: Wording, basin: str, risks: Sequence[Risk], earlier: EarlierChances) -> dict[str, Any] | None:
    """A small table of each threshold's chance by run. A run counts only if it had the threshold at the same value.

    One that is derived from the record may have moved a little, since a forecast with no checkpoint derives it daily.
    """
    pairing, chances = words.pairing, []
    for risk in risks:
        threshold, before = risk.exceedance.threshold, earlier.get((basin, risk.name), {})
        slack = 0.02 if threshold.origin else 1e-5
        own = {issue: chance for issue, (value, chance) in before.items() if np.isclose(value, threshold.value, slack)}
        chances.append(own | dict(zip(pairing.issues, risk.exceedance.by_then[:, -1], strict=True)))
    issues = sorted({issue for own in chances for issue in own})[-RUNS_KEPT:]
    if len(issues) < 2:
        return None
    rows = [(risk, [own.get(issue, np.nan) for issue in issues]) for risk, own in zip(risks, chances, strict=True)]
    return {"runs": [words.stamp(issue + pairing.step).split(" ", 1)[1] for issue in issues], "rows": rows}


def track_record(pairing: Pairing, issue: int) -> xr.Dataset:
    """Compute `past_coverage`, `past_error` and `past_cases` by basin and lead.

    They come from the forecasts that can be verified at the issue time `issue`.
    """
    shape = len(pairing.basins), len(pairing.leads)
    coverage, error, cases = np.full(shape, np.nan), np.full(shape, np.nan), np.zeros(shape)
    is_verifiable = pairing.valid[: issue + 1] <= pairing.issues[issue]
    for basin in range(shape[0]):
        values = torch.from_numpy(pairing.values(basin, issues=slice(issue + 1)))
        quantiles = distribution_of(values, pairing.levels, pairing.target).quantile([0.05, 0.5, 0.95]).numpy()
        low, median, high = quantiles.transpose(2, 0, 1)
        observed = pairing.observed(basin)[: issue + 1]
        known = is_verifiable & ~np.isnan(observed - median)
        cases[basin] = known.sum(0)
        error[basin] = np.abs(observed - median).sum(0, where=known) / np.maximum(cases[basin], 1)
        if pairing.width() > 1:
            coverage[basin] = (known & (low <= observed) & (observed <= high)).sum(0) / np.maximum(cases[basin], 1)
    axes, since = ("basin", "lead_time"), pd.Timestamp(pairing.issues[0])
    variables = {"past_coverage": (axes, coverage), "past_cases": (axes, cases)}
    found = xr.Dataset({**variables, "past_error": (axes, error, {"units": pairing.unit})})
    return found.assign_attrs(past_basis=f"since {since:%B %Y}")


def how_good(words: Wording, basin: int, lead: int, extras: Extras, readings: Readings) -> list[tuple[str, str]]:
    """Describe the past performance at one lead: of the last runs in this folder, and of a longer time if known."""
    sentences = [
        each
        for each in (
            _describe_last_runs(words, basin, lead, extras, readings),
            _describe_long_record(words, basin, lead),
        )
        if each
    ]
    return [("Track record", " ".join(sentences) or "Too few earlier forecasts can be verified yet to give one.")]


def _describe_last_runs(words: Wording, basin: int, lead: int, extras: Extras, readings: Readings) -> str:
    """Describe the errors of the last runs at this lead, or at the first lead if none can be verified yet."""
    pairing, earlier = words.pairing, extras.earlier(basin)
    for hours in (pairing.hours[lead], pairing.hours[0]):
        at = int(np.abs(extras.earlier_hours - hours).argmin())
        valid = extras.earlier_times + (extras.earlier_hours[at] * HOUR).astype("m8[ns]")
        observed, (low, median, high) = readings.accepted[pairing.positions(valid)], earlier[:, at].T
        if count := int((known := ~np.isnan(observed - median)).sum()):
            inside = int(((low <= observed) & (observed <= high)).sum())
            error = words.with_unit(np.abs(observed - median)[known].mean())
            runs = "the one run that can be checked" if count == 1 else f"the last {count} runs that can be checked"
            return (
                f"In {runs}, {words.span(extras.earlier_hours[at])} ahead, the 90 % range held {inside} of "
                f"{count}, and the median was off by {error}{' on average' * (count > 1)}."
            )
    return ""


def _describe_long_record(words: Wording, basin: int, lead: int) -> str:
    """One sentence from the forecast's `past_` variables, or none if they say too little."""
    pairing, variables = words.pairing, words.pairing.forecasts.variables

    def at_lead(name: str) -> float:
        if name not in variables:
            return np.nan
        places = {"basin": basin, "issue_time": -1, "lead_time": lead}
        return float(variables[name].isel(places, missing_dims="ignore").values)

    coverage, error, cases = map(at_lead, ("past_coverage", "past_error", "past_cases"))
    unit = variables["past_error"].attrs.get("units", pairing.unit) if "past_error" in variables else pairing.unit
    error = error * pairing.factor(basin, unit) if pairing.target.has_unit(unit) else np.nan
    if cases < FEWEST_CASES or (np.isnan(coverage) and np.isnan(error)):
        return ""
    basis = str(pairing.forecasts.attrs.get("past_basis", ""))
    return words.track_record(pairing.hours[lead], coverage, error, cases, basis)

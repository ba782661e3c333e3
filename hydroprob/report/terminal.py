"""This module prints the results of the commands `verify`, `warn`, `peaks` and `value`."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from hydroprob.advice import Peaks, Value, Warnings
from hydroprob.data.periods import label, span
from hydroprob.report.findings import findings
from hydroprob.report.rendering import number
from hydroprob.report.verification_page import PERFECT_WEATHER
from hydroprob.verification import Verification, summary

_MOST_ROWS, _MOST_CAUTIONS = 24, 3
_GRAVE = ("optimistic", "declared perfect", "Flagged readings")  # Notes with these words change how to read a score.
_SHOWN_RATIOS = (0.1, 0.3, 0.5, 0.7, 0.9)


def show_verification(result: Verification, notes: Sequence[str] = ()) -> None:
    """Print the main scores by lead, the verdict, and the cautions that the report gives."""
    summary(result)
    cautions = [PERFECT_WEATHER] * (result.weather == "observed")
    cautions += [note for note in notes if any(words in note for words in _GRAVE)][:_MOST_CAUTIONS]
    for sentence in (*findings(result), *cautions):
        print(_printable(sentence))


def show_warnings(result: Warnings, issue_time: Any) -> None:
    """The last forecast up to `issue_time` and, of an archive, how its warnings did."""
    rows = result.summary
    rows = rows[rows["issue_time"] <= span(issue_time, "issue_time")[1]]
    latest = rows[rows["issue_time"] == rows["issue_time"].max()].sort_values("probability", ascending=False)
    if len(latest):
        latest = latest.assign(first_time=[label(each) if pd.notna(each) else "" for each in latest["first_time"]])
        columns = ["basin", "threshold", "flow", "unit", "probability", "level", "warn", "first_time"]
        _show(f"The forecast made at {label(latest['reference_time'].iloc[0])}", latest[columns])
    if result.summary.dropna(subset=["warn", "passed"])["issue_time"].nunique() > 1:
        title = "All forecasts. A flood counts once, as a hit if a warning was given before it began"
        _show(title, result.events[["basin", "threshold", "events", "hits", "misses", "false_alarms"]])


def show_peaks(peaks: Peaks) -> None:
    """The boxes of a single forecast, and the scores of both methods."""
    boxes, scores = peaks.boxes, peaks.scores[peaks.scores["count"] > 0]
    if boxes["issue_time"].nunique() == 1:
        shown = boxes.assign(peak_time=boxes["peak_time"].map(label)).dropna(axis="columns", how="all")
        _show("Boxes", shown.filter(["basin", "method", "share", "peak_time", "p25", "p50", "p75", "unit", "outcome"]))
    if not (boxes["method"] == "multi").any():
        print("No member has a flood peak.\n")
    keys = ["basin", "score", "unit"]
    by_method = scores.pivot(index=keys, columns="method", values="value").reset_index()
    _show("Scores", scores[keys].drop_duplicates().merge(by_method).rename_axis(columns=None))


def show_value(result: Value, confidence: float, every_ratio: bool) -> None:
    """The damage at the best lead, and which lead that is."""
    table = result.table.dropna(subset=["lead_hours", "damage"])
    table = table if every_ratio else table[table["cost_loss"].isin(_SHOWN_RATIOS)]
    best = table.loc[table.groupby(["case", "cost_loss"], sort=False)["damage"].idxmin()]
    best = best.assign(lead_hours=best["lead_hours"].map("{:g}".format), cost_loss=best["cost_loss"].map("{:g}".format))
    print(f"Expected annual damage with no warning: {result.table['damage'].iloc[0]:.7g}\n")
    columns = ["case", "cost_loss", "lead_hours", "damage", "lower", "upper", "saving"]
    _show(f"At the best lead, with {100 * confidence:g} % intervals", best[columns])
    leads = [f"{each:g}" if each >= 0 else "none pays" for each in result.best_lead["lead_hours"]]
    _show("The best lead by cost-loss ratio", result.best_lead.assign(lead_hours=leads))


def _printable(text: str) -> str:
    return "".join(filter(str.isprintable, text))


def _show(title: str, table: pd.DataFrame) -> None:
    if len(table):
        cells = table.head(_MOST_ROWS).map(lambda cell: _printable(number(cell)))
        more = f"\n... and {len(table) - _MOST_ROWS} more" if len(table) > _MOST_ROWS else ""
        print(f"{title}\n{cells.to_string(index=False).replace('–', '-')}{more}\n")

"""`hydroprob warn`: warnings and a bulletin from anyone's forecasts."""

import pandas as pd

from hydroprob import advice
from hydroprob.advice.archive import Archive
from hydroprob.commands import Config, advising, output
from hydroprob.data.periods import label
from hydroprob.report.bulletin import write_bulletin


def run(config: Config) -> None:
    archive, periods = Archive(*advising.read_inputs(config, "warn")), config["periods"]
    climate = archive.climate(periods["train"])
    result = advice.warnings(archive.forecasts, archive.record, climate=climate, **config["warnings"], **periods)
    summary, chosen = result.summary, config["issue_time"]
    issue = archive.issue_at(summary["issue_time"].max().isoformat() if chosen is None else chosen)

    tables = {"warnings.csv": summary, "warnings_by_lead.csv": result.by_lead, "thresholds.csv": result.thresholds}
    advising.write_tables(config, tables)
    with output(config, "bulletin.html") as path:
        levels = result.thresholds if periods["tune"] is not None else None
        forecast = archive.forecasts.isel(issue_time=[issue])
        write_bulletin(forecast, archive.record, path, climate=climate, warnings=config["warnings"], levels=levels)

    latest = summary[summary["issue_time"] == archive.issues[issue]].sort_values("probability", ascending=False)
    latest = latest.assign(first_time=[label(each) if pd.notna(each) else "" for each in latest["first_time"]])
    columns = ["basin", "threshold", "flow", "unit", "probability", "level", "warn", "first_time"]
    advising.show(f"The forecast made at {label(archive.issues[issue] + archive.step)}", latest[columns])
    checked = summary.dropna(subset=["warn", "passed"])
    if checked["issue_time"].nunique() > 1:
        warned, passed = checked["warn"], checked["passed"]
        counts = checked.assign(hits=warned & passed, false_alarms=warned & ~passed, misses=~warned & passed)
        totals = counts.groupby(["basin", "threshold"], sort=False)[["hits", "false_alarms", "misses"]].sum()
        advising.show("All forecasts, each over its whole horizon", totals.reset_index())
    advising.written(config, [*tables, "bulletin.html"])

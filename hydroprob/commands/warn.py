"""`hydroprob warn`: warnings and a bulletin from anyone's forecasts."""

import pandas as pd

from hydroprob import advice, report
from hydroprob.advice.climates import record_climate
from hydroprob.advice.thresholds import WarningRules
from hydroprob.commands import Config, advising, output
from hydroprob.data.pairing import Pairing
from hydroprob.data.periods import label
from hydroprob.io.pairs import read_pair


def run(config: Config) -> None:
    rules, periods = config["warnings"], config["periods"]
    forecasts, record = read_pair(*advising.read_inputs(config, "warn"))
    pairing = Pairing(forecasts, record, WarningRules(**rules).target)
    climate = record_climate(pairing, periods["train"])
    result = advice.warnings(forecasts, record, climate=climate, **rules, **periods)
    summary, chosen = result.summary, config["issue_time"]
    issue = pairing.issues[pairing.issue_at(summary["issue_time"].max().isoformat() if chosen is None else chosen)]

    tables = {"warnings.csv": summary, "warnings_by_lead.csv": result.by_lead, "thresholds.csv": result.thresholds}
    tables["warning_events.csv"] = result.events
    advising.write_tables(config, tables)
    with output(config, "bulletin.html") as path:
        levels = result.thresholds if periods["tune"] is not None else None
        page = {"issue_time": pd.Timestamp(issue).isoformat(), "outline": config["data"].get("outline")}
        report.write_bulletin(forecasts, record, path, climate=climate, warnings=rules, levels=levels, **page)

    latest = summary[summary["issue_time"] == issue].sort_values("probability", ascending=False)
    latest = latest.assign(first_time=[label(each) if pd.notna(each) else "" for each in latest["first_time"]])
    columns = ["basin", "threshold", "flow", "unit", "probability", "level", "warn", "first_time"]
    advising.show(f"The forecast made at {label(issue + pairing.step)}", latest[columns])
    if summary.dropna(subset=["warn", "passed"])["issue_time"].nunique() > 1:
        title = "All forecasts. A flood counts once, as a hit if it was warned of before it began"
        advising.show(title, result.events[["basin", "threshold", "events", "hits", "misses", "false_alarms"]])
    advising.written(config, [*tables, "bulletin.html"])

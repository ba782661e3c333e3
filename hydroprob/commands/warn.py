"""`hydroprob warn` makes warnings and a bulletin from forecasts from any source."""

from hydroprob import advice, report
from hydroprob.commands import Config, advising, output
from hydroprob.report.terminal import show_warnings


def run(config: Config) -> None:
    rules, periods = config["warnings"], config["periods"]
    forecasts, record = advising.read_inputs(config, "warn")
    result = advice.warnings(forecasts, record, **rules, **periods)
    issue_time = config["issue_time"] or result.summary["issue_time"].max().isoformat()
    with output(config, "bulletin.html") as path:
        report.write_bulletin(
            forecasts, record, path, warnings=rules, train=periods["train"], issue_time=issue_time,
            levels=result.thresholds, outline=config["data"].get("outline"),
        )  # fmt: skip
    tables = {"warnings.csv": result.summary, "warnings_by_lead.csv": result.by_lead}
    tables |= {"thresholds.csv": result.thresholds, "warning_events.csv": result.events}
    advising.write_tables(config, tables)
    show_warnings(result, issue_time)
    advising.written(config, [*tables, "bulletin.html"])

"""`hydroprob verify`: score anyone's forecasts. `evaluate` and `compare` publish their scores through it too."""

from collections.abc import Sequence
from pathlib import Path

from rich.console import Console
from rich.progress import Progress

from hydroprob import io, report, verification
from hydroprob.commands import Config, output
from hydroprob.report.rendering import Section
from hydroprob.report.terminal import show_verification
from hydroprob.verification.reading import named_forecasts


def run(config: Config) -> None:
    record = io.read_record(**config["data"])
    keys = {key: config[key] for key in ("forecasts", "weather", "reference", "target", "name")}
    forecasts = named_forecasts(record, **keys)
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("verifying", total=None)
        result = verification.verify(
            forecasts,
            record,
            progress=lambda done, total: bar.update(task, completed=done, total=total),
            **{key: config[key] for key in ("target", "warnings", "seed", "period", "units", "device")},
            **config["verification"],
        )
    path = config["forecasts"]["path"] or config["weather"]["path"]
    title = f"Verification of {Path(str(path[0] if isinstance(path, list) else path)).name}"
    publish_result(result, config, title=title)


def publish_result(
    result: verification.Verification,
    config: Config,
    *,
    title: str,
    notes: Sequence[str] = (),
    sections: Sequence[Section] = (),
) -> None:
    """Write and print a verification that has been made already, perhaps by several processes."""
    table = result.table.astype(dict.fromkeys(("value", "lower", "upper"), "float32"))
    with output(config, "scores.csv") as path:
        io.write_csv(table.astype(dict.fromkeys(("basin", "forecast", "subset", "score"), "category")), path)
    with output(config, "report.html") as path:
        report.write_report(result, path, title=title, notes=notes, sections=sections)
    show_verification(result)
    print(f"report: {Path(config['out']).resolve() / 'report.html'}")

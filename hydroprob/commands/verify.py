"""`hydroprob verify`: score anyone's forecasts. `evaluate` and `compare` publish their scores through it too."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr
from rich.console import Console
from rich.progress import Progress

from hydroprob import io, report, verification
from hydroprob.commands import Config, output
from hydroprob.errors import InputError
from hydroprob.report.findings import findings
from hydroprob.report.rendering import Section


def run(config: Config) -> None:
    subject = io.read_forecasts(**config["forecasts"])
    name = str(config["name"] or ("hydroprob" if "raw" in subject else "forecast"))
    forecasts, reference = {name: subject}, config["reference"]
    if reference["path"] is not None:
        if str(reference["name"]) == name:
            raise InputError(f"the forecasts and the reference are both called {name}; give another reference.name=")
        keys = {"path": reference["path"], "units": reference["units"] or config["forecasts"]["units"]}
        forecasts[str(reference["name"])] = io.read_forecasts(**{**config["forecasts"], **keys})
    record = io.read_record(**config["data"])
    paths = config["forecasts"]["path"]
    title = f"Verification of {Path(str(paths[0] if isinstance(paths, list) else paths)).name}"
    notes = subject.attrs.get("notes", ())
    notes = notes.splitlines() if isinstance(notes, str) else [str(note) for note in notes]
    publish(forecasts, record, config, title=title, notes=notes, period=config["period"])


def publish(
    forecasts: Mapping[str, xr.Dataset],
    record: xr.Dataset,
    config: Config,
    *,
    title: str,
    notes: Sequence[str] = (),
    period: Sequence[Any] | None = None,
    sections: Sequence[Section] = (),
) -> verification.Verification:
    """Verify, write scores.csv and report.html, and print the summary."""
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("verifying", total=None)
        result = verification.verify(
            forecasts,
            record,
            seed=config["seed"],
            period=period,
            units=config.get("units"),
            progress=lambda done, total: bar.update(task, completed=done, total=total),
            **config["verification"],
        )
    publish_result(result, config, title=title, notes=notes, sections=sections)
    return result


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
    verification.summary(result)
    for sentence in findings(result):
        print("".join(letter for letter in sentence if letter.isprintable()))
    print(f"report: {Path(config['out']).resolve() / 'report.html'}")

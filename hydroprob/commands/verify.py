"""`hydroprob verify`: score anyone's forecasts. `evaluate` and `compare` publish their scores through it too."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr
from rich.console import Console
from rich.progress import Progress

from hydroprob import io, report, verification
from hydroprob.commands import Config, output
from hydroprob.errors import InputError
from hydroprob.io.pairs import read_either
from hydroprob.report.findings import findings
from hydroprob.report.rendering import Section


def run(config: Config) -> None:
    if (config["forecasts"]["path"] is None) == (config["weather"]["path"] is None):
        raise InputError("verify needs forecasts.path=..., or else weather.path=...; see its --help")
    record, reference = io.read_record(**config["data"]), config["reference"]
    path = config["forecasts"]["path"] or config["weather"]["path"]
    subject = _read(config, path, record)
    name = str(config["name"] or ("hydroprob" if "raw" in subject else "forecast"))
    forecasts = {name: subject}
    if reference["path"] is not None:
        if str(reference["name"]) == name:
            raise InputError(f"the forecasts and the reference are both called {name}; give another reference.name=")
        forecasts[str(reference["name"])] = _read(config, reference["path"], record, reference["units"])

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
    title = f"Verification of {Path(str(path[0] if isinstance(path, list) else path)).name}"
    publish_result(result, config, title=title)


def _read(config: Config, path: Any, record: xr.Dataset, units: str | None = None) -> xr.Dataset:
    of_river = {key: value for key, value in config["forecasts"].items() if key != "path"}
    of_weather = {key: value for key, value in config["weather"].items() if key not in ("path", "source")}
    of_weather["step_hours"] = record.attrs["step_hours"]
    if config["weather"]["path"] is not None:
        return io.read_weather(path, **of_weather)
    return read_either(path, config["target"], of_river | ({"units": units} if units else {}), of_weather)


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

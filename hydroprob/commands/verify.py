"""`hydroprob verify` scores forecasts from any source. `evaluate` and `compare` also write their scores with it."""

import json
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from rich.console import Console
from rich.progress import Progress

from hydroprob import io, report, verification
from hydroprob.commands import Config, output
from hydroprob.data import records, units
from hydroprob.errors import InputError
from hydroprob.io import tables
from hydroprob.io.names import listed
from hydroprob.report.rendering import Section
from hydroprob.report.terminal import show_verification
from hydroprob.verification.reading import named_forecasts


def run(config: Config) -> None:
    is_own_record = config["data"]["path"] is None
    record, notes = _record_of_daily_run(config) if is_own_record else (io.read_record(**config["data"]), [])
    keys = {key: config[key] for key in ("forecasts", "weather", "reference", "target", "name")}
    forecasts = named_forecasts(record, **keys)
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("verifying", total=None)
        result = verification.verify(
            forecasts,
            record,
            progress=lambda done, total: bar.update(task, completed=done, total=total),
            **{key: config[key] for key in ("target", "seed", "period", "units", "device")},
            warnings=_with_thresholds_of_daily_run(config),
            **config["verification"],
        )
    path = config["forecasts"]["path"] or config["weather"]["path"]
    title = f"Verification of {Path(str(path[0] if isinstance(path, list) else path)).name}"
    publish_result(result, config, title=title, notes=notes)


def _with_thresholds_of_daily_run(config: Config) -> Config:
    """Return the keys of `warnings`. Unless they give thresholds, a daily folder has those of its last run."""
    rules, table = config["warnings"], Path(str(config["forecasts"]["path"])).expanduser() / "warnings.csv"
    is_daily_folder = table.is_file() and table.with_name("state.pt").is_file()
    if not is_daily_folder or rules["thresholds"] or rules["path"] or config["target"] or rules["target"]:
        return rules
    rows = tables.read_table(table, ids=["basin", "threshold"])
    rows = rows[(rows["threshold"] != "") & pd.to_numeric(rows["flow"], errors="coerce").notna()]
    if rows.empty or units.is_level(unit := rows["unit"].iloc[0]):
        return rules
    own = rows[["basin", "threshold", "flow", "kind"]].rename(columns={"threshold": "name", "flow": f"flow ({unit})"})
    return rules | {"path": own}


def _record_of_daily_run(config: Config) -> tuple[xr.Dataset, list[str]]:
    """Return the observations in the saved state, without those that the last run flagged, and a note on these."""
    folder = Path(str(config["forecasts"]["path"])).expanduser()
    if not ((folder / "state.pt").is_file() and (folder / "forecast.nc").is_file()):
        raise InputError("verify needs data.path=..., the observations; see its --help")
    from hydroprob.forecasting.state_files import record_in  # Only here does `verify` need the models' code.

    last = io.read_forecasts(folder / "forecast.nc").attrs
    record = record_in(folder / "state.pt", last["step_hours"] or 24)
    flagged = json.loads(last.get("flagged_readings", "{}"))
    for basin, stretches in flagged.items():
        for name, ends in product(record.keys() & {"discharge", "level"}, stretches):
            record[name].loc[{"basin": basin, "time": slice(*ends)}] = np.nan
    note = (
        f"Flagged readings of {listed(list(flagged), 6)} are left out, and may include flood peaks. To score them, "
        "give the checked record as data.path."
    )
    return records.standardise(record), [note] * bool(flagged)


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
    show_verification(result, notes)
    print(f"report: {Path(config['out']).resolve() / 'report.html'}")

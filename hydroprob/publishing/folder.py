"""This module writes the files of one forecast run: bulletin, tables, NetCDF, messages and the next run's state."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from hydroprob import advice, io
from hydroprob.advice.history import recent_runs
from hydroprob.advice.thresholds import WarningRules
from hydroprob.checkpoints.checkpoint import Checkpoint
from hydroprob.errors import FileInUseError, warn
from hydroprob.files import atomic_path, beside_open_file, keep_copy, retire
from hydroprob.forecasting import output, state_files
from hydroprob.forecasting.issuing import Issued
from hydroprob.io import netcdf_files
from hydroprob.products import volumes
from hydroprob.publishing import alerts, run_history
from hydroprob.publishing.failure import is_notice
from hydroprob.publishing.standing import issued_before
from hydroprob.report.bulletin import Bulletin, compose, with_failed_basins

_WARNING_HISTORY = "warning_history.csv"
# A file of a forecast run in `earlier`, with the issue time in its name.
_EARLIER = re.compile(
    r"(?:bulletin|(?:model_)?forecast|warnings|volumes|state)-(\d{4}-\d\d-\d\d(?:T\d+)?)(?:-\d+)?\.\w+"
)


@dataclass(frozen=True)
class RunFolder:
    """Writes a run's files to the folder `out`.

    The data files have the quantile levels `levels`. The bulletin and the warnings use the default quantile levels.
    """

    out: Path
    levels: Sequence[float]
    warnings: dict[str, Any]
    outline: Any
    former_state: Path | None  # If `out` has no history files, those beside this state are used.
    pi_xml: bool
    overwrite: bool

    def history_file(self, name: str) -> Path:
        own = self.out / name
        if beside_open_file(own).is_file():
            return beside_open_file(own)
        return self.former_state.with_name(name) if self.former_state and not own.exists() else own

    def write_run(
        self, checkpoint: Checkpoint, issued: Issued, earlier: xr.Dataset | None, options: alerts.AlertOptions
    ) -> None:
        """Write all files of an official run. `earlier` is the folder's history of forecasts."""
        label, history = issued_before(self.out), run_history.with_run(earlier, issued)
        active = alerts.read_active(self.out)
        former = {} if issued.is_replay else alerts.former_warnings(active, issued.forecast["issue_time"].values[0])
        bulletin, whole_history = self._write_products(self.out, issued, label, history=history, former=former)
        self._replace(self.out / _WARNING_HISTORY, partial(io.write_csv, whole_history), label, keeps=False)
        if not issued.is_replay:
            with atomic_path(self.out / run_history.NAME) as path:
                netcdf_files.save(history, path)
        alerts.send(bulletin, active, self.out, options, issued.is_replay)
        # The state comes last, so that a run that fails leaves yesterday's.
        with atomic_path(self.out / "state.pt", keep_earlier=not self.overwrite, label=label) as path:
            state_files.save(issued.state, checkpoint, path)

    def write_scenario(self, issued: Issued, official: xr.Dataset) -> None:
        """Write a scenario's files into its own folder. Nothing else in `out` is changed."""
        folder = self.out / "scenarios" / issued.forecast.attrs["scenario"]
        self._write_products(folder, issued, issued_before(folder), official=official)

    def _write_products(
        self, folder: Path, issued: Issued, label: str | None, **extras: Any
    ) -> tuple[Bulletin, pd.DataFrame]:
        """Write the bulletin and the data files. Return the bulletin, and the warning history including this run."""
        usual, asked = (issued.forecast.sel(quantile=list(each)) for each in (output.DEFAULT_LEVELS, self.levels))
        on_levels = (WarningRules(**self.warnings).target or usual.attrs.get("target")) == "level"
        climate = issued.level_climate if on_levels and issued.level_climate is not None else issued.climate
        summary = advice.warnings(*with_failed_basins(usual, issued.record), climate=climate, **self.warnings).summary
        runs, whole_history = recent_runs(summary, self.history_file(_WARNING_HISTORY))
        if "scenario" in usual.attrs:
            runs, summary = runs.iloc[:0], summary.assign(scenario=usual.attrs["scenario"])
        keys: dict[str, Any] = {"earlier": runs, "outline": self.outline, "explanation": issued.explanation, **extras}
        bulletin = compose(usual, issued.record, climate=climate, warnings=self.warnings, **keys)

        page, own = folder / "bulletin.html", issued.model_forecast
        self._replace(page, bulletin.write, label, keeps=not is_notice(page))
        writers = {
            "forecast.nc": partial(io.write_forecasts, asked),
            "model_forecast.nc": None if own is None else partial(io.write_forecasts, own.sel(quantile=self.levels)),
            "warnings.csv": partial(io.write_csv, alerts.with_standing_warnings(summary, bulletin)),
            "forecast.xml": partial(io.write_pi_xml, asked) if self.pi_xml else None,
            "volumes.csv": partial(io.write_csv, volumes.table(asked)) if "volume_quantile" in asked else None,
            "forecast.csv": partial(io.write_csv, output.table(asked)),
        }
        for name, write in writers.items():
            self._replace(folder / name, write, label)
        return bulletin, whole_history

    def _replace(
        self, path: Path, write: Callable[[Path], object] | None, label: str | None, keeps: bool = True
    ) -> None:
        """Write a file or, if `write` is None, retire it, so that an earlier run's file is not mistaken for new.

        A table that is open in a spreadsheet must not make the run fail. Its new content is written beside it.
        """
        waiting, keeps = beside_open_file(path), keeps and not self.overwrite
        if keeps and waiting.is_file() and path.is_file():
            keep_copy(path, label, content=waiting)
            keeps = False  # The file itself is older, and was kept when it could not be replaced.
        try:
            if write is None:
                retire(path, keep_earlier=keeps, label=label)
            else:
                with atomic_path(path, keep_earlier=keeps, label=label) as partial_file:
                    write(partial_file)
            retire(waiting, keep_earlier=False)
        except FileInUseError as error:
            warn(str(error))

    def prune(self, keep: int | None) -> None:
        """Delete the files in `earlier` of all but the last `keep` issue times, and messages that are as old."""
        if keep is None:
            return
        messages = [(path.name.partition("-")[0], path) for path in (self.out / alerts.FOLDER).glob("*.xml")]
        matches = [(_EARLIER.fullmatch(path.name), path) for path in (self.out / "earlier").glob("*")]
        for files, kept in (([(found[1], path) for found, path in matches if found], keep), (messages, keep + 1)):
            old = set(sorted({issue_time for issue_time, _ in files}, reverse=True)[kept:])
            for path in (path for issue_time, path in files if issue_time in old):
                retire(path, keep_earlier=False)

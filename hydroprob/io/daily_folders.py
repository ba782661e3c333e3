"""This module joins the forecasts in the output folder of the daily forecast runs into one archive."""

import json
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from hydroprob.io.writers import FORECAST_VARIABLES

_RUN_FILE = re.compile(r"forecast(-\d{4}-\d\d-\d\d(T\d+)?(-\d+)?)?\.nc")
_REPLAY = "this is a replay"
Read = Callable[[Path], xr.Dataset]


def run_files(given: Sequence[object]) -> list[Path]:
    """The runs' files, if `given` is a daily folder, its folder `earlier`, or several such files; else none."""
    paths = [each for each in given if isinstance(each, Path)]
    if len(given) == len(paths) == 1 and paths[0].is_dir():
        folder = paths[0].parent if paths[0].name == "earlier" else paths[0]
        if not (folder / "warnings.csv").is_file():
            return []
        found = [*(folder / "earlier").glob("forecast-*.nc"), *paths[0].glob("forecast.nc")]
        return [each for each in sorted(found) if _RUN_FILE.fullmatch(each.name)]
    are_ours = len(paths) == len(given) > 1 and all(_RUN_FILE.fullmatch(each.name) for each in paths)
    return paths if are_ours and any(each.parent.name == "earlier" for each in paths) else []


def joined(files: Sequence[Path], read: Read, source: str) -> xr.Dataset:
    """Join the forecast runs into one archive.

    Of a repeated run, the last is used. A replay is used only for days without a forecast of their own. The attribute
    `flagged_readings` is that of the last run, and `changed_runs` has the issue times of any overrides.
    """
    runs = sorted(((read(path).load(), path.stat().st_mtime_ns) for path in files), key=_precedence)
    chosen: dict[np.datetime64, xr.Dataset] = {}
    latest = max((run for run, _ in runs), key=lambda run: run["issue_time"].values[0])
    names = [name for name in (*FORECAST_VARIABLES, "raw") if name in latest]
    kept = [run for run, _ in runs if all(name in run and run[name].units == latest[name].units for name in names)]
    for run in kept:
        issue_time, values = run["issue_time"].values[0], run[names].reset_coords(drop=True)
        chosen[issue_time] = values.combine_first(chosen[issue_time]) if issue_time in chosen else values
    archive = xr.concat([chosen[each] for each in sorted(chosen)], "issue_time", join="outer")
    if "quantile" in archive.dims:  # Keep only the quantile levels that every run has.
        archive = archive.sel(
            quantile=[p for p in archive["quantile"].values if all(p in run["quantile"] for run in kept)]
        )
    archive = archive.assign({name: archive[name].assign_attrs(latest[name].attrs) for name in names})
    is_changed = {str(run["issue_time"].values[0]): _is_adjusted(run) for run in kept}
    shared = ("step_hours", "weather", "distribution", "target", "training_period", "flagged_readings", "format")
    archive.attrs = {key: latest.attrs[key] for key in shared if key in latest.attrs}
    return archive.assign_attrs(source=source, changed_runs="\n".join(time for time, it in is_changed.items() if it))


def before_overrides(files: Sequence[Path], archive: xr.Dataset, read: Read) -> xr.Dataset | None:
    """Return `archive` with the model's own forecasts in place of the overridden ones, or None if there are none."""
    changed = np.array(archive.attrs["changed_runs"].splitlines(), "M8[ns]")
    own = [path for folder in {each.parent for each in files} for path in folder.glob("model_forecast*.nc")]
    if not len(changed) or not own:
        return None
    model = joined(own, read, str(archive.attrs["source"]))
    model = model.sel(issue_time=np.intersect1d(changed, model["issue_time"].values)).reindex_like(archive)
    names = [name for name in FORECAST_VARIABLES if name in archive and name in model]
    return archive.assign({name: archive[name].where(model[name].isnull(), model[name]) for name in names})


def _precedence(entry: tuple[xr.Dataset, int]) -> tuple[bool, int]:
    return _REPLAY not in str(entry[0].attrs.get("notes", "")).lower(), entry[1]


def _is_adjusted(run: xr.Dataset) -> bool:
    return any(each["action"] in ("factor", "shift") for each in json.loads(run.attrs.get("overrides", "[]")))

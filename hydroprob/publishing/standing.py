"""This module reads what is known about the current forecast in a daily folder."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from hydroprob import io
from hydroprob.data import records
from hydroprob.data.periods import label
from hydroprob.errors import InputError, StaleRecordError
from hydroprob.files import beside_open_file
from hydroprob.forecasting import state_files
from hydroprob.forecasting.issuing import WARM_UP_DAYS, Issued
from hydroprob.forecasting.overrides import StandingOverrides
from hydroprob.io import netcdf_files

_FEWEST_SHARED_STEPS = 20
_DRAWN = [0.05, 0.5, 0.95]


def _table(out: Path) -> Path:
    """Return the path of the last run's table. If `forecast.csv` was open at the time, the table lies beside it."""
    usual = out / "forecast.csv"
    return beside_open_file(usual) if beside_open_file(usual).is_file() else usual


def issued_before(out: Path) -> str | None:
    """Return the issue time of the forecast in `out`, or None. It is used in the names of files in `earlier`."""
    try:
        with _table(out).open(encoding="utf-8-sig", newline="") as table:
            return label(next(csv.DictReader(table))["issue_time"])
    except (OSError, ValueError, KeyError, StopIteration, csv.Error):
        return None


def refuse_stale_record(issued: Issued, out: Path) -> None:
    """Raise if a run is older than the forecast for the same basins in `out`, even if it used no state."""
    try:
        standing = pd.read_csv(_table(out), usecols=["basin", "issue_time"], dtype=str)
        last_issued = pd.Timestamp(standing["issue_time"].iloc[0]).to_datetime64()
    except (OSError, ValueError, IndexError):
        return
    issue_time = issued.forecast["issue_time"].values[0]
    if issue_time < last_issued and standing["basin"].isin(issued.forecast["basin"].values).any():
        raise StaleRecordError(records.source_of(issued.record), label(issue_time), label(last_issued))


def refuse_lost_state(issued: Issued, out: Path) -> None:
    """Raise if a run has only the newest days, because the state that held the days before is gone from `out`."""
    issue_time = issued.forecast["issue_time"].values[0]
    is_short = issue_time - issued.state.origin < np.timedelta64(WARM_UP_DAYS, "D")
    if is_short and not (out / "state.pt").exists() and issued_before(out) is not None:
        raise InputError(
            f"{out}: holds earlier forecasts but no state.pt, and the record starts only on "
            f"{label(issued.state.origin)}; give the whole record once, or state=none to forecast from these days alone"
        )


def official_forecast(out: Path, scenario: xr.Dataset) -> xr.Dataset | None:
    """Return the forecast in `out` if `scenario` can be plotted against it, and otherwise None."""
    try:
        found = io.read_forecasts(out / "forecast.nc").load()
    except InputError:
        return None
    names = [name for name in ("discharge_quantile", "level_quantile") if name in scenario]
    if not all(name in found and found[name].units == scenario[name].units for name in names):
        return None
    has_all = all(
        np.isin(wanted, found[name]).all() for name, wanted in (("quantile", _DRAWN), ("basin", scenario["basin"]))
    )
    return found if has_all and found["issue_time"].values[0] == scenario["issue_time"].values[0] else None


def standing_overrides(out: Path) -> StandingOverrides | None:
    """Return the forecaster's changes in the forecast in `out`, or None if it has none or cannot be read."""
    path = out / "forecast.nc"
    try:
        with netcdf_files.open_lazily(path, decode_timedelta=True) as found:
            return StandingOverrides(found["issue_time"].values[0], found.attrs["overrides"], str(path))
    except (OSError, ValueError, KeyError, InputError):
        return None


def id_of_same_river(out: Path, record: xr.Dataset) -> str | None:
    """Return the folder's id for the single river of `record` if its state holds the same values, or else None.

    A table with no ids is named after its file, and that name may change from day to day.
    """
    if record.sizes["basin"] != 1 or not (out / "state.pt").is_file():
        return None
    try:
        known = state_files.record_in(out / "state.pt", record.attrs["step_hours"])
    except InputError:
        return None
    names = [name for name in ("discharge", "level", "precipitation") if name in record and name in known]
    if known.sizes["basin"] != 1 or not names:
        return None
    before, now = (each.values[0] for each in xr.align(known[names[0]], record[names[0]], exclude=["basin"]))
    is_shared = ~np.isnan(before - now)
    is_same = is_shared.sum() >= _FEWEST_SHARED_STEPS and np.isclose(before, now)[is_shared].mean() > 0.8
    return str(known["basin"].item()) if is_same else None

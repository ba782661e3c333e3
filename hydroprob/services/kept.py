"""This module stores the downloaded files that grow from day to day.

Each file is replaced as a whole, so an interrupted run leaves the previous version intact.
"""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from hydroprob import io
from hydroprob.errors import InputError
from hydroprob.files import atomic_path
from hydroprob.services.days import DAY

WEATHER_UNITS = {"precipitation": "mm/d", "temperature": "degC"}


class DailyTable:
    """A CSV file with a row per day: values in `units`, and the `source` that they came from."""

    def __init__(self, path: Path, units: Mapping[str, str]) -> None:
        self.path, self.headings = path, {name: f"{name} ({unit})" for name, unit in units.items()}
        kinds = dict.fromkeys(units, float) | {"source": str}
        self.rows = pd.DataFrame(columns=list(kinds), index=pd.DatetimeIndex([])).astype(kinds)
        if path.exists():
            try:
                rows = pd.read_csv(path, index_col="date").rename(columns={v: k for k, v in self.headings.items()})
                self.rows = rows[list(kinds)].astype(kinds).set_axis(pd.to_datetime(rows.index, format="%Y-%m-%d"))
                self.rows = self.rows[~self.rows.index.duplicated()].dropna().sort_index()
            except (ValueError, KeyError) as error:
                raise InputError(f"{path}: it is not as it was fetched; delete it, and it is fetched anew") from error

    def lacking(self, first: pd.Timestamp, last: pd.Timestamp, counts: Callable[[str], bool]) -> pd.DatetimeIndex:
        """The days that have no value from a source that `counts`."""
        days = pd.date_range(first, last)
        return days[~days.isin(self.rows.index[[counts(each) for each in self.rows["source"]]])]

    def add(self, rows: pd.DataFrame, withdrawn: pd.Index | None = None) -> None:
        """Put `rows` in the place of those of the same days, drop the days that were `withdrawn`, and save."""
        rows = rows.dropna().round(4)
        old = self.rows.drop(rows.index if withdrawn is None else rows.index.union(withdrawn), errors="ignore")
        if len(rows) or len(old) < len(self.rows):
            self.rows = pd.concat([each for each in (old, rows) if len(each)] or [old]).sort_index()
            write_table(self.rows.rename(columns=self.headings), self.path)


def write_table(rows: pd.DataFrame, path: Path) -> None:
    dates = pd.DatetimeIndex(rows.index).strftime("%Y-%m-%d")
    with atomic_path(path) as partial:
        io.write_csv(rows.set_axis(dates).reset_index(names="date"), partial)


def as_forecast(weather: Mapping[str, pd.DataFrame], first_day: pd.Timestamp, basin: str) -> xr.Dataset | None:
    """Turn daily weather by member into one forecast, or None if it covers no day.

    The forecast has the median length of the members. Members that end sooner are dropped.
    """
    values = np.stack([weather[name].loc[first_day:].to_numpy() for name in WEATHER_UNITS])
    reach = np.isfinite(values).all(0).cumprod(0).sum(0)
    leads = int(np.sort(reach)[len(reach) // 2])
    if not leads or first_day not in weather["precipitation"].index:
        return None
    members, dims = np.flatnonzero(reach >= leads), ("basin", "issue_time", "lead_time", "member")
    variables = {
        name: (dims, own[:leads, members].astype(np.float32)[None, None], {"units": unit})
        for (name, unit), own in zip(WEATHER_UNITS.items(), values, strict=True)
    }
    coords = {
        "basin": [basin],
        "issue_time": pd.DatetimeIndex([first_day - DAY]).as_unit("ns"),
        "lead_time": pd.to_timedelta(np.arange(1, leads + 1), "D").as_unit("ns"),
        "member": members,
    }
    return xr.Dataset(variables, coords, {"step_hours": 24.0, "title": "Weather forecasts"})


def forecast_files(folder: Path) -> list[Path]:
    """Oldest first, since each is named by its day or month."""
    return sorted(folder.glob("[0-9]*.nc"))


def write_forecasts(forecasts: xr.Dataset, path: Path, **attrs: str) -> None:
    with atomic_path(path) as partial:
        io.write_forecasts(forecasts.assign_attrs(attrs), partial)

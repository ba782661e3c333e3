"""This module reads CAMELS-US (Newman et al. 2015, Addor et al. 2017), with Daymet, Maurer or NLDAS forcing."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from hydroprob.errors import InputError
from hydroprob.io import names
from hydroprob.io.formats.declaration import Collection, Format, files_by_id, matching
from hydroprob.io.options import Options
from hydroprob.io.series import Part, Series

_WEATHER_FILE, _FLOW_FILE = r"(\d+)_lump_\w+_forcing_leap", r"(\d+)_streamflow_qc"
_WEATHER = {"precipitation": "prcp(mm/day)", "temperature_min": "tmin(c)", "temperature_max": "tmax(c)"}


def _collection(folder: Path, given: Path) -> Collection | None:
    """The forcing that the given path lies in, or else the first by name, which is Daymet if that is there."""
    forcings = [each for each in matching(folder, "basin_mean_forcing/*") if any(each.rglob("*_forcing_leap.txt"))]
    if not forcings:
        return None
    forcing = next((each for each in forcings if given.is_relative_to(each)), forcings[0])
    weather = files_by_id(forcing.rglob("*.txt"), _WEATHER_FILE)
    flows = files_by_id(folder.glob("usgs_streamflow/**/*.txt"), _FLOW_FILE)
    files = {basin: weather[basin] + flows[basin] for basin in sorted(weather) if basin in flows}
    kinds = ("topo", "clim", "soil", "vege", "geol", "name")
    return Collection(
        files,
        matching(folder, *(f"{inner}camels_{kind}.txt" for inner in ("camels_attributes*/", "") for kind in kinds)),
    )


def _read(path: Path, options: Options) -> list[Part]:
    try:
        if found := re.fullmatch(_WEATHER_FILE, path.stem):
            return [_weather(path, found[1], options)]
        if found := re.fullmatch(_FLOW_FILE, path.stem):
            rows = pd.read_csv(path, sep=r"\s+", header=None, usecols=[1, 2, 3, 4], dtype=float).to_numpy()
            flow = Series(
                np.where(rows[:, 3] == -999, np.nan, rows[:, 3])[None], "streamflow", "cfs", "the format CAMELS-US"
            )
            return [Part(str(path), "CAMELS-US", [found[1]], _days(rows[:, :3]), {"discharge": flow})]
    except (ValueError, KeyError) as error:
        raise InputError(f"{path}: this is not the layout of CAMELS-US; restore the data set's own file") from error
    return []


def _weather(path: Path, basin: str, options: Options) -> Part:
    with path.open(encoding="utf-8") as file:
        latitude, _, area = (float(file.readline()) for _ in range(3))
        headings = file.readline().lower().split()
        dated = headings if "year" in headings else ["year", "mnth", "day", "hr", *headings]  # As in a few of Maurer's.
        rows = pd.read_csv(file, sep=r"\s+", names=dated, index_col=False, dtype=float)
    offered = {
        name: Series(rows[name].to_numpy()[None], name, names.split_unit(name)[1], "its heading")
        for name in rows.columns
    }
    series = {role: offered[name] for role, name in _WEATHER.items() if not options.leaves_out(role.partition("_")[0])}
    time = _days(rows.iloc[:, :3].to_numpy())
    inputs = {each: offered[name] for each in options.inputs for name in offered if names.is_called(name, each)}
    return Part(
        str(path), "CAMELS-US", [basin], time, series, {"area": [area / 1e6], "latitude": [latitude]}, inputs=inputs
    )


def _days(parts: np.ndarray) -> np.ndarray:
    """Dates from the columns year, month and day."""
    if not ((parts >= [1700, 1, 1]) & (parts <= [2200, 12, 31])).all():
        raise ValueError("not a date")
    year, month, day = parts.astype(int).T
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    return (months.astype("datetime64[D]") + (day - 1)).astype("datetime64[ns]")


FORMAT = Format("CAMELS-US", read_parts=_read, collection=_collection)

"""`read_ratings` reads rating curves from a table, a USGS rating file, or gaugings."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hydroprob.data import units as known_units
from hydroprob.data.levels import plain_unit
from hydroprob.data.rating import ANY_BASIN, Rating
from hydroprob.data.rating_fit import fit_rating
from hydroprob.errors import InputError
from hydroprob.io import names
from hydroprob.io.tables import read_table
from hydroprob.options import one_of

_ERROR = re.compile(r"sigma|std|uncertain|error|(?<![a-z])s[de](?![a-z])", re.IGNORECASE)
_DATE = re.compile(r"date|time|datum|(?<![a-z])dt(?![a-z])", re.IGNORECASE)
_USGS = {"gage_height_va": "level (ft)", "discharge_va": "discharge (cfs)"}  # its field measurements
_FOOT = 0.3048


def read_ratings(path: Any, units: Sequence[str] | None = None, kind: str | None = None) -> dict[str, Rating]:
    """Read rating curves from a file, a DataFrame, or a folder with one file per basin.

    A table has a column of water level, a column of flow, and optionally `basin`. `units` gives the units of the first
    two, as in `["ft", "cfs"]`, if the headings have none. `kind` is `table` or `gaugings`. By default, rows are taken
    as gaugings if they have dates or errors, or if their water levels are not in order.

    Returns the curves by basin id. The id "" stands for any basin.
    """
    kind = kind and one_of("rating.kind", kind, ("table", "gaugings"))
    if units is not None and (isinstance(units, str) or len(units) != 2):
        raise InputError(f"rating.units={units} must give the unit of level and that of flow, as in [ft,cfs]")
    if isinstance(path, pd.DataFrame):
        return _from_table(read_table(path), units, kind, "the rating")
    if not isinstance(path, str | Path):
        raise InputError(f"rating={path} must name a file or a folder, as in rating=rating.csv")
    if (path := Path(path).expanduser()).is_dir():
        files = [each for each in sorted(path.iterdir()) if each.is_file() and not each.name.startswith(".")]
        return {
            basin or each.stem: it for each in files for basin, it in read_ratings(each, units, kind).items()
        }  # fmt: skip
    if not path.is_file():
        raise InputError(f"{path}: there is no such file; give rating= a table of level and flow")
    frame = read_table(path)
    if {"INDEP", "DEP"} <= set(frame.columns):
        return {ANY_BASIN: _from_usgs(frame, path)}
    return _from_table(frame.rename(columns=_USGS), units, kind, str(path))


def _from_usgs(frame: pd.DataFrame, path: Path) -> Rating:
    """Read a USGS rating. A base rating is linear on log axes, above an offset that may change at breakpoints."""
    head = path.read_bytes().replace(b"\0", b"").decode(errors="replace")
    parameter = re.search(r'RATING_INDEP.*PARAMETER="+([^"]*)', head)
    if parameter and not re.search(r"\((ft|feet)\)|in feet", parameter[1]):
        raise InputError(f"{path}: rates {parameter[1]!r}, not a level in ft; give a table of level and flow")
    levels, flows = (_numbers(frame, name, str(path)) for name in ("INDEP", "DEP"))
    _require_rising(levels, flows, str(path))
    if re.search(r'EXPANSION="+logarithmic', head) and "SHIFT" not in frame:
        offsets, breaks = (
            [float(each) for each in re.findall(rf"{key}\d+=\"*(-?[\d.]+(?:E[+-]?\d+)?)", head)]
            for key in ("OFFSET", "BREAKPOINT")
        )
        offsets = offsets or [0.0]
        pieces = [
            _log_segment(ends, between, offsets[min(len(offsets) - 1, sum(each <= ends[0] for each in breaks))])
            for ends, between in zip(pairwise(levels), pairwise(flows), strict=True)
        ]
        levels, flows = np.concatenate([*pieces, [levels[-1:], flows[-1:]]], axis=1)
    return replace(Rating.through(levels * _FOOT, flows, "cfs", str(path)), level_unit="ft")


def _log_segment(levels: tuple[float, float], flows: tuple[float, float], offset: float) -> np.ndarray:
    """Return points along a segment as `[(water level, flow), point]`, without the segment's end."""
    ends = np.array([np.subtract(levels, offset), flows])
    spaced: Callable[..., np.ndarray] = np.geomspace if (ends > 0).all() else np.linspace
    return spaced(*ends.T, 30, endpoint=False).T + np.array([[offset], [0]])


def _from_table(frame: pd.DataFrame, units: Sequence[str] | None, kind: str | None, source: str) -> dict[str, Rating]:
    errors = [each for each in frame.columns if _ERROR.search(each)]
    level, flow = (_heading(frame.drop(columns=errors), role, source) for role in ("level", "discharge"))
    level_unit, flow_unit = units or (_split(level)[1], _split(flow)[1])
    if not level_unit or not flow_unit:
        raise InputError(
            f"{source}: gives no unit for {flow if level_unit else level!r}; put it in the heading, as in "
            "`level (m)` and `discharge (m3/s)`, or give rating='{path: FILE, units: [ft, cfs]}'"
        )
    if (metres := known_units.level_factor(level_unit)) is None:
        raise InputError(f"{source}: {level_unit!r} is not a known unit of level; use m, cm, mm or ft")
    unit = known_units.canonical_flow(flow_unit, None, source)
    is_dated = any(_DATE.search(each) for each in frame.columns if each not in (level, flow))
    errors = [each for each in errors if known_units.level_factor(_split(each)[1]) is None]
    error = next((each for each in errors if not re.search("stage|level|^h(?![a-z])", each.lower())), None)
    basin = next((each for each in frame.columns if "basin" in names.roles(each)), None)

    def curve(rows: pd.DataFrame, place: str) -> Rating:
        rows = rows.dropna(subset=[level, flow])
        levels, flows = _numbers(rows, level, place) * metres, _numbers(rows, flow, place)
        if (flows < 0).any():
            raise InputError(f"{place}: has a flow of {flows.min():g}; remove that row")
        if len(levels) and levels[0] > levels[-1]:
            rows, levels, flows = rows[::-1], levels[::-1], flows[::-1]
        if kind == "gaugings" or (kind is None and (is_dated or error or (np.diff(levels) <= 0).any())):
            return fit_rating(levels, flows, _errors(rows[error], flows, unit, place) if error else None, unit, place)
        order = np.argsort(levels)
        _require_rising(levels[order], flows[order], place)
        return Rating.through(levels[order], flows[order], unit, place)

    if basin is None:
        curves = {ANY_BASIN: curve(frame, source)}
    else:
        curves = {str(name): curve(rows, f"{source}, basin {name}") for name, rows in frame.groupby(basin)}
    return {name: replace(each, level_unit=plain_unit(level_unit)) for name, each in curves.items()}


def _split(heading: str) -> tuple[str, str]:
    """The name and the unit, which may be empty."""
    if found := re.fullmatch(r"(.*?)\s*[(\[](.*)[)\]]\s*", heading):
        return found[1], found[2].strip()
    name, _, ending = heading.strip().replace(" ", "_").rpartition("_")
    return (name, ending) if name and known_units.parse(ending) else (heading.strip(), "")


def _heading(frame: pd.DataFrame, role: str, source: str) -> str:
    found = [each for each in frame.columns if role in names.roles(_split(each)[0])]
    if len(found) != 1:
        raise InputError(
            f"{source}: a rating needs one column of {role}, but has {names.listed(list(frame.columns), 8)}; "
            "name two of them as in `level (m)` and `discharge (m3/s)`"
        )
    return str(found[0])


def _numbers(rows: pd.DataFrame, heading: str, source: str) -> np.ndarray:
    values = pd.to_numeric(rows[heading], errors="coerce").to_numpy(float)
    if (wrong := ~np.isfinite(values)).any():
        row = rows.index[wrong][0]
        raise InputError(f"{source}, row {row + 1} of {heading!r}: holds {rows[heading][row]!r}; give a number")
    return values


def _errors(column: pd.Series, flows: np.ndarray, unit: str, source: str) -> np.ndarray:
    """Standard errors in the flow's unit. A gauging without one is taken to be like the others."""
    said, values = _split(str(column.name))[1], pd.to_numeric(column, errors="coerce").abs().to_numpy(float)
    factor = flows / 100 if "%" in str(column.name) else known_units.flow_factor(said or unit, unit, source=source)
    relative = pd.Series(values * factor / np.where(flows > 0, flows, np.nan))
    return np.asarray(relative.fillna(relative.dropna().median()).fillna(0) * flows)


def _require_rising(levels: np.ndarray, flows: np.ndarray, source: str) -> None:
    if len(levels) < 2:
        raise InputError(f"{source}: a rating needs two rows or more; add some")
    if (falls := (np.diff(flows) < 0) | (np.diff(levels) <= 0)).any():
        raise InputError(
            f"{source}: its flow of {flows[1:][falls][0]:g} does not rise with the level; correct that row, or if "
            "these are gaugings, give rating='{path: FILE, kind: gaugings}'"
        )

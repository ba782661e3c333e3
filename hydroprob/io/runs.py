"""This module defines the forecast runs that every reader returns, in the agencies' convention, and joins them.

A run is a Dataset on `(basin, issue_time, lead_time, member)`. Here, and only here, `issue_time` is the reference
time and `lead_time` reaches to the instant, or to the end of the step, that a value is for. Each variable tells in
`statistic` whether it is an `instant`, a mean or sum over a `step` (of `window_hours`, if known) or `accumulated`.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hydroprob.data import limits, periods, steps
from hydroprob.errors import InputError, warn
from hydroprob.io import zones
from hydroprob.io.options import Options

UNNAMED = "unnamed"
AXES = ("basin", "issue_time", "lead_time")
ZERO = np.timedelta64(0, "ns")
_REMEDY = "read fewer basins or issues at a time"


def usual_window(leads: np.ndarray) -> float:
    """The hours that values at these leads are most likely means over: the leads' spacing, and at most a day."""
    seconds = np.unique(leads) // np.timedelta64(1, "s")
    spacings = np.unique(np.diff(seconds))
    common = spacings[0] if len(seconds) > 2 and len(spacings) == 1 else np.gcd.reduce(seconds)
    return min(float(common) / 3600, 24) or 24


def clock_attributes(clock: zones.Clock) -> dict[str, Any]:
    """What a run tells of its zone. `utc_offset_hours` is there only if its times are local."""
    return {"time_zone": str(clock)} | ({"utc_offset_hours": clock.hours} if clock.is_local and clock.hours else {})


def timing(stamps: str, origin: str) -> str:
    """Describe in words what a variable's time stamps mark, and where that information came from."""
    what = {"instant": "instants", "accumulated": "running totals since the start"}
    return f"{what.get(stamps, f'stamped at the {stamps} of a step')} (from {origin})"


def in_agency_form(run: xr.Dataset, stamps: str, is_reference: bool, window: float | None, origin: str) -> xr.Dataset:
    """Relabel a run whose valid times mark the `start` or `end` of a step, or an `instant`, as `origin` says."""
    if stamps == "start":
        window = window or usual_window(run["lead_time"].values)
        moved = "lead_time" if is_reference else "issue_time"
        if not is_reference and (run["lead_time"].values == ZERO).any():
            warn(
                f"{run.attrs['source']}: lead 0 is left out, since issue_time is the last step that was observed; if "
                "it is the time at which the forecast begins, call it reference_time"
            )
        run = run.assign_coords({moved: run[moved].values + steps.duration(window)})
    about: dict[str, Any] = {"statistic": "instant" if stamps == "instant" else "step"}
    about |= {"timing": timing(stamps, origin)}
    about |= {"window_hours": window} if window else {}
    about |= {"on_record_steps": 1} if stamps == "start" and not is_reference else {}
    return run.assign({name: each.assign_attrs(about) for name, each in run.items() if "column" in each.attrs})


def given_issue_time(options: Options, zone: zones.Zone | None = None, keep: bool = False) -> np.datetime64 | None:
    if options.issue_time is None:
        return None
    given = periods.span(options.issue_time, f"{options.key}.issue_time")[0].to_datetime64()
    zone = zone or zones.of_user(options)
    zone = replace(zone, rule=float(zone.rule[0])) if isinstance(zone.rule, np.ndarray) else zone
    return zones.settle(np.array([given]), zone, options, f"{options.key}.issue_time", keep)[0][0]


def time_in_name(source: str, valid: np.ndarray) -> np.datetime64 | None:
    """A date like 2019040412 or 2019-04-04 in a file's name, if it can be that of the forecast."""
    found = re.search(r"(?<!\d)((?:19|20)\d\d)-?(\d\d)-?(\d\d)(?:[T_-]?(\d\d)(?:\d\d){0,2})?(?!\d)", Path(source).stem)
    try:
        named = np.datetime64(f"{found[1]}-{found[2]}-{found[3]}T{found[4] or '00'}", "ns") if found else None
    except ValueError:
        return None
    return named if named is not None and valid.min() - 31 * steps.DAY <= named < valid.max() else None


def from_rows(
    rows: Mapping[str, np.ndarray], values: np.ndarray, last: str, labels: Sequence[Any] | np.ndarray, place: Any
) -> xr.DataArray:
    """Lay `values[row, label]` out on the axes. `rows` gives each row's basin, times and perhaps place on `last`."""
    codes, coords = {}, {}
    for axis, keys in rows.items():
        codes[axis], coords[axis] = pd.factorize(keys, sort=axis in ("issue_time", "lead_time", "quantile"))
    coords.setdefault(last, np.asarray(labels))
    shape = [len(coords[axis]) for axis in (*AXES, last)]
    check_size(dict(zip((*AXES, last), shape, strict=True)), place(0))
    columns = codes[last][:, None] if last in codes else np.arange(shape[-1])
    cells = (np.ravel_multi_index([codes[axis] for axis in AXES], shape[:3])[:, None] * shape[3] + columns).ravel()
    flat = values.ravel()
    if conflict := steps.first_conflict(cells, flat):
        raise InputError(
            f"{place(conflict[1] // values.shape[1])}: an earlier row has another value for the same basin, issue "
            "time, lead and member; remove one, or add the column that tells them apart"
        )
    grid = np.full(shape, np.nan, np.float32)
    grid.flat[cells[~np.isnan(flat)]] = flat[~np.isnan(flat)]
    return xr.DataArray(grid, {axis: coords[axis] for axis in (*AXES, last)}, (*AXES, last))


def check_size(sizes: Mapping[Any, int], source: object, in_memory: bool = True) -> None:
    for what, axes in (
        ("members", ("member", "raw_member", "quantile")),
        ("leads", ["lead_time"]),
        ("basins", ["basin"]),
    ):
        limits.check(what, max(sizes.get(axis, 0) for axis in axes), source, "leave some out")
    if in_memory:
        limits.check("values in memory", int(np.prod(list(sizes.values()), dtype=float)), source, _REMEDY)


def stack(runs: list[xr.Dataset]) -> xr.Dataset:
    """One archive from runs with the same units. What a run lacks is NaN; where two overlap they must agree."""
    if len(runs) == 1:
        return runs[0]
    axes: dict[Any, pd.Index] = {}
    for dim in dict.fromkeys(dim for run in runs for dim in run.indexes):
        labels = pd.Index(np.concatenate([run[dim].values for run in runs if dim in run.indexes])).unique()
        axes[dim] = labels if labels.dtype.kind == "O" else labels.sort_values()
    variables: dict[Any, xr.Variable] = {}
    for run in runs:
        for name, new in run.items():
            if new.dtype.kind != "f" or not new.ndim or not set(new.dims) <= set(run.indexes):
                continue
            if name not in variables:
                sizes = {dim: len(axes[dim]) for dim in new.dims}
                check_size(sizes, run.attrs["source"])
                variables[name] = xr.Variable(new.dims, np.full(tuple(sizes.values()), np.nan, np.float32), new.attrs)
            where = np.ix_(*(axes[dim].get_indexer(run.indexes[dim]) for dim in variables[name].dims))
            old, values = variables[name].values[where], new.transpose(*variables[name].dims).values
            if (np.abs(old - values) > 1e-5 * np.abs(old) + 1e-6).any():
                raise InputError(
                    f"{run.attrs['source']}: another file or series has other values of {name} for the same issue "
                    "time and member; keep one of them"
                )
            variables[name].values[where] = np.where(np.isnan(values), old, values)
    attrs = {key: value for key, value in runs[0].attrs.items() if key != "period"}
    attrs["format"] = " and ".join(dict.fromkeys(run.attrs.get("format", "") for run in runs))
    return xr.Dataset(variables, {dim: labels.to_numpy() for dim, labels in axes.items()}, attrs)


def chosen_ensemble(found: Sequence[str], options: Options, source: object) -> str:
    """The one of a file's ensembles or model configurations that is to be read."""
    known = [each or "none" for each in found]
    if str(options.ensemble) in known or len(found) == 1:
        return found[known.index(str(options.ensemble)) if len(found) > 1 else 0]
    raise InputError(
        f"{source}: it holds the ensembles {', '.join(known[:12])}; choose one with {options.key}.ensemble"
    )


def member_labels(texts: Sequence[Any] | np.ndarray) -> np.ndarray:
    """Whole numbers as they are, and other names by their position."""
    codes, names = pd.factorize(np.asarray(texts))
    digits = [re.fullmatch(r"\D*(\d{1,9})(\.0)?", str(name)) for name in names]
    numbers = [int(found[1]) for found in digits if found]
    return np.array(numbers)[codes] if len(set(numbers)) == len(names) else codes


def in_order(run: xr.Dataset) -> xr.Dataset:
    """Sort the issue times, lead times and quantile levels. Raise an error if one is missing or repeated."""
    if empty := [dim for dim, size in run.sizes.items() if not size]:
        raise InputError(f"{run.attrs['source']}: its dimension {empty[0]} is empty; get the file again")
    for dim in {"issue_time", "lead_time", "quantile"} & set(map(str, run.dims)):
        index = run.indexes[dim]
        if index.has_duplicates or index.hasnans:
            raise InputError(f"{run.attrs['source']}: {dim} has a missing or repeated value; give each once")
        if not index.is_monotonic_increasing:
            run = run.isel({dim: index.argsort()})
    return run

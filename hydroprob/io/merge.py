"""This module merges files with different variables, basins or years into one record."""

import numpy as np
import pandas as pd
import xarray as xr

from hydroprob.data import limits, records, steps, units
from hydroprob.data.periods import label
from hydroprob.errors import InputError, warn


def merge(pieces: list[xr.Dataset], source: str) -> xr.Dataset:
    """Merge pieces that all have basin ids, at the longest of their time steps. Overlapping values must agree."""
    _check_clocks([piece for piece in pieces if piece.attrs["step_hours"] < 24])
    groups: dict[float, list[xr.Dataset]] = {}
    for piece in pieces:
        groups.setdefault(piece.attrs["step_hours"], []).append(piece)
    joined = {hours: _join(group, source) for hours, group in groups.items()}
    coarsest = joined[max(joined)]
    if finer := [group[0].attrs["source"] for hours, group in groups.items() if hours < max(joined)]:
        warn(f"{finer[0]}: averaged to steps of {steps.in_words(max(joined))}, as the other series have")
    origin = coarsest["time"].values[0]
    pieces = [steps.coarsen(_on_the_clock_of(each, coarsest), max(joined), origin) for each in joined.values()]
    return _join(pieces, source, origin).assign_attrs(source=source)


def _check_clocks(pieces: list[xr.Dataset]) -> None:
    """Check that times converted to UTC are not mixed with times whose zone is unknown."""
    zoned = [piece.attrs for piece in pieces if piece.attrs["utc_offset_hours"] is not None]
    bare = [piece.attrs["source"] for piece in pieces if piece.attrs["utc_offset_hours"] is None]
    if not (zoned and bare):
        return
    other = max(zoned, key=lambda each: abs(each["utc_offset_hours"]))
    message = f"{bare[0]}: its times have no zone, but those of {other['source']} are {other['time_zone']}"
    if hours := other["utc_offset_hours"]:
        raise InputError(f"{message}; give data.timezone={hours:g} if both keep that clock, or data.timezone=0 for UTC")
    warn(f"{message}; they are taken as UTC too, else give data.timezone")


def _on_the_clock_of(piece: xr.Dataset, coarsest: xr.Dataset) -> xr.Dataset:
    """Convert sub-daily times from UTC back to local time, so that their daily means match the local dates."""
    own, theirs = piece.attrs["utc_offset_hours"], coarsest.attrs["utc_offset_hours"]
    if piece is coarsest or own is None or coarsest.attrs["step_hours"] < 24:
        return piece
    count = round((own if theirs is None else theirs) / piece.attrs["step_hours"])
    return piece.assign_coords(time=piece["time"].values + count * steps.duration(piece.attrs["step_hours"]))


def _join(pieces: list[xr.Dataset], source: str, origin: np.datetime64 | None = None) -> xr.Dataset:
    """Join pieces that have the same time step."""
    if len(pieces) == 1:
        return pieces[0]
    pieces = [_in_phase(piece, pieces[0]["time"].values[0] if origin is None else origin) for piece in pieces]
    step_hours = pieces[0].attrs["step_hours"]
    step = steps.duration(step_hours)
    start, end = min(each["time"].values[0] for each in pieces), max(each["time"].values[-1] for each in pieces)
    basins = pd.Index(list(dict.fromkeys(basin for piece in pieces for basin in piece["basin"].values)))
    length = int((end - start) // step) + 1
    limits.check("values in memory", len(basins) * length, source, "choose some data.basins=[...]")
    time = start + np.arange(length) * step
    merged: dict[str, xr.Variable] = {}
    for piece in pieces:
        rows = basins.get_indexer(piece["basin"].values)
        first = int((piece["time"].values[0] - start) // step)
        for name in map(str, piece.data_vars):
            new = piece.variables[name]
            if name not in merged:
                shape, dtype = (len(basins), length)[: new.ndim], np.float32 if new.ndim == 2 else new.dtype
                merged[name] = xr.Variable(new.dims, np.full(shape, np.nan, dtype), new.attrs)
            where = (rows, slice(first, first + piece.sizes["time"]))[: new.ndim]
            old, values = merged[name].values[where], _in_unit(piece, name, merged[name].attrs.get("units"))
            if new.ndim == 2 and (clash := np.abs(old - values) > 1e-5 * np.abs(old) + 1e-6).any():
                raise InputError(
                    f"{piece.attrs['source']}: {name} on {label(time[first + clash.any(0).argmax()])} differs from "
                    "that in an earlier file or table; leave one out, or add a column `basin` if these are two basins"
                )
            merged[name].values[where] = np.where(pd.isna(old), values, old)
    attrs = pieces[0].attrs | {
        key: joint.join(dict.fromkeys(filter(None, (piece.attrs[key] for piece in pieces))))
        for key, joint in (("format", " and "), ("time_zone", "; "), ("unused_columns", ", "), ("left_out", ", "))
    }
    if notes := [piece.attrs["notes"] for piece in pieces if "notes" in piece.attrs]:
        attrs["notes"] = "\n".join(notes)
    offsets = [piece.attrs["utc_offset_hours"] for piece in pieces if piece.attrs["utc_offset_hours"] is not None]
    attrs["utc_offset_hours"] = max(offsets, key=abs, default=None)
    return xr.Dataset(merged, {"basin": basins.to_numpy(str), "time": time}, attrs)


def _in_unit(piece: xr.Dataset, name: str, unit: str | None) -> np.ndarray:
    variable, source = piece.variables[name], piece.attrs["source"]
    if variable.ndim == 1 or (own := variable.attrs["units"]) == unit or not (own and unit):
        return variable.values
    if name not in records.FLOWS:
        raise InputError(f"{source}: {variable.attrs['column']!r} is in {own}, but earlier in {unit}; use one unit")
    area = piece["area"].values if "area" in piece else None
    return variable.values * units.flow_factor(own, unit, area, piece.attrs["step_hours"], source).reshape(-1, 1)


def _in_phase(piece: xr.Dataset, origin: np.datetime64) -> xr.Dataset:
    first, step_hours = piece["time"].values[0], piece.attrs["step_hours"]
    if not (first - origin) % steps.duration(step_hours):
        return piece
    shift = (origin - origin.astype("datetime64[D]")) - (first - first.astype("datetime64[D]"))
    if piece.attrs["utc_offset_hours"] is not None and abs(shift) > 12 * steps.HOUR:  # A local midnight, in UTC.
        shift -= np.sign(shift / steps.HOUR).astype(int) * steps.DAY
    if step_hours < 24 or abs(shift) > 12 * steps.HOUR:
        raise InputError(
            f"{piece.attrs['source']}: its steps start at {label(first)}, between those of the other file "
            f"({label(origin)}); bring both to the same stamps and time zone"
        )
    warn(f"{piece.attrs['source']}: its days start at another hour than the other file's; the nearest are paired")
    return piece.assign_coords(time=piece["time"].values + shift)

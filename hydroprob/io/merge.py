"""One record from several files: other variables, other basins or other years."""

import numpy as np
import pandas as pd
import xarray as xr

from hydroprob.data import limits, records, steps, units
from hydroprob.data.periods import label
from hydroprob.errors import InputError, warn


def merge(pieces: list[xr.Dataset], source: str) -> xr.Dataset:
    """Pieces that all have basin ids, at the longest of their steps. Where two overlap they must agree."""
    if len(pieces) == 1:
        return pieces[0]
    step_hours = max(piece.attrs["step_hours"] for piece in pieces)
    origin = next(piece["time"].values[0] for piece in pieces if piece.attrs["step_hours"] == step_hours)
    if finer := [piece.attrs["source"] for piece in pieces if piece.attrs["step_hours"] < step_hours]:
        warn(f"{finer[0]}: averaged to steps of {steps.in_words(step_hours)}, as the other files have")
    pieces = [_in_phase(steps.coarsen(piece, step_hours, origin), origin) for piece in pieces]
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
                shape, dtype = (len(basins), length)[: new.ndim], np.float32 if new.ndim == 2 else float
                merged[name] = xr.Variable(new.dims, np.full(shape, np.nan, dtype), new.attrs)
            where = (rows, slice(first, first + piece.sizes["time"]))[: new.ndim]
            old, values = merged[name].values[where], new.values
            if name in records.FLOWS and new.attrs["units"] != merged[name].attrs["units"]:
                area = piece["area"].values if "area" in piece else None
                factor = units.flow_factor(new.attrs["units"], merged[name].attrs["units"], area, step_hours, source)
                values = values * factor.reshape(-1, 1)
            if new.ndim == 2 and (clash := np.abs(old - values) > 1e-5 * np.abs(old) + 1e-6).any():
                raise InputError(
                    f"{piece.attrs['source']}: {name} on {label(time[first + clash.any(0).argmax()])} differs from "
                    "that in an earlier file; leave one out, or add a column `basin` if these are two basins"
                )
            merged[name].values[where] = np.where(np.isnan(old), values, old)
    formats = " and ".join(dict.fromkeys(piece.attrs["format"] for piece in pieces))
    unused = ", ".join(dict.fromkeys(filter(None, (piece.attrs["unused_columns"] for piece in pieces))))
    attrs = {"source": source, "format": formats, "step_hours": step_hours, "unused_columns": unused}
    return xr.Dataset(merged, {"basin": basins.to_numpy(str), "time": time}, attrs)


def _in_phase(piece: xr.Dataset, origin: np.datetime64) -> xr.Dataset:
    first, step_hours = piece["time"].values[0], piece.attrs["step_hours"]
    if not (first - origin) % steps.duration(step_hours):
        return piece
    shift = (origin - origin.astype("datetime64[D]")) - (first - first.astype("datetime64[D]"))
    if step_hours < 24 or abs(shift) > 12 * steps.HOUR:
        raise InputError(
            f"{piece.attrs['source']}: its steps start at {label(first)}, between those of the other file "
            f"({label(origin)}); bring both to the same stamps and time zone"
        )
    warn(f"{piece.attrs['source']}: its days start at another hour than the other file's, and are paired by date")
    return piece.assign_coords(time=piece["time"].values + shift)

"""This module averages gridded weather over basins, with the user's weights or by cell area."""

import numpy as np
import pandas as pd
import xarray as xr

from hydroprob.data import limits
from hydroprob.errors import InputError, warn
from hydroprob.io import names, netcdf, runs, tables
from hydroprob.io.options import Options
from hydroprob.io.sources import existing_paths

_SAME_CELL_DEGREES = 0.011


def basin_means(run: xr.Dataset, file: xr.Dataset, options: Options, source: str) -> xr.Dataset:
    """Average a grid with the user's weights, or else by cell area. Data without a grid is returned unchanged."""
    axes = [netcdf.axis(file, role, options, role) for role in ("latitude", "longitude")]
    dims = list(dict.fromkeys(str(dim) for name in axes if name for dim in file[name].dims if dim in run.dims))
    if None in axes or not dims or "basin" in run.dims:
        if options.weights is not None:
            raise InputError(f"{source}: it has no grid of latitude and longitude; leave out weather.weights")
        return run
    latitude, longitude = (each.transpose(*dims).values for each in xr.broadcast(*(file[str(n)] for n in axes)))
    if options.weights is None:
        basins, weights = [runs.UNNAMED], np.cos(np.radians(latitude)).reshape(1, -1)
        cells = np.arange(latitude.size)
        if np.ptp(latitude) > 1:
            warn(
                f"{source}: all {latitude.size} cells are averaged; choose some with weather.outline or weather.weights"
            )
    else:
        basins, cells, weights = _weights(latitude.ravel(), longitude.ravel(), options, source)
    # Only the rows and columns that hold a cell are read.
    lines = [np.unique(each, return_inverse=True) for each in np.unravel_index(cells, latitude.shape)]
    run = run.isel({dim: used for dim, (used, _) in zip(dims, lines, strict=True)})
    positions = np.ravel_multi_index([within for _, within in lines], [len(used) for used, _ in lines])
    means = {}
    for name, each in run.items():
        limits.check("values in memory", each.size, source, "cut the grid down to the basins")
        each = each.transpose(..., *dims)
        values = each.values.reshape(*each.shape[: -len(dims)], -1)[..., positions]
        known = np.isfinite(values)
        # A cell that never has a value, as over the sea, has no weight. One that fails now and then leaves a gap.
        shares = weights * known.reshape(-1, len(cells)).any(0)
        with np.errstate(invalid="ignore"):
            mean = np.where(known, values, 0) @ (shares / shares.sum(1, keepdims=True)).T
        mean[~known @ (shares > 0).T] = np.nan
        means[name] = xr.Variable((*each.dims[: -len(dims)], "basin"), mean, each.attrs)
    return xr.Dataset(means, {"basin": basins}, run.attrs)


def _weights(
    latitude: np.ndarray, longitude: np.ndarray, options: Options, source: str
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The basins, the cells that they use, and `weights[basin, cell]`."""
    table = tables.load(existing_paths(options.weights, "weather", "weights")[0], Options("weather"))
    north, east, weight, basin = (table.find(role) for role in ("latitude", "longitude", "weight", "basin"))
    if north is None or east is None or weight is None:
        raise InputError(
            f"{table.source}: weights need latitude, longitude and weight, not {names.listed(table.headings)}"
        )
    shares = table.numbers(weight)
    if not (shares >= 0).all() or not shares.any():
        raise InputError(f"{table.place(int((~(shares >= 0)).argmax()), weight)}: give weights of 0 or more, not all 0")
    cells = []
    for row, (y, x) in enumerate(zip(table.numbers(north), table.numbers(east), strict=True)):
        distance = np.maximum(np.abs(latitude - y), np.abs((longitude - x + 180) % 360 - 180))
        cells.append(nearest := int(distance.argmin()))
        if not distance[nearest] <= _SAME_CELL_DEGREES:
            raise InputError(
                f"{table.place(row, north)}: {source} has no cell at {y:g}, {x:g}; give the centres of its cells, such "
                f"as {latitude[nearest]:g}, {longitude[nearest]:g}"
            )
    rows, basins = pd.factorize(table.texts(basin) if basin is not None else np.full(len(shares), runs.UNNAMED))
    used, columns = np.unique(cells, return_inverse=True)
    weights = np.zeros((len(basins), len(used)))
    np.add.at(weights, (rows, columns), shares)
    return list(basins), used, weights

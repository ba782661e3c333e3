"""This module computes area-weighted catchment means of a grid, and selects the cell at a point."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from hydroprob.errors import InputError, warn
from hydroprob.io.gridded import cells, lazy, outlines
from hydroprob.io.gridded.opening import reading

_BLOCK_VALUES = 4_000_000
_SMALLEST_TILE = 16
# Covered fractions of a basin's area: below the first there is no mean, and below the second there is a warning.
_LEAST_SHARE, _WHOLE = 0.5, 0.99


def basin_means(dataset: xr.Dataset, outline: Any, basins: Sequence[str] | None = None) -> xr.Dataset:
    """Average every gridded variable over each catchment, weighting each cell by its area inside the catchment.

    - `dataset`: a grid, such as `open_grid` returns.
    - `outline`: the catchment outlines, as a file (such as GeoJSON, a shapefile or a GeoPackage), a GeoJSON mapping, a
      shapely polygon or a GeoDataFrame.
    - `basins`: the ids of the outlines to use. By default all are used.

    Returns a Dataset in which `basin` replaces the spatial dimensions and comes first. The other dimensions and the
    units do not change. The variables `area` (km2) and `latitude` (degrees north, of the centroid) come from the
    outlines. The means are computed only when they are accessed, so select what you need before you call `load()`.

    Cells without a value are left out, and the weights of the others are rescaled. A mean is NaN if over half of the
    area that has values at other times is missing. A basin that lies less than half on the grid is dropped with a
    warning. An `InputError` is raised instead if `basins` names it, or if no basin is left.
    """
    source, grid = cells.source_of(dataset), cells.cells_of(dataset)
    polygons = outlines.read_outlines(outline, basins)
    shares = {basin: cell_shares(grid, polygon) for basin, polygon in polygons.items()}
    names = _on_the_grid({basin: own.sum() for basin, (_, own) in shares.items()}, bool(basins), source)
    numbers, values = (np.concatenate([shares[basin][part] for basin in names]) for part in (0, 1))
    rows = np.repeat(np.arange(len(names)), [len(shares[basin][0]) for basin in names])
    size = math.prod(dataset.sizes[dim] for dim in grid.dims)
    weights = sparse.csr_array((values, (rows, numbers)), shape=(len(names), size))
    means = {}
    for name, each in dataset.data_vars.items():
        if set(grid.dims) <= set(each.dims) and each.dtype.kind in "fiu":
            sizes = {"basin": len(names)} | {str(dim): n for dim, n in each.sizes.items() if dim not in grid.dims}
            read = partial(_means, each.variable, grid.dims, weights, names, f"{source}, {name}")
            attrs = {key: value for key, value in each.attrs.items() if key not in ("grid_mapping", "coordinates")}
            means[name] = lazy.on_demand(sizes, np.result_type(each.dtype, np.float32), read, attrs, {})
    result = dataset.drop_dims(grid.dims).assign(means).assign_coords(basin=np.array(names, str))
    result["area"] = "basin", [outlines.area_km2(polygons[basin]) for basin in names], {"units": "km2"}
    result["latitude"] = "basin", [polygons[basin].centroid.y for basin in names], {"units": "degrees_north"}
    return result


def cell_at(dataset: xr.Dataset, latitude: float, longitude: float) -> xr.Dataset:
    """Select the grid cell that contains a point.

    `dataset` is a grid, such as `open_grid` returns. `latitude` is in degrees north and `longitude` in degrees east.

    Returns the Dataset without its spatial dimensions, and with the centre of the cell as scalar coordinates. The
    values are not read from disk yet. Raises an `InputError` if no cell contains the point.
    """
    for name, value, most in (("latitude", latitude, 90), ("longitude", longitude, 360)):
        if isinstance(value, bool) or not isinstance(value, int | float | np.number) or not abs(value) <= most:
            raise InputError(f"{name}={value} must be a number of degrees from {-most} to {most}")
    grid, point = cells.cells_of(dataset), outlines.shapely().Point(longitude, latitude)
    numbers, corners = grid.around(point)
    holding = numbers[outlines.shapely().dwithin(outlines.shapely().polygons(corners), point, 1e-6)]
    if not len(holding):
        raise InputError(
            f"{cells.source_of(dataset)}: no cell holds latitude {latitude:g}, longitude {longitude:g}; check their "
            "order and signs (west and south are negative)"
        )
    place = np.unravel_index(holding[0], [dataset.sizes[dim] for dim in grid.dims])
    return dataset.isel(dict(zip(grid.dims, map(int, place), strict=True)))


def cell_shares(grid: cells.Cells, polygon: Any) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the cells that overlap a polygon, and the share of the polygon's area that lies in each."""
    shapely = outlines.shapely()
    numbers, corners = grid.around(polygon)
    basin, boxes = outlines.equal_area(polygon), outlines.equal_area(shapely.polygons(corners))
    shapely.prepare(basin)
    inside = shapely.contains_properly(basin, boxes)
    cut = ~inside & shapely.intersects(basin, boxes)
    areas = np.where(inside, shapely.area(boxes), 0)
    areas[cut] = shapely.area(shapely.intersection(boxes[cut], basin))
    shares = areas / basin.area
    return numbers[shares > 1e-9], shares[shares > 1e-9]


def _listed(basins: Sequence[str]) -> str:
    return ", ".join(basins[:3]) + (f" and {len(basins) - 3} more" * (len(basins) > 3))


def _on_the_grid(covered: dict[str, float], are_chosen: bool, source: str) -> list[str]:
    outside = [basin for basin, share in covered.items() if share < _LEAST_SHARE]
    if outside and (are_chosen or len(outside) == len(covered)):
        raise InputError(
            f"{source}: the grid covers {covered[outside[0]]:.0%} of {_listed(outside[:1])}; get a grid that holds the "
            "whole basin, and check that the outline has longitude before latitude"
        )
    if outside:
        warn(f"{source}: the grid does not cover {_listed(outside)}, which are left out")
    for basin, share in covered.items():
        if _LEAST_SHARE <= share < _WHOLE:
            warn(f"{source}: the grid covers only {share:.0%} of {_listed([basin])}; the mean is over that part")
    return [basin for basin, share in covered.items() if share >= _LEAST_SHARE]


def _means(
    variable: xr.Variable, dims: tuple[str, ...], weights: Any, names: list[str], source: str, wanted: dict
) -> np.ndarray:
    wanted = dict(wanted)
    basins = wanted.pop("basin")
    weights, shape = weights[basins], [len(each) for each in wanted.values()]
    sums = np.zeros([len(basins), *shape], np.result_type(variable.dtype, np.float32))
    covered = np.zeros_like(sums)
    for window, within, own in _tiles(variable, dims, weights):
        touched = np.flatnonzero(own.sum(1))
        own, area = own[touched], math.prod(each.stop - each.start for each in window.values())
        for block in _blocks(variable, wanted, area):
            chosen = {dim: lazy.as_slice(each[part]) for (dim, each), part in zip(wanted.items(), block, strict=True)}
            with reading(source):
                piece = variable.isel(chosen | window).load().transpose(*dims, *wanted).values
            values = piece[within].reshape(own.shape[1], -1)
            known = np.isfinite(values)
            place: Any = (touched, *block)
            size = (len(touched), *piece.shape[len(dims) :])
            sums[place] += (own @ np.where(known, values, 0)).reshape(size)
            covered[place] += (own @ known).reshape(size)
    usual = covered.max(tuple(range(1, covered.ndim)), keepdims=True)
    if usual.any() and (lacking := [names[n] for n in basins[usual.ravel() < _LEAST_SHARE]]):
        warn(f"{source}: most cells of {_listed(lacking)} have no value")
    covered[(covered < (_LEAST_SHARE - 1e-4) * usual) | (covered == 0)] = np.nan
    sums /= covered
    return sums


def _tiles(variable: xr.Variable, dims: tuple[str, ...], weights: Any) -> Iterator[tuple[dict, tuple, Any]]:
    """For each chunk of the file that holds a needed cell: the window to read, the cells in it, and their weights."""
    numbers, columns = np.unique(weights.indices, return_inverse=True)
    weights = sparse.csr_array((weights.data, columns, weights.indptr), (weights.shape[0], len(numbers))).tocsc()
    places = np.array(np.unravel_index(numbers, [variable.sizes[dim] for dim in dims]))
    chunks = np.array([variable.encoding.get("preferred_chunks", {}).get(dim, variable.sizes[dim]) for dim in dims])
    chunks *= -(-_SMALLEST_TILE // chunks)
    tile = np.unique(places // chunks[:, None], axis=1, return_inverse=True)[1].ravel()
    for own in np.split(np.argsort(tile, kind="stable"), np.cumsum(np.bincount(tile))[:-1]):
        first, last = places[:, own].min(1), places[:, own].max(1)
        window = {dim: slice(int(low), int(high) + 1) for dim, low, high in zip(dims, first, last, strict=True)}
        yield window, tuple(places[:, own] - first[:, None]), weights[:, own].tocsr()


def _blocks(variable: xr.Variable, wanted: dict[str, np.ndarray], area: int) -> Iterator[tuple[slice, ...]]:
    """Slices of the wanted times and members: whole chunks of the file, and as many as keep memory small."""
    chunks = variable.encoding.get("preferred_chunks", {})
    lengths = {dim: min(chunks.get(dim, 1), len(each)) for dim, each in wanted.items()}
    for dim in reversed(wanted):
        room = max(1, _BLOCK_VALUES // (area * math.prod(lengths.values())))
        lengths[dim] = min(lengths[dim] * room, len(wanted[dim]))
    return itertools.product(
        *([slice(at, at + length) for at in range(0, len(wanted[dim]), length)] for dim, length in lengths.items())
    )

"""This module computes the shapes of grid cells, from two axes (in degrees or projected) or from each cell's centre."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import xarray as xr

from hydroprob.errors import InputError
from hydroprob.io.gridded.outlines import near, pyproj, shapely

_NAMES = {
    "latitude": ("latitude", "lat", "lats", "nav_lat", "xlat"),
    "longitude": ("longitude", "lon", "lons", "long", "nav_lon", "xlong"),
    "y": ("projection_y_coordinate", "grid_latitude", "y", "rlat", "northing", "n", "yc"),
    "x": ("projection_x_coordinate", "grid_longitude", "x", "rlon", "easting", "e", "xc"),
}
_DEGREES = {"latitude": "north", "longitude": "east"}
_METRES = {"km": 1000.0, "kilometer": 1000.0, "kilometre": 1000.0, "m": 1.0, "meter": 1.0, "metre": 1.0}


class Cells(ABC):
    """A grid's cells, numbered along `dims` in C order."""

    dims: tuple[str, ...]

    @abstractmethod
    def around(self, shape: Any) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of all cells that may touch a shape in degrees, and their corners, `[cell, 4, (east, north)]`."""


def source_of(dataset: xr.Dataset) -> str:
    return str(dataset.encoding.get("source", "the grid"))


def grid_dims(dataset: xr.Dataset) -> tuple[str, ...]:
    """The spatial dimensions."""
    north, east, _ = _coordinates(dataset)
    return tuple(dict.fromkeys(map(str, (*north.dims, *east.dims))))


def cells_of(dataset: xr.Dataset) -> Cells:
    north, east, crs = _coordinates(dataset)
    if north.ndim == 2:
        return Curvilinear(north, east.transpose(*north.dims))
    if north.dims == east.dims:
        return Reduced(north, east, source_of(dataset))
    return Rectilinear(dataset, north, east, crs)


def _find(dataset: xr.Dataset, role: str) -> xr.DataArray | None:
    def fits(name: object, variable: xr.Variable) -> bool:
        unit = str(variable.attrs.get("units", "")).replace("degrees", "degree")
        is_named = str(name).lower() in _NAMES[role] or variable.attrs.get("standard_name") in _NAMES[role]
        is_rotated = role in _DEGREES and str(variable.attrs.get("standard_name")).startswith("grid_")
        return (is_named or unit == f"degree_{_DEGREES.get(role)}") and not is_rotated and str(name) not in bounds

    bounds = {str(each.attrs.get("bounds")) for each in dataset.variables.values()}
    most = 2 if role in _DEGREES else 1
    found = [name for name, each in dataset.variables.items() if 1 <= each.ndim <= most and fits(name, each)]
    return dataset[found[0]] if found else None


def _crs(dataset: xr.Dataset) -> Any:
    """The projection that CF's `grid_mapping` or an attribute states, if any."""
    named = [each.attrs.get("grid_mapping", each.encoding.get("grid_mapping")) for each in dataset.variables.values()]
    marked = [name for name, each in dataset.variables.items() if {"grid_mapping_name", "crs_wkt"} & set(each.attrs)]
    holders = [dataset[name].attrs for name in (*named, *marked, "crs", "spatial_ref") if name in dataset.variables]
    for attrs in (*holders, dataset.attrs):
        texts = [attrs[key] for key in ("epsg_code", "proj4", "proj4_params", "proj4string", "crs") if key in attrs]
        try:
            if {"grid_mapping_name", "crs_wkt", "spatial_ref"} & set(attrs):
                return pyproj().CRS.from_cf(attrs)
        except (pyproj().exceptions.CRSError, KeyError):
            pass
        try:
            if texts:
                return pyproj().CRS.from_user_input(texts[0])
        except pyproj().exceptions.CRSError:
            continue
    return None


def _coordinates(dataset: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray, Any]:
    """The northward and the eastward coordinate, and their projection unless they are latitude and longitude."""
    latitude, longitude, y, x = (_find(dataset, role) for role in _NAMES)
    if latitude is not None and longitude is not None and latitude.ndim == longitude.ndim:
        return latitude, longitude, None
    if y is None or x is None:
        raise InputError(
            f"{source_of(dataset)}: it has no grid of latitude and longitude, or of x and y, among "
            f"{', '.join(map(str, dataset.dims))}; an outline or a point is only for grids"
        )
    if (crs := _crs(dataset)) is None:
        raise InputError(
            f"{source_of(dataset)}: it states no projection for {x.name} and {y.name}; add CF's `grid_mapping`, or "
            "each cell's latitude and longitude"
        )
    return y, x, None if crs.is_geographic and not crs.is_derived else crs


def _spans(centres: np.ndarray, lone_width: float) -> np.ndarray:
    """Where each cell begins and ends, `[cell, 2]`: half way to its neighbours."""
    order = np.argsort(centres)
    gaps = np.diff(centres[order]) if len(centres) > 1 else np.array([lone_width])
    padded = np.concatenate([gaps[:1], gaps, gaps[-1:]])[: len(centres) + 1]
    # A far wider gap than those beside it is a part that was cut out, and belongs to no cell.
    beside = np.maximum(np.roll(padded, 1), np.roll(padded, -1))
    padded = np.where(padded > 1.9 * beside, beside, padded)
    spans = np.empty((len(centres), 2))
    spans[order] = np.column_stack([centres[order] - padded[:-1] / 2, centres[order] + padded[1:] / 2])
    return spans


def _boxes(eastward: np.ndarray, northward: np.ndarray) -> np.ndarray:
    return np.stack([eastward[:, [0, 1, 1, 0]], northward[:, [0, 0, 1, 1]]], axis=-1)


def _overlapping(spans: np.ndarray, low: float, high: float) -> np.ndarray:
    return (spans[:, 1] >= low) & (spans[:, 0] <= high)


def _turned(spans: np.ndarray, longitude: float) -> np.ndarray:
    """Shift longitude ranges by multiples of 360 degrees, so that they lie near `longitude`."""
    centres = spans.mean(1, keepdims=True)
    return spans + (near(centres, longitude) - centres)


class Rectilinear(Cells):
    """Rows and columns along two axes."""

    def __init__(self, dataset: xr.Dataset, north: xr.DataArray, east: xr.DataArray, crs: Any) -> None:
        self.dims = (str(north.dims[0]), str(east.dims[0]))
        self.is_angular = crs is None or crs.is_geographic
        self.to_degrees = crs and pyproj().Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
        y, x = north.values.astype(float), east.values.astype(float)
        if self.is_angular:
            x = np.unwrap(x, period=360)
        widths = np.abs(np.concatenate([np.diff(y), np.diff(x)]))
        spans = []
        for axis, centres in ((north, y), (east, x)):
            if axis.attrs.get("bounds") in dataset.variables:
                own = dataset[axis.attrs["bounds"]].transpose(axis.dims[0], ...).values.astype(float)
                own = np.sort(near(own, centres[:, None]) if self.is_angular else own, axis=1)
            elif len(widths):
                own = _spans(centres, widths.min())
            else:
                raise InputError(f"{source_of(dataset)}: it has one cell, of unknown size; give no outline or point")
            metres = None if self.is_angular else _METRES.get(str(axis.attrs.get("units")).lower().rstrip("s"))
            spans.append(own * (metres / crs.axis_info[0].unit_conversion_factor if metres else 1))
        self.rows, self.columns = spans
        # Some global grids repeat their first meridian at the end.
        self.is_repeat = self.is_angular & (np.abs(x - x[0]) > 360 - 1e-6)

    def around(self, shape: Any) -> tuple[np.ndarray, np.ndarray]:
        points = shapely().get_coordinates(shape).T
        x, y = self.to_degrees.transform(*points, direction="INVERSE") if self.to_degrees else points
        spans = self.columns
        if self.is_angular:
            x = near(x, x[0])
            spans = _turned(spans, x[0])
        rows = np.flatnonzero(_overlapping(self.rows, y.min(), y.max()))
        columns = np.flatnonzero(_overlapping(spans, x.min(), x.max()) & ~self.is_repeat)
        rows, columns = (each.ravel() for each in np.meshgrid(rows, columns, indexing="ij"))
        corners = _boxes(spans[columns], self.rows[rows])
        if self.to_degrees:
            east, north = self.to_degrees.transform(corners[..., 0], corners[..., 1])
            corners = np.stack([near(east, points[0, 0]), north], axis=-1)
        return rows * len(spans) + columns, corners


class Reduced(Cells):
    """Circles of latitude that each have their own number of cells, as in a reduced Gaussian grid."""

    def __init__(self, latitude: xr.DataArray, longitude: xr.DataArray, source: str) -> None:
        self.dims = (str(latitude.dims[0]),)
        circles, circle, counts = np.unique(latitude.values, return_inverse=True, return_counts=True)
        if len(circles) < 2 or counts.min() < 2:
            raise InputError(
                f"{source}: its points along {self.dims[0]} do not lie in rows; interpolate them to a regular grid, "
                "or give no outline if they are basins already"
            )
        self.northward = _spans(circles.astype(float), 0)[circle]
        self.eastward = np.empty_like(self.northward)
        for own in np.split(np.argsort(circle, kind="stable"), np.cumsum(counts)[:-1]):
            self.eastward[own] = _spans(np.unwrap(longitude.values[own].astype(float), period=360), 0)

    def around(self, shape: Any) -> tuple[np.ndarray, np.ndarray]:
        west, south, east, north = shape.bounds
        numbers = np.flatnonzero(_overlapping(self.northward, south, north))
        eastward = _turned(self.eastward[numbers], west)
        within = _overlapping(eastward, west, east)
        return numbers[within], _boxes(eastward[within], self.northward[numbers[within]])


class Curvilinear(Cells):
    """A latitude and a longitude for every cell. A corner lies amid the four centres around it."""

    def __init__(self, latitude: xr.DataArray, longitude: xr.DataArray) -> None:
        self.dims = tuple(map(str, latitude.dims))
        north, east = (
            np.pad(each.values.astype(float), 1, "reflect", reflect_type="odd") for each in (latitude, longitude)
        )
        quarters = [np.s_[:-1, :-1], np.s_[:-1, 1:], np.s_[1:, 1:], np.s_[1:, :-1]]
        north = np.mean([north[each] for each in quarters], axis=0)
        east = np.mean([near(east[each], east[:-1, :-1]) for each in quarters], axis=0)
        self.north = np.stack([north[each].ravel() for each in quarters], axis=-1)
        self.east = np.stack([near(east[each], east[:-1, :-1]).ravel() for each in quarters], axis=-1)
        self.northward = np.column_stack([self.north.min(1), self.north.max(1)])

    def around(self, shape: Any) -> tuple[np.ndarray, np.ndarray]:
        west, south, east, north = shape.bounds
        numbers = np.flatnonzero(_overlapping(self.northward, south, north))
        eastings = _turned(self.east[numbers], west)
        within = (eastings.max(1) >= west) & (eastings.min(1) <= east)
        return numbers[within], np.stack([eastings[within], self.north[numbers[within]]], axis=-1)

"""These functions give basin means from stations, with Thiessen weights and corrections for elevation.

The corrections are those of Benninga (2015), section 3.1.
"""

import numpy as np
from numpy.typing import ArrayLike

from hydroprob.errors import InputError, warn

Array = np.ndarray


def thiessen_weights(stations: ArrayLike, outline: ArrayLike, *, degrees: bool = False) -> Array:
    """Return the Thiessen weights [station]: the fraction of the basin's area that is nearest to each station.

    `stations` is [station, (x, y)] and `outline` [corner, (x, y)], in one projected unit of length or, with `degrees`,
    as longitude and latitude. The outline may be concave, and stations may lie outside it.
    """
    points, corners = _on_a_plane(stations, outline, "outline", degrees)
    if len(corners) < 3 or _area(corners) <= 1e-12 * np.ptp(corners, axis=0).prod():
        raise InputError("the outline encloses no area; give at least three corners, in order along the divide")
    areas = []
    for own in points:
        polygon = corners
        for other in points:
            polygon = _nearer_part(polygon, own, other)
        areas.append(_area(polygon))
    return np.array(areas) / sum(areas)


def thiessen_elevations(stations: ArrayLike, cells: ArrayLike, heights: ArrayLike, *, degrees: bool = False) -> Array:
    """Return the mean elevation [station] of each station's Thiessen polygon, in the unit of `heights`.

    `cells` [cell, (x, y)] are the cells of a terrain model inside the basin, and `heights` [cell] are their elevations.
    `stations` and `degrees` are as in `thiessen_weights`. A station that is nearest to no cell, and so has no weight,
    gets the basin's mean elevation.
    """
    from scipy.spatial import KDTree

    points, places = _on_a_plane(stations, cells, "cells", degrees)
    _, heights = _as_equal_length_arrays(cells=places[:, 0], heights=heights)
    nearest = KDTree(points).query(places)[1]
    count, total = np.bincount(nearest, minlength=len(points)), np.bincount(nearest, heights, len(points))
    return np.divide(total, count, out=np.full(len(points), heights.mean()), where=count > 0)


def precipitation_gradient(elevations: ArrayLike, precipitation: ArrayLike, weights: ArrayLike) -> float:
    """Return the increase of precipitation per 100 m of elevation, as a fraction of the basin's mean.

    Each argument is [station]: the `elevations` in m, the long-term mean `precipitation`, and the `weights` of the
    stations in the basin's mean.
    """
    elevations, precipitation, weights = _as_equal_length_arrays(
        elevations=elevations, precipitation=precipitation, weights=weights
    )
    if np.ptp(elevations) == 0:
        raise InputError("a gradient needs stations at two heights or more; HBV's usual value is 0.1")
    return float(100 * np.polyfit(elevations, precipitation, 1)[0] / _mean_precipitation(precipitation, weights))


def precipitation_factors(
    elevations: ArrayLike, polygon_elevations: ArrayLike, precipitation: ArrayLike, weights: ArrayLike, gradient: float
) -> Array:
    """Return the factors [station] that correct each station's precipitation to its polygon (Benninga, equation 3.1).

    `elevations` and `polygon_elevations` [station] are in m. `precipitation` and `weights` are as in
    `precipitation_gradient`, and `gradient` is a result of that function.
    """
    elevations, polygon_elevations, precipitation, weights = _as_equal_length_arrays(
        elevations=elevations, polygon_elevations=polygon_elevations, precipitation=precipitation, weights=weights
    )
    if not abs(gradient) <= 1:
        raise InputError(f"gradient={gradient} is a share per 100 m; write 10 % as 0.1")
    rise = gradient * _mean_precipitation(precipitation, weights) * (polygon_elevations - elevations) / 100
    factors = 1 + rise / precipitation
    if (factors < 0).any():
        warn(f"station {factors.argmin() + 1} lies so far from its polygon's height that it is given no precipitation")
    return factors.clip(min=0)


def temperature_shifts(elevations: ArrayLike, polygon_elevations: ArrayLike, lapse_rate: float = 0.65) -> Array:
    """Return the shifts [station] in degC that correct each station's temperature to its polygon.

    `elevations` and `polygon_elevations` [station] are in m. `lapse_rate` is the decrease in degC per 100 m. Add the
    result to the temperatures (Benninga, equation 3.2).
    """
    elevations, polygon_elevations = _as_equal_length_arrays(
        elevations=elevations, polygon_elevations=polygon_elevations
    )
    if not 0 <= lapse_rate <= 2:
        raise InputError(f"lapse_rate={lapse_rate} is the fall in degC per 100 m, from 0 to 2; the standard is 0.65")
    return lapse_rate * (elevations - polygon_elevations) / 100


def basin_mean(values: ArrayLike, weights: ArrayLike) -> Array:
    """Return the mean [...] of `values` [..., station], weighted by `weights` [station].

    Where a station's value is NaN, the other stations share its weight.
    """
    values, (weights,) = np.asarray(values, dtype=float), _as_equal_length_arrays(weights=weights)
    if values.shape[-1:] != weights.shape:
        raise InputError(f"values are [..., station] with {len(weights)} stations, not {list(values.shape)}")
    _check_weights(weights)
    known = np.isfinite(values)
    present = known @ weights
    return (np.where(known, values, 0) @ weights) / np.where(present > 0, present, np.nan)


def _as_equal_length_arrays(**named: ArrayLike) -> list[Array]:
    arrays = [np.atleast_1d(np.asarray(each, dtype=float)) for each in named.values()]
    for name, each in zip(named, arrays, strict=True):
        if each.shape != arrays[0].shape[:1] or not np.isfinite(each).all():
            raise InputError(f"{name} must be a list of {len(arrays[0])} numbers without a gap")
    return arrays


def _check_weights(weights: Array) -> None:
    if (weights < 0).any() or not weights.any():
        raise InputError("weights must not be negative, nor all zero")


def _mean_precipitation(precipitation: Array, weights: Array) -> float:
    _check_weights(weights)
    if (precipitation <= 0).any():
        raise InputError("precipitation is each station's long-term mean, and must be above zero")
    return float(np.average(precipitation, weights=weights))


def _on_a_plane(stations: ArrayLike, others: ArrayLike, name: str, degrees: bool) -> tuple[Array, Array]:
    """Both as lengths from the basin's middle."""
    points, places = np.asarray(stations, dtype=float), np.asarray(others, dtype=float)
    for label, each in (("stations", points), (name, places)):
        if each.ndim != 2 or each.shape[1] != 2 or not len(each) or not np.isfinite(each).all():
            raise InputError(f"{label} must be a list of (x, y) without a gap, but has the shape {list(each.shape)}")
        if degrees and np.abs(each[:, 1]).max() > 90:
            raise InputError(f"with degrees=True, {label} must be (longitude, latitude); a latitude is beyond 90")
    if len(np.unique(points, axis=0)) < len(points):
        raise InputError("two stations have the same place; merge them, or leave one out")
    both = np.concatenate([points, places]) - places[0]
    if degrees:
        both[:, 0] = ((both[:, 0] + 180) % 360 - 180) * np.cos(np.deg2rad(places[:, 1].mean()))
    both -= both[len(points) :].mean(0)
    return both[: len(points)], both[len(points) :]


def _nearer_part(polygon: Array, own: Array, other: Array) -> Array:
    """The part of a polygon that is no further from `own` than from `other`."""
    beyond = (polygon - (own + other) / 2) @ (other - own)
    following, next_beyond = np.roll(polygon, -1, axis=0), np.roll(beyond, -1)
    crosses = (beyond > 0) != (next_beyond > 0)
    crossing = polygon + (following - polygon) * (beyond / np.where(crosses, beyond - next_beyond, 1))[:, None]
    return np.stack([polygon, crossing], axis=1)[np.stack([beyond <= 0, crosses], axis=1)]


def _area(polygon: Array) -> float:
    x, y = polygon.T
    return float(abs(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2)

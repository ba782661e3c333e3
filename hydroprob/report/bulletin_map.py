"""This module draws a bulletin's map from the basins' coordinates or outlines. It needs no map tiles."""

import math
from typing import Any

import numpy as np

from hydroprob.data.pairing import Pairing
from hydroprob.errors import InputError
from hydroprob.report.bulletin_chart import round_step

_DETAIL = 1500  # outlines are simplified to this many parts of the map's width


def basin_map(pairing: Pairing, outline: Any, links: list[tuple[int, int]]) -> dict[str, Any] | None:
    """Positions in percent of the map, by basin number; None if no basin has a place.

    Each of the `links` is the number of a basin, and that of the one to which it drains.
    """
    east, north = (per_basin(pairing, name) for name in ("longitude", "latitude"))
    polygons = _polygons(pairing, outline)
    for basin, polygon in polygons.items():
        if np.isnan(east[basin] + north[basin]):
            east[basin], north[basin] = polygon.representative_point().coords[0]
    placed = np.flatnonzero(np.isfinite(east + north))
    if not len(placed):
        return None

    def unwrapped(longitudes: np.ndarray) -> np.ndarray:
        """On the first basin's side of the date line."""
        return (longitudes - east[placed[0]] + 180) % 360 - 180 + east[placed[0]]

    corners = [corner for each in polygons.values() for corner in np.reshape(each.bounds, (2, 2))]
    points = np.vstack([np.column_stack([east, north])[placed], *corners])
    points[:, 0] = unwrapped(points[:, 0])
    centre, size = (points.max(0) + points.min(0)) / 2, 1.16 * np.ptp(points, axis=0)
    stretch = max(math.cos(math.radians(centre[1])), 0.1)
    height = max(size[1], 0.1, 0.45 * size[0] * stretch)
    size = np.array([max(size[0], 1.3 * height / stretch), height])

    def project(degrees: np.ndarray) -> np.ndarray:
        return 50 + [100, -100] * (np.column_stack([unwrapped(degrees[:, 0]), degrees[:, 1]]) - centre) / size

    places = dict(zip(placed.tolist(), project(np.column_stack([east, north])[placed]).tolist(), strict=True))
    return {
        "aspect": size[0] * stretch / size[1],
        "places": places,
        "links": [(*places[upper], *places[lower]) for upper, lower in links if upper in places and lower in places],
        "outlines": {basin: _path(each.simplify(size[0] / _DETAIL), project) for basin, each in polygons.items()},
        "meridians": [(50 + 100 * at, _degrees((it + 180) % 360 - 180, "EW")) for at, it in _lines(centre[0], size[0])],
        "parallels": [(50 - 100 * at, _degrees(it, "NS")) for at, it in _lines(centre[1], size[1]) if abs(it) <= 90],
        "unplaced": len(pairing.basins) - len(placed),
    }


def per_basin(pairing: Pairing, name: str) -> np.ndarray:
    """Return each basin's value of the variable `name`, from the forecast or else from the record."""
    values = np.full(len(pairing.basins), np.nan)
    for data in (pairing.record, pairing.forecasts):
        if (
            data is not None
            and name in data.variables
            and data[name].dims == ("basin",)
            and data[name].dtype.kind in "fiu"
        ):
            values = np.where(np.isfinite(data[name].values), data[name].values, values)
    return values


def _polygons(pairing: Pairing, outline: Any) -> dict[int, Any]:
    if outline is None:
        return {}
    from hydroprob.io.gridded.outlines import read_outlines  # here, since it needs the libraries of an extra

    try:
        found = read_outlines(outline, pairing.basins)
    except InputError:  # a basin without an outline is no reason to have no bulletin
        found = read_outlines(outline)
    return {number: found[name] for number, name in enumerate(pairing.basins) if name in found}


def _path(polygon: Any, project: Any) -> str:
    parts = [each for each in getattr(polygon, "geoms", [polygon]) if hasattr(each, "exterior")]
    rings = (project(np.array(each.exterior.coords)[:, :2]) for each in parts)
    return "".join("M" + "L".join(f"{x:.2f} {y:.2f}" for x, y in ring.tolist()) + "z" for ring in rings)


def _lines(centre: float, size: float) -> list[tuple[float, float]]:
    """Each line's distance from the centre, as a share of `size`, and its degrees."""
    step = round_step(size, 5)
    numbers = range(math.ceil((centre - 0.47 * size) / step), math.floor((centre + 0.42 * size) / step) + 1)
    return [((step * each - centre) / size, step * each) for each in numbers]


def _degrees(value: float, sides: str) -> str:
    return f"{abs(round(value, 4)):g}° {sides[int(value < 0)]}"

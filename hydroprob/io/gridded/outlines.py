"""This module reads catchment outlines from GeoJSON, shapefiles and GeoPackages, in longitude and latitude."""

import os
import re
import warnings
import zipfile
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from hydroprob.data import limits
from hydroprob.errors import InputError, warn
from hydroprob.io.gridded.libraries import library

UNNAMED = "unnamed"
# The properties that may hold a basin's id, the best first.
_ID_NAMES = ("basin", "(basin|catchment|gauge|gage|station|site|hru)_?(id|no)", "identifier|id", "name")
_SUFFIXES = (".geojson", ".json", ".shp", ".gpkg", ".zip", ".fgb")
# An edge is straight in its file's coordinates. Cut this short, it is as good as straight in any other.
_LONGEST_EDGE_DEGREES, _LONGEST_EDGE_METRES = 0.02, 2000.0
_EDGES_AT_ONCE = 20


def shapely() -> Any:
    return library("shapely", "a catchment's outline")


def pyproj() -> Any:
    return library("pyproj", "a catchment's outline")


def read_outlines(outline: Any, basins: Sequence[str] | None = None) -> dict[str, Any]:
    """Each basin's polygon in degrees, with longitudes that run on across the date line.

    `outline` is a file, a GeoJSON mapping, a shapely polygon or a GeoDataFrame. Features with one id are united.
    """
    is_file = isinstance(outline, str | os.PathLike)
    source = str(outline) if is_file else "outline"
    shapes, properties, crs = _from_file(Path(outline)) if is_file else _from_memory(outline)
    is_polygon = np.isin(shapely().get_dimensions(shapes), 2) & ~shapely().is_empty(shapes)
    if not is_polygon.any():
        raise InputError(f"{source}: it holds no polygon; give the catchment's outline, not its gauge or river")
    ids = _ids({name: np.asarray(each)[is_polygon] for name, each in properties.items()}, is_polygon.sum(), source)
    shapes, to_degrees = shapes[is_polygon], _to_degrees(crs, shapes[is_polygon], source)
    chosen = {basin: basin for basin in ids} if not basins else _matched(list(dict.fromkeys(ids)), basins, source)
    return {basin: _in_degrees(shapes[ids == own], to_degrees, f"{source}, {basin}") for basin, own in chosen.items()}


def equal_area(shapes: Any) -> Any:
    """From degrees to a cylindrical projection in which areas are those on the WGS 84 ellipsoid, in km2."""

    def project(points: np.ndarray) -> np.ndarray:
        # The cylinder is unrolled by hand, since PROJ would cut it at the date line.
        north = _cylinder()(np.zeros(len(points)), np.clip(points[:, 1], -90, 90))[1]
        return np.column_stack([points[:, 0] * _cylinder()(1, 0)[0], north])

    return shapely().transform(shapes, project)


def area_km2(polygon: Any) -> float:
    return float(equal_area(polygon).area)


@cache
def _cylinder() -> Any:
    return pyproj().Proj("+proj=cea +ellps=WGS84 +units=km")


def near(longitudes: Any, reference: Any) -> Any:
    """Shift longitudes by multiples of 360 degrees, to within 180 degrees of `reference`."""
    return longitudes - 360 * np.round((longitudes - reference) / 360)


def _from_file(path: Path) -> tuple[np.ndarray, dict[str, Any], Any]:
    if not path.exists():
        raise InputError(f"{path}: there is no such outline; check the path")
    if not path.is_dir() and path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path}: an outline must be GeoJSON, a shapefile (.shp) or a GeoPackage (.gpkg)")
    _check_size(path)
    pyogrio = library("pyogrio", f"{path}: reading an outline")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            layers = pyogrio.list_layers(path.resolve())
            layers = [name for name, kind in layers if kind and not re.search("Point|Line", kind)] or [0]
            if len(layers) > 1:
                raise InputError(f"{path}: it has the layers {', '.join(layers)}; save the catchments' layer alone")
            about, _, shapes, columns = pyogrio.raw.read(path.resolve(), layer=layers[0], force_2d=True)
        shapes = shapely().from_wkb(shapes if shapes is not None else [], on_invalid="fix")
    except (RuntimeError, shapely().errors.ShapelyError) as error:
        cause = str(error).split(";")[0].split("\n")[0][:160]
        raise InputError(
            f"{path}: the outline cannot be read ({cause}); export it again, with all its files"
        ) from error
    return shapes, dict(zip(about["fields"], columns, strict=True)), about["crs"]


def _check_size(path: Path) -> None:
    remedy = "save the outlines that you need, and simplify them"
    if path.is_file() and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            limits.check("bytes unpacked", sum(each.file_size for each in archive.infolist()), path, remedy)
    elif path.suffix.lower() in (".geojson", ".json"):
        limits.check("bytes of text", path.stat().st_size, path, remedy)


def _check_edges(shapes: np.ndarray, source: str) -> None:
    """Mending a polygon takes a time that grows faster than the number of its crossing edges."""
    invalid = shapely().get_parts(shapes[~shapely().is_valid(shapes)])
    points, ring = shapely().get_coordinates(shapely().get_rings(invalid), return_index=True)
    edges = shapely().linestrings(np.stack([points[:-1], points[1:]], axis=1)[ring[:-1] == ring[1:]])
    tree, count = shapely().STRtree(edges), 0
    for start in range(0, len(edges), _EDGES_AT_ONCE):
        count += len(np.unique(tree.query(edges[start : start + _EDGES_AT_ONCE], predicate="crosses")[1]))
        limits.check("edges that cross", count, source, "put the vertices in their order around the catchment")


def _from_memory(outline: Any) -> tuple[np.ndarray, dict[str, Any], Any]:
    content = getattr(outline, "__geo_interface__", outline)
    if not isinstance(content, Mapping) or "type" not in content:
        raise InputError(f"outline={outline!r:.60} must be a file of polygons, GeoJSON or a GeoDataFrame")
    features = content.get("features", [content if content["type"] == "Feature" else {"geometry": content}])
    shapes = np.array([each["geometry"] and shapely().geometry.shape(each["geometry"]) for each in features], object)
    rows = [each.get("properties") or {} for each in features]
    properties = {name: np.array([row.get(name) for row in rows], object) for row in rows[:1] for name in row}
    stated = content.get("crs", {}).get("properties", {}).get("name")
    return shapes, properties, getattr(outline, "crs", None) or stated or "EPSG:4326"


def _ids(properties: dict[str, np.ndarray], count: int, source: str) -> np.ndarray:
    for pattern in _ID_NAMES:
        for name, values in properties.items():
            if re.fullmatch(pattern, name, re.IGNORECASE):
                ids = [_text(each) for each in values]
                if count > 1 and not all(ids):
                    raise InputError(f"{source}: polygon {ids.index('') + 1} has no {name}; give each its basin's id")
                return np.array(ids, object)
    if count > 1:
        raise InputError(
            f"{source}: its {count} polygons have no ids; name their property `basin` "
            f"(it has {', '.join(properties) or 'none'})"
        )
    return np.array([UNNAMED], object)


def _text(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else f"{value:.15g}"
    return "" if value is None else str(value).strip()


def _matched(ids: list[str], basins: Sequence[str], source: str) -> dict[str, str]:
    """The outline's id for each basin. Failing the same id, `1022500` is `camels_01022500` or `USGS-01022500`."""
    if ids == [UNNAMED] and len(basins) == 1:
        return {str(basins[0]): UNNAMED}
    by_number: dict[str, list[str]] = {}
    for each in ids:
        by_number.setdefault(re.sub(r"^([A-Za-z]+[-_])?0*", "", each), []).append(each)
    matched = {}
    for basin in map(str, basins):
        found = [basin] if basin in ids else by_number.get(basin.removeprefix("USGS-").lstrip("0"), [])
        if len(found) != 1:
            shown = ", ".join(ids[:4]) + (", ..." if len(ids) > 4 else "")
            raise InputError(f"{source}: it has no outline for {basin}, only {shown}; set its property `basin`")
        matched[basin] = found[0]
    return matched


def _to_degrees(crs: Any, shapes: np.ndarray, source: str) -> Any:
    """The transformer from the file's coordinates."""
    try:
        stated = None if crs is None else pyproj().CRS.from_user_input(crs)
    except pyproj().exceptions.CRSError as error:
        raise InputError(f"{source}: its projection is not known; export it in EPSG:4326") from error
    if stated is None or stated.is_geographic or stated.is_engineering:
        west, south, east, north = shapely().total_bounds(shapes)
        if not (west >= -360 and east <= 360 and south >= -90 and north <= 90):
            raise InputError(
                f"{source}: its coordinates, such as {west:g}, {south:g}, are not longitude and latitude, and it "
                "states no projection; add the .prj file, or export it in EPSG:4326"
            )
        if stated is None or stated.is_engineering:
            warn(f"{source}: it states no projection; its coordinates are taken as longitude and latitude")
            stated = "EPSG:4326"
    return pyproj().Transformer.from_crs(stated, "EPSG:4326", always_xy=True)


def _in_degrees(shapes: np.ndarray, to_degrees: Any, source: str) -> Any:
    longest_edge = _LONGEST_EDGE_DEGREES if to_degrees.source_crs.is_geographic else _LONGEST_EDGE_METRES
    vertices = shapely().get_num_coordinates(shapes).sum() + np.nan_to_num(
        shapely().length(shapes).sum() / longest_edge
    )
    limits.check("vertices", int(vertices), source, "simplify the outline, and check its projection")
    _check_edges(shapes, source)
    if not to_degrees.source_crs.is_geographic:
        shapes = shapely().segmentize(shapes, _LONGEST_EDGE_METRES)

    def project(points: np.ndarray) -> np.ndarray:
        east, north = to_degrees.transform(points[:, 0], points[:, 1])
        if not np.isfinite([east, north]).all():
            raise InputError(f"{source}: it lies outside its stated projection; export it in EPSG:4326")
        return np.column_stack([near(east, near(east[0], 0)), north])

    parts = shapely().make_valid(shapely().get_parts(shapely().transform(shapes, project)))
    parts = shapely().get_parts(parts)  # Mending a polygon may leave lines beside it.
    polygon = shapely().union_all(parts[shapely().get_dimensions(parts) == 2])
    if not polygon.area > 0:
        raise InputError(f"{source}: the polygon has no area; draw it again")
    return shapely().segmentize(polygon, _LONGEST_EDGE_DEGREES)

"""This module locates a river: its outline or point, its time zone, and the grid cells that give its weather."""

import hashlib
import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.cluster.hierarchy import cut_tree, ward

from hydroprob.errors import InputError, warn, without_remedy
from hydroprob.files import atomic_path
from hydroprob.io.gridded import cells, means, outlines
from hydroprob.io.gridded.libraries import library
from hydroprob.services.client import ServiceError
from hydroprob.services.days import Days
from hydroprob.services.open_meteo import Points
from hydroprob.services.settings import Settings
from hydroprob.services.usgs import USGS

_CELL_DEGREES = 0.25  # of ERA5 and of the ensembles
_AREA_TOLERANCE = 0.1
_AT_THE_GAUGE = "so the weather is that at the gauge"


@dataclass
class Site:
    """What `site.json` keeps of a river. `asked` is what the user chose it by, and `fetched` how far each part is."""

    asked: dict[str, Any]
    basin: str
    name: str
    latitude: float
    longitude: float
    area_km2: float | None
    zone: str | float
    points: Points
    has_outline: bool
    notes: list[str]
    fetched: dict[str, str] = field(default_factory=dict)
    sensors: dict[str, str] = field(default_factory=dict)  # those of `USGS`
    heights: list[float] = field(default_factory=list)  # of ERA5's ground at the `points`, in metres

    @property
    def days(self) -> Days:
        return Days(self.zone, self.asked["services.day_start_hour"])

    def save(self, folder: Path) -> None:
        with atomic_path(folder / "site.json") as path:
            path.write_text(json.dumps(asdict(self), indent=1) + "\n", encoding="utf-8")


def locate(
    folder: Path, gauge: str | None, point: Any, outline: Any, basin: str | None, usgs: USGS, settings: Settings
) -> Site:
    """Return the site stored in `folder`, or create it.

    The user's outline takes precedence over a point, and a point over the outline from USGS.
    """
    point, polygon = _point(point), None
    if outline is not None:
        basin, polygon = _one_polygon(outline, gauge or basin)
    asked = {"gauge": gauge, "point": point, "outline": polygon and _checksum(polygon)}
    asked |= {f"services.{key}": getattr(settings, key) for key in ("points", "timezone", "day_start_hour")}
    if (folder / "site.json").exists():
        return _with_late_outline(_kept(folder / "site.json", asked), folder, usgs, settings)
    station, notes = usgs.station(gauge) if gauge else None, []
    if gauge and station and polygon is None and point is None:
        try:
            polygon, cause = _usgs_outline(usgs, gauge), "USGS has no outline of this catchment"
        except ServiceError as error:
            cause = f"The catchment's outline could not be fetched ({without_remedy(error)})"
        if polygon is None:
            point = [station.latitude, station.longitude]
            notes.append(f"{cause}, {_AT_THE_GAUGE}.")
    latitude, longitude = point if polygon is None else (polygon.centroid.y, outlines.near(polygon.centroid.x, 0))
    area, published = polygon and outlines.area_km2(polygon), station.area_km2 if station else None
    if area and published and abs(area / published - 1) > _AREA_TOLERANCE:
        notes.append(
            f"The outline has {area:.0f} km2, but USGS gives {published:.0f} km2, which is used. The weather is still "
            "the outline's, so check it."
        )
        area = published
    zone = station.zone if station and settings.timezone is None else settings.timezone
    if zone is None:
        zone = library("tzfpy", "finding the time zone", "services").get_tz(longitude, latitude) or 0
    site = Site(
        asked,
        basin=gauge or basin or f"{latitude:.3f}_{longitude:.3f}",
        name=station.name if station else "",
        latitude=float(latitude),
        longitude=float(longitude),
        area_km2=area or published,
        zone=zone,
        points=[(latitude, longitude, 1.0)] if polygon is None else weather_points(polygon, settings.points),
        has_outline=polygon is not None,
        notes=notes,
    )
    if polygon is not None:
        _save_outline(polygon, site.basin, folder)
    site.save(folder)
    return site


def _usgs_outline(usgs: USGS, gauge: str) -> Any:
    found = usgs.outline(gauge)
    with usgs.understanding(usgs.settings.addresses["usgs_outlines"]):
        return None if found is None else outlines.read_outlines(found)[gauge]


def _save_outline(polygon: Any, basin: str, folder: Path) -> None:
    feature = {"type": "Feature", "properties": {"basin": basin}, "geometry": polygon.__geo_interface__}
    with atomic_path(folder / "outline.geojson") as path:
        path.write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}), encoding="utf-8")


def _with_late_outline(site: Site, folder: Path, usgs: USGS, settings: Settings) -> Site:
    """Ask again for an outline that USGS did not give. With it, the weather at the gauge is set aside."""
    if not site.asked["gauge"] or site.has_outline or site.asked["point"] is not None:
        return site
    try:
        polygon = _usgs_outline(usgs, site.basin)
    except ServiceError:
        return site
    if polygon is None:
        return site
    aside = folder / "at_the_gauge"
    aside.mkdir(exist_ok=True)
    for name in ("weather.csv", "ensembles", "archives"):
        if (folder / name).exists():
            (folder / name).replace(aside / name)
    _save_outline(polygon, site.basin, folder)
    site.points, site.heights, site.has_outline = weather_points(polygon, settings.points), [], True
    site.area_km2 = site.area_km2 or outlines.area_km2(polygon)
    site.notes = [note for note in site.notes if _AT_THE_GAUGE not in note]
    site.save(folder)
    warn(
        "USGS now gives the catchment's outline, so the weather is fetched again as its mean; train a model again "
        f"that learned from the weather at the gauge, which is kept in {aside}"
    )
    return site


def weather_points(polygon: Any, most: int) -> Points:
    """The cells that a basin touches, each with its share. Of too many, one stands for each group of neighbours."""
    west, south, east, north = np.array(polygon.bounds) / _CELL_DEGREES
    latitudes, longitudes = (
        np.arange(np.floor(low) - 1, np.ceil(high) + 2) * _CELL_DEGREES for low, high in ((south, north), (west, east))
    )
    grid = cells.cells_of(xr.Dataset(coords={"latitude": latitudes, "longitude": longitudes}))
    numbers, shares = means.cell_shares(grid, polygon)
    centres = np.column_stack([latitudes[numbers // len(longitudes)], longitudes[numbers % len(longitudes)]])
    flat = centres * [1, np.cos(np.radians(polygon.centroid.y))]
    groups = cut_tree(ward(flat), most).ravel() if len(centres) > most else np.arange(len(centres))
    points = []
    for group in np.unique(groups):
        own = np.flatnonzero(groups == group)
        middle = np.average(flat[own], axis=0, weights=shares[own])
        latitude, longitude = centres[own[np.linalg.norm(flat[own] - middle, axis=1).argmin()]]
        points.append((float(latitude), float(longitude), float(shares[own].sum())))
    return points


def _point(point: Any) -> Any:
    if point is None:
        return None
    try:
        latitude, longitude = map(float, point.split(",") if isinstance(point, str) else point)
    except (TypeError, ValueError):
        latitude = longitude = np.nan
    if not (abs(latitude) <= 90 and abs(longitude) <= 360):
        raise InputError(f"point={point} must be [latitude,longitude] in degrees, such as point=44.6,-67.9")
    return [latitude, float(outlines.near(longitude, 0))]


def _one_polygon(outline: Any, basin: str | None) -> tuple[str | None, Any]:
    """The only polygon, whatever its id, or else that of `basin`."""
    polygons = outlines.read_outlines(outline)
    if len(polygons) > 1 and basin is None:
        raise InputError(f"{outline}: it has {len(polygons)} basins; choose one, as with data.basins={min(polygons)}")
    ((own, polygon),) = (polygons if len(polygons) == 1 else outlines.read_outlines(outline, [str(basin)])).items()
    return basin or (None if own == outlines.UNNAMED else own), polygon


def _checksum(polygon: Any) -> str:
    """Of where a polygon lies, to about 100 m, so that the last digits of another machine do not matter."""
    return hashlib.sha256(" ".join(f"{each:.3f}" for each in (*polygon.bounds, polygon.length)).encode()).hexdigest()[
        :12
    ]


def _kept(path: Path, asked: dict[str, Any]) -> Site:
    try:
        site = Site(**json.loads(path.read_text(encoding="utf-8")))
        changed = [key for key in asked if site.asked[key] != asked[key]]
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(f"{path}: it is damaged; choose another out=, or delete the folder to fetch anew") from error
    if changed:
        key = changed[0]
        before = "another outline, or none" if key == "outline" else f"{key}={json.dumps(site.asked[key])}"
        raise InputError(f"{path.parent}: it was fetched with {before}; keep to that, or choose another out=")
    return site

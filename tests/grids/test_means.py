import numpy as np
import pytest
import xarray as xr

from hydroprob.errors import InputError, InputWarning
from hydroprob.io.gridded import basin_means, cell_at, lazy, open_grid
from tests.grids.synthetic import box, features, grid, write_outline

shapely, pyproj, pyogrio = (pytest.importorskip(name) for name in ("shapely", "pyproj", "pyogrio"))
LATITUDES, LONGITUDES = np.arange(60.0, 29, -1), np.arange(360.0)


def mean(dataset, polygon):
    return basin_means(dataset, polygon)["precipitation"].values[0]


def by_hand(dataset, west, south, east, north):
    """A box on a sphere with cells of one degree."""
    lat, lon = dataset["lat"], (dataset["lon"] - west + 180) % 360 - 180 + west
    high, low = (np.sin(np.radians((lat + half).clip(south, north))) for half in (0.5, -0.5))
    weights = (high - low) * ((lon + 0.5).clip(west, east) - (lon - 0.5).clip(west, east))
    return dataset["precipitation"].weighted(weights).mean(["lat", "lon"]).values


@pytest.mark.parametrize("longitudes", [LONGITUDES, LONGITUDES - 180, np.roll(LONGITUDES, 100), LONGITUDES[::-1]])
@pytest.mark.parametrize(
    "edges", [(7.2, 45.1, 10.9, 48.3), (-71.3, 44.2, -69.8, 45.9), (-1.7, 50.2, 1.2, 51.8), (178.2, 50.2, 181.7, 52.1)]
)
def test_a_box_has_the_mean_of_the_closed_form_wherever_longitudes_begin(longitudes, edges):
    dataset = grid(LATITUDES, longitudes)
    assert mean(dataset, box(*edges)) == pytest.approx(by_hand(dataset, *edges), rel=1e-4)


def test_an_outline_may_jump_or_be_cut_at_the_date_line():
    dataset = grid(LATITUDES, LONGITUDES - 180)
    halves = [box(178.2, 50.2, 180, 52.1)["coordinates"], box(-180, 50.2, -178.3, 52.1)["coordinates"]]
    for outline in (box(178.2, 50.2, -178.3, 52.1), {"type": "MultiPolygon", "coordinates": halves}):
        assert mean(dataset, outline) == pytest.approx(by_hand(dataset, 178.2, 50.2, 181.7, 52.1), rel=1e-4)


def test_a_repeated_meridian_counts_once():
    dataset = grid(LATITUDES, LONGITUDES)
    closed = xr.concat([dataset, dataset.isel(lon=[0]).assign_coords(lon=[360.0])], "lon")
    assert mean(closed, box(-1.7, 50.2, 1.2, 51.8)) == pytest.approx(mean(dataset, box(-1.7, 50.2, 1.2, 51.8)))


def test_a_basin_smaller_than_a_cell_takes_that_cell_and_its_own_area_and_latitude():
    dataset, outline = grid(LATITUDES, LONGITUDES), box(8.1, 47.1, 8.11, 47.11)
    means = basin_means(dataset, outline, ["creek"]).sel(basin="creek")
    assert means["precipitation"].values == pytest.approx(dataset["precipitation"].sel(lat=47, lon=8).values)
    geodesic = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(shapely.geometry.shape(outline))[0]
    assert [means["area"], means["latitude"]] == pytest.approx([geodesic / 1e6, 47.105], rel=1e-5)


def test_cells_with_no_value_are_left_out_and_a_mostly_missing_time_is_a_gap():
    dataset, edges = grid(LATITUDES, LONGITUDES, times=3), (7.2, 45.1, 10.9, 48.3)
    dataset["precipitation"].loc[{"lon": 8}] = np.nan
    dataset["precipitation"].loc[{"time": 2, "lon": [9, 10]}] = np.nan
    found = mean(dataset, box(*edges))
    assert found[:2] == pytest.approx(by_hand(dataset, *edges)[:2], rel=1e-4)
    assert np.isnan(found[2])


def test_a_grid_that_misses_a_basin_says_so():
    dataset, outline = grid(LATITUDES, LONGITUDES[:20]), features(near=box(7, 45, 9, 46), far=box(45, 7, 46, 9))
    with pytest.warns(InputWarning, match="does not cover far"):
        assert basin_means(dataset, outline)["basin"].values.tolist() == ["near"]
    with pytest.raises(InputError, match="covers 0% of far"):
        basin_means(dataset, outline, ["near", "far"])
    with pytest.warns(InputWarning, match="only 75%"):
        basin_means(dataset, box(18, 45, 20, 46))


@pytest.mark.parametrize("form", ["metres", "kilometres", "centres"])
def test_a_projected_grid_with_a_projected_outline(tmp_path, form):
    crs = pyproj.CRS("EPSG:3035")  # equal-area, so shares are plain fractions
    x, y = 4200e3 + 10e3 * np.arange(6), 2700e3 - 10e3 * np.arange(5)
    dataset = grid(y, x).rename(lat="y", lon="x")
    expected = dataset["precipitation"][:, 1:3, 1:4].weighted(xr.DataArray([0.5, 1, 0.2], dims="x")).mean(["x", "y"])
    if form == "centres":
        east, north = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(*np.meshgrid(x, y))
        dataset = dataset.assign_coords(lat=(("y", "x"), north), lon=(("y", "x"), east))
    else:
        size, unit = (1, "m") if form == "metres" else (1000, "km")
        dataset = dataset.assign_coords(x=("x", x / size, {"units": unit}), y=("y", y / size, {"units": unit}))
        dataset["lambert"] = (), 0, crs.to_cf()
    polygon = shapely.to_wkb([shapely.box(4210e3, 2675e3, 4227e3, 2695e3)])
    for name in ("outline.gpkg", "outline.shp"):
        pyogrio.raw.write(
            tmp_path / name, polygon, [np.array([2044])], ["basin"], crs="EPSG:3035", geometry_type="Polygon"
        )
        means = basin_means(dataset, tmp_path / name).sel(basin="2044")
        assert means["precipitation"].values == pytest.approx(expected.values, rel=1e-3)
        assert means["area"] == pytest.approx(17 * 20, rel=1e-5)
    (tmp_path / "outline.prj").unlink()
    with pytest.raises(InputError, match="states no projection"):
        basin_means(dataset, tmp_path / "outline.shp")


def test_a_rotated_pole():
    about = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 40.0,
        "grid_north_pole_longitude": -170.0,
    }
    dataset = grid(np.arange(-2.0, 3), np.arange(-2.0, 3)).rename(lat="rlat", lon="rlon").assign(pole=((), 0, about))
    # The rotated grid's origin lies at 50 N, 10 E.
    assert mean(dataset, box(9.9, 50.9, 10.1, 51.1)) == pytest.approx(dataset["precipitation"].sel(rlat=1, rlon=0))


def test_a_reduced_grid_equals_the_regular_one_that_it_is_made_of():
    dataset = grid(LATITUDES, LONGITUDES)
    points = dataset.stack(values=("lat", "lon")).reset_index("values")
    assert mean(points, box(-1.7, 50.2, 1.2, 51.8)) == pytest.approx(mean(dataset, box(-1.7, 50.2, 1.2, 51.8)))


def test_only_the_needed_cells_and_times_are_read():
    dataset, reads = grid(LATITUDES, LONGITUDES, times=5), []
    whole = dataset["precipitation"]

    def read(wanted):
        reads.append(whole.isel(wanted).values)
        return reads[-1]

    dataset["precipitation"] = lazy.on_demand(whole.sizes, float, read, {}, {"lat": 16, "lon": 16})
    means = basin_means(dataset, features(a=box(-1.2, 50.2, 1.2, 51.2), b=box(100.2, 35.2, 100.3, 35.3)))
    assert not reads
    means.isel(time=[1, 3]).load()
    assert sum(each.size for each in reads) == 2 * (6 + 1)


def test_the_cell_at_a_point():
    dataset = grid(LATITUDES, LONGITUDES[200:])
    assert cell_at(dataset, 44.6, -68.4).identical(dataset.sel(lat=45, lon=292))
    with pytest.raises(InputError, match=r"no cell holds latitude 44\.6, longitude 68\.4"):
        cell_at(dataset, 44.6, 68.4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "cannot be read"),
        ('{"type": "Point", "coordinates": [8, 47]}', "holds no polygon"),
        ('{"type": "Polygon", "coordinates": [[[6e5, 2e5], [7e5, 2e5], [7e5, 3e5], [6e5, 2e5]]]}', "no projection"),
    ],
)
def test_a_bad_outline_is_explained(tmp_path, text, message):
    (tmp_path / "bad.geojson").write_text(text)
    with pytest.raises(InputError, match=message):
        basin_means(grid(LATITUDES, LONGITUDES), tmp_path / "bad.geojson")


def test_basins_are_found_by_their_id(tmp_path):
    path = write_outline(tmp_path / "two.geojson", camels_0102=box(7, 45, 8, 46), other=box(9, 45, 10, 46))
    assert basin_means(grid(LATITUDES, LONGITUDES), path, ["0102"])["basin"].values.tolist() == ["0102"]
    with pytest.raises(InputError, match="no outline for third, only camels_0102, other"):
        basin_means(grid(LATITUDES, LONGITUDES), path, ["third"])


def by_exactextract(values, west, north, size, outlines):
    exactextract = pytest.importorskip("exactextract")
    edges = (west, north - size * values.shape[0], west + size * values.shape[1], north)
    raster = exactextract.raster.NumPyRasterSource(values.astype(float), *edges)
    polygons = shapely.from_wkb(pyogrio.raw.read(outlines)[2])
    each = [{"type": "Feature", "properties": {}, "geometry": own.__geo_interface__} for own in polygons]
    found = exactextract.exact_extract(raster, each, "mean(coverage_weight=area_spherical_km2)")
    return np.array([own["properties"]["mean"] for own in found])


def test_the_camels_outlines_on_a_synthetic_grid_agree_with_exactextract(shared_data):
    outlines = shared_data / "formats/outlines/camels_basin_shapes.shp"
    dataset = grid(np.arange(51, 25, -0.25), np.arange(234, 294, 0.25), times=1)
    expected = by_exactextract(dataset["precipitation"].values[0], -126.125, 51.125, 0.25, outlines)
    assert basin_means(dataset, outlines)["precipitation"].values[:, 0] == pytest.approx(expected, abs=0.01)


def test_the_real_grib_file_agrees_with_cfgrib_and_exactextract(shared_data):
    pytest.importorskip("cfgrib")
    path = shared_data / "formats/grib/s2s_control_2026-08-10T00Z.grib2"
    outlines = shared_data / "formats/outlines/camels_basin_shapes.shp"
    means = basin_means(open_grid(path), outlines)
    for short, name, hours in (("tp", "tp", 12), ("2t", "t2m", 48)):
        keys = {"indexpath": "", "filter_by_keys": {"shortName": short}}
        field = xr.open_dataset(path, engine="cfgrib", backend_kwargs=keys, decode_timedelta=False)[name].sel(
            step=hours
        )
        # exactextract takes all parts of a cell to lie at its centre's latitude, so it is given finer cells.
        expected = by_exactextract(np.kron(field.values[:, 120:], np.ones((12, 12))), -180.75, 90.75, 0.125, outlines)
        assert np.ptp(expected) > 10
        assert means[name].sel(step=hours).values == pytest.approx(expected, abs=1e-4 * np.ptp(expected))

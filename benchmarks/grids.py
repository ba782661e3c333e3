"""Time and memory to average a synthetic 51-member, 15-day, 0.25-degree ensemble over the 671 CAMELS outlines.

The ensemble has the IFS's 85 steps of rain and temperature. Each reading runs in a process of its own.
"""

import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter

from benchmarks.common import parser, peak_gigabytes
from hydroprob import io
from hydroprob.io import gridded

HOURS = np.r_[0:144:3, 144:361:6]
DOMAINS = {"usa": (55, 20, -130, -60), "globe": (90, -90, -180, 179.75)}


def axes(domain: str) -> tuple[np.ndarray, np.ndarray]:
    north, south, west, east = DOMAINS[domain]
    return np.arange(north, south - 0.1, -0.25), np.arange(west, east + 0.1, 0.25)


def pattern(domain: str) -> np.ndarray:
    """Smooth as weather is, from 0 to 1."""
    field = gaussian_filter(np.random.default_rng(0).random([len(each) for each in axes(domain)]), 3)
    return ((field - field.min()) / np.ptp(field)).astype(np.float32)


def write_grib(folder: Path, domain: str, members: int, issues: int) -> None:
    """A file per issue as in ECMWF's open data: CCSDS packing, and rain summed since the start."""
    import eccodes

    (latitudes, longitudes), field = axes(domain), pattern(domain).ravel().astype(float)
    layout = {"Ni": len(longitudes), "Nj": len(latitudes), "bitsPerValue": 12}
    for end, at in (("First", 0), ("Last", -1)):
        layout[f"latitudeOf{end}GridPointInDegrees"] = latitudes[at]
        layout[f"longitudeOf{end}GridPointInDegrees"] = longitudes[at] % 360
    layout |= {"iDirectionIncrementInDegrees": 0.25, "jDirectionIncrementInDegrees": 0.25}
    for hour in map(int, HOURS):
        rain = {"productDefinitionTemplateNumber": 11, "paramId": 228228, "stepRange": f"0-{hour}"}
        heat = {"productDefinitionTemplateNumber": 1, "paramId": 167, "step": hour}
        for keys, values in ((rain, field * hour / 4), (heat, 270 + 20 * field)):
            handle = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
            for key, value in (layout | keys | {"dataTime": 0}).items():
                eccodes.codes_set(handle, key, value)
            eccodes.codes_set_values(handle, values)
            eccodes.codes_set(handle, "packingType", "grid_ccsds")
            for day in pd.date_range("2026-01-01", periods=issues).strftime("%Y%m%d"):
                eccodes.codes_set(handle, "dataDate", int(day))
                eccodes.codes_set(handle, "stepRange", keys.get("stepRange", str(hour)))  # a sum's end is a date
                with (folder / f"{day}.grib2").open("ab") as file:
                    for member in range(members):
                        eccodes.codes_set(handle, "number", member)
                        eccodes.codes_write(handle, file)
            eccodes.codes_release(handle)


def write_zarr(folder: Path, domain: str, members: int, issues: int) -> None:
    """A store per issue in dynamical.org's layout. Chunks away from the USA are left unwritten, and are never read."""
    import zarr

    (latitudes, longitudes), field = axes(domain), pattern(domain)
    rows, columns = np.flatnonzero(abs(latitudes - 38) < 13), np.flatnonzero(abs(longitudes + 96) < 30)
    variables = {
        "precipitation_surface": ("kg m-2 s-1", "avg", 1e-4),
        "temperature_2m": ("degree_Celsius", "instant", 20),
    }
    for day in pd.date_range("2026-01-01", periods=issues):
        coords = {
            "init_time": ("init_time", [day], {"standard_name": "forecast_reference_time"}),
            "lead_time": ("lead_time", HOURS * 3600.0, {"units": "seconds"}),
            "ensemble_member": np.arange(members),
            "latitude": latitudes,
            "longitude": longitudes,
        }
        store = folder / f"{day:%Y%m%d}.zarr"
        xr.Dataset(coords=coords).to_zarr(store, consolidated=False)
        shape = (1, len(HOURS), members, *field.shape)
        for name, (unit, statistic, size) in variables.items():
            array = zarr.open_group(store).create_array(
                name,
                shape=shape,
                dtype="float32",
                chunks=(*shape[:3], 32, 32),
                fill_value=np.nan,
                dimension_names=list(coords),
                attributes={"units": unit, "step_type": statistic},
            )
            factors = size * np.random.default_rng(0).random((*shape[:3], 1, 1), np.float32)
            for top in np.unique(rows // 32) * 32:
                window = np.s_[top : top + 32], np.s_[columns[0] : columns[-1] + 1]
                values = factors * field[window]
                array[(..., *window)] = (values.view(np.uint32) & 0xFFFF0000).view(np.float32)  # rounded, as theirs are


def average(paths: list[Path], outline: Path, as_weather: bool) -> tuple[float, float]:
    start = time.perf_counter()
    if as_weather:
        assert io.read_weather(paths, outline=outline)["precipitation"].notnull().all()
    for path in paths if not as_weather else ():
        assert gridded.basin_means(gridded.open_grid(path), outline).load().sizes["basin"] == 671
    return time.perf_counter() - start, peak_gigabytes()


def in_own_process(work, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--formats", nargs="+", default=["zarr", "grib"], choices=["zarr", "grib"])
    arguments.add_argument("--domain", default="usa", choices=DOMAINS, help="a global GRIB issue takes 6 GB of disk")
    arguments.add_argument("--members", type=int, default=51)
    arguments.add_argument("--issues", type=int, nargs="+", default=[1, 10])
    arguments.add_argument("--means-only", action="store_true", help="leave out read_weather's reduction to days")
    options = arguments.parse_args()
    outline = options.data / "formats/outlines/camels_basin_shapes.shp"
    print("| format | domain | issues | seconds | peak GB |\n|---|---|---|---|---|")
    for name in options.formats:
        with tempfile.TemporaryDirectory() as folder:
            write = write_grib if name == "grib" else write_zarr
            in_own_process(write, Path(folder), options.domain, options.members, max(options.issues))
            for issues in options.issues:
                paths = sorted(Path(folder).iterdir())[:issues]
                seconds, gigabytes = in_own_process(average, paths, outline, not options.means_only)
                print(f"| {name} | {options.domain} | {issues} | {seconds:.1f} | {gigabytes:.2f} |", flush=True)


if __name__ == "__main__":
    main()

"""Time and memory of reading synthetic files at a usual size and at ten times that, where linear is 10."""

import tempfile
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.common import best_seconds, parser, seconds
from hydroprob import io

RANDOM = np.random.default_rng(0)


def record(steps: int, basins: int = 1) -> pd.DataFrame:
    time = pd.date_range("1990-01-01", periods=steps, freq="h" if basins == 1 else "D")
    index = pd.MultiIndex.from_product([[f"{n:04}" for n in range(basins)], time], names=["basin", "time"])
    columns = ["precipitation (mm/d)", "temperature (degC)", "discharge (m3/s)"]
    return pd.DataFrame(RANDOM.gamma(2, 2, (len(index), 3)).round(2), index, columns)


def forecasts(issues: int = 100, leads: int = 10, members: int = 51) -> xr.Dataset:
    coords = {
        "basin": ["a"],
        "issue_time": pd.date_range("2000-01-01", periods=issues),
        "lead_time": pd.to_timedelta(np.arange(leads) + 1, "D"),
        "member": np.arange(members),
    }
    flow = RANDOM.gamma(2, 2, (1, issues, leads, members)).round(2).astype("float32")
    return xr.Dataset({"discharge": (tuple(coords), flow, {"units": "m3/s"})}, coords, {"step_hours": 24})


def wide_table(data: xr.Dataset, path: Path) -> None:
    data["discharge"].to_series().unstack().rename(columns="member_{} (m3/s)".format).to_csv(path)


def archive(data: xr.Dataset, folder: Path) -> None:
    folder.mkdir()
    for n in range(data.sizes["issue_time"]):
        io.write_forecasts(data.isel(issue_time=[n]), folder / f"{n}.nc")


def german(table: pd.DataFrame, path: Path) -> None:
    table.to_csv(path, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")


CASES: dict[str, tuple[Callable[[int, Path], object], Callable[[Path], xr.Dataset]]] = {
    "table, 2 years of hours": (lambda k, path: record(17_520 * k).to_csv(path), io.read_record),
    "the same, day first, decimal commas": (lambda k, path: german(record(17_520 * k), path), io.read_record),
    "table, 5 basins of 30 years": (lambda k, path: record(10_957, 5 * k).to_csv(path), io.read_record),
    "forecast table, 100 issues": (lambda k, path: wide_table(forecasts(100 * k), path), io.read_forecasts),
    "forecast table, 51 members": (lambda k, path: wide_table(forecasts(members=51 * k), path), io.read_forecasts),
    "PI-XML, 40 leads": (lambda k, path: io.write_pi_xml(forecasts(4, 40 * k), path), io.read_forecasts),
    "NetCDF, 2000 issues": (lambda k, path: io.write_forecasts(forecasts(2000 * k), path), io.read_forecasts),
    "folder, 20 NetCDF files": (lambda k, path: archive(forecasts(20 * k), path), io.read_forecasts),
}


def measure(read: Callable[[Path], xr.Dataset], path: Path) -> tuple[float, float]:
    """Seconds, and the megabytes that Python and NumPy hold at the peak."""
    took = best_seconds(lambda: read(path).load(), repeats=1)
    tracemalloc.start()
    read(path).load()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return took, peak / 1e6


def main() -> None:
    data = parser(__doc__).parse_args().data
    print(f"{'usual size':<38}{'s':>7}{'MB':>7}{'s at 10x':>10}{'MB':>7}{'time ratio':>12}{'memory ratio':>14}")
    with tempfile.TemporaryDirectory() as folder:
        for n, (name, (write, read)) in enumerate(CASES.items()):
            figures = []
            for factor in (1, 10):
                write(factor, path := Path(folder) / f"{n}-{factor}")
                figures.append(measure(read, path))
            (time, memory), (long, large) = figures
            print(
                f"{name:<38}{time:7.2f}{memory:7.1f}{long:10.2f}{large:7.0f}{long / time:12.1f}{large / memory:14.1f}"
            )
    if (data / "camels-us").is_dir():
        print(f"camels-us, 102 basins: {seconds(lambda: io.read_record(data / 'camels-us')):.1f} s")


if __name__ == "__main__":
    main()

"""Time and memory of `hydroprob verify`, each case in a process of its own: reading, 1000 resamples and the report.

The larger Folsom cases repeat the archive, in time or as further basins. The hindcasts are synthetic.
"""

import contextlib
import io
import multiprocessing
import tempfile
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter
from scipy.special import ndtri

from benchmarks.common import parser, peak_gigabytes, seconds

Case = tuple[str, xr.Dataset, xr.Dataset, list[str]]


def folsom_cases(folder: Path) -> Iterator[Case]:
    archive = xr.load_dataset(folder / "hefs.nc")
    inflow = pd.read_csv(folder / "inflow.csv", index_col=0, parse_dates=True).iloc[:, 0].rename_axis("time")
    record = xr.Dataset({"discharge": inflow.to_xarray().assign_attrs(units="m3/s")})
    yield "Folsom", archive, record, []
    span = pd.Timedelta(days=2191)
    last = record.sel(time=slice("2013-10-01", pd.Timestamp("2013-09-30") + span))
    longer = xr.concat(
        [archive.assign_coords(issue_time=archive.issue_time + k * span) for k in range(10)], "issue_time"
    )
    flows = xr.concat([record, *(last.assign_coords(time=last.time + k * span) for k in range(1, 10))], "time")
    yield "Folsom, 10 times as long", longer, flows.drop_duplicates("time", keep="last"), []
    basins = {"basin": list("abcdefghij")}
    yield "Folsom as 10 basins", archive.expand_dims(basins), record.expand_dims(basins), ["verification.detail=all"]


def hindcast(basins: int, issues: int, leads: int, step_hours: int, years: int) -> tuple[xr.Dataset, xr.Dataset]:
    """A log-normal AR(1) river with its ideal forecast: 20 quantiles, 20 traces and a raw flow."""
    random, memory, steps = np.random.default_rng(0), 0.9 ** (step_hours / 24), years * 8760 // step_hours
    state = lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.normal(size=(basins, steps))).astype("f4")
    time = pd.date_range("1980-01-01", periods=steps, freq=f"{step_hours}h")
    decay, levels = (memory ** np.arange(1, leads + 1)).astype("f4"), np.linspace(0.025, 0.975, 20)
    issued = slice(-issues - leads, -leads)
    centre = state[:, issued, None, None] * decay[:, None]
    quantiles = np.exp(centre + np.sqrt(1 - decay**2)[:, None] * ndtri(levels).astype("f4"))
    axes, units, ids = ("basin", "issue_time", "lead_time"), {"units": "mm/d"}, [f"{k:04}" for k in range(basins)]
    forecasts = xr.Dataset(
        {
            "discharge_quantile": ((*axes, "quantile"), quantiles, units),
            "discharge": ((*axes, "member"), quantiles, units),
            "raw": ((*axes, "raw_member"), np.exp(centre), units),
        },
        {"basin": ids, "issue_time": time[issued], "lead_time": time[1 : leads + 1] - time[0], "quantile": levels},
        {"step_hours": step_hours},
    )
    return forecasts, xr.Dataset({"discharge": (("basin", "time"), np.exp(state), units)}, {"basin": ids, "time": time})


def write_cases(data: Path, folder: Path, hindcasts: bool) -> list[tuple[str, list[str]]]:
    cases = list(folsom_cases(data / "folsom"))
    if hindcasts:
        cases.append(("102 basins, 3650 days, 10 leads", *hindcast(102, 3650, 10, 24, 35), []))
        cases.append(("17000 hours, 120 leads", *hindcast(1, 17000, 120, 1, 8), []))
    commands = []
    for number, (name, forecasts, record, keys) in enumerate(cases):
        forecasts.drop_encoding().to_netcdf(first := folder / f"forecasts{number}.nc")
        record.to_netcdf(second := folder / f"record{number}.nc")
        commands.append((name, ["verify", f"forecasts.path={first}", f"data.path={second}", *keys]))
    return commands


def measure(command: list[str]) -> tuple[float, float]:
    from hydroprob.cli import run

    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        return seconds(lambda: run(command)), peak_gigabytes()


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--hindcasts", action="store_true", help="add a hindcast of 102 basins and an hourly one")
    options = arguments.parse_args()
    fresh = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    with tempfile.TemporaryDirectory() as name, fresh:
        out, first = Path(name) / "out", None
        for case, command in fresh.submit(write_cases, options.data, Path(name), options.hindcasts).result():
            taken, gigabytes = fresh.submit(measure, [*command, f"out={out}", "overwrite=true"]).result()
            first = first or taken
            sizes = ", ".join(f"{it.name} {it.stat().st_size / 1e6:.1f} MB" for it in sorted(out.iterdir()))
            print(
                f"{case}: {taken:.1f} s ({taken / first:.1f} times the first), {gigabytes:.2f} GB; {sizes}", flush=True
            )


if __name__ == "__main__":
    main()

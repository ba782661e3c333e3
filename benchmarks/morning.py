"""One daily run from a state for many synthetic basins with 51 weather members, each run in its own process.

The model is the pretrained one, untrained. The time includes the start, the bulletin and all files.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr

import hydroprob
from benchmarks.common import parser
from hydroprob.data import synthetic

YESTERDAY, TODAY = "2001-12-01", "2001-12-02"


def ensemble(record: xr.Dataset, issue: str) -> xr.Dataset:
    day, lead = np.datetime64(issue, "ns"), np.arange(1, 11).astype("m8[D]").astype("m8[ns]")
    weather = record[["precipitation", "temperature"]].sel(time=day + lead).rename(time="lead_time")
    weather = weather.assign_coords(lead_time=lead).expand_dims(issue_time=[day], member=np.arange(51))
    noise = np.random.default_rng(0).normal(size=weather["temperature"].shape).cumsum(-1) / 4
    rain, temperature = weather["precipitation"].values, weather["temperature"].values
    return weather.copy(data={"precipitation": rain * np.exp(noise), "temperature": temperature + noise})


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--basins", type=int, nargs="+", default=[100, 1000])
    for count in arguments.parse_args().basins:
        with tempfile.TemporaryDirectory() as name:
            folder, record = Path(name), synthetic.river(years=2, basins=count).drop_attrs(deep=False)
            known = record.sel(time=slice(YESTERDAY))
            model = hydroprob.from_pretrained(known)
            model.save(folder / "model.ckpt")
            model.publish(known, folder / "daily", ensemble(record, YESTERDAY))
            record.sel(time=[TODAY]).to_netcdf(folder / "today.nc")
            ensemble(record, TODAY).to_netcdf(folder / "weather.nc")
            keys = ["checkpoint=model.ckpt", "data.path=today.nc", "weather.path=weather.nc", "out=daily"]
            start = time.perf_counter()
            run = subprocess.Popen([sys.executable, "-m", "hydroprob", "forecast", *keys], cwd=folder)
            _, status, usage = os.wait4(run.pid, 0)
            if status:
                raise SystemExit("the forecast failed")
            print(
                f"{count} basins: {time.perf_counter() - start:.1f} s, {usage.ru_maxrss * 1024 / 1e9:.1f} GB",
                flush=True,
            )


if __name__ == "__main__":
    main()

"""Benninga's experiment on a synthetic river: 7 years of daily issues, 51 weather members, 10 leads.

`--sets 51` adds his 51 GLUE parameter sets, which makes 2601 members.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import torch
import xarray as xr

from benchmarks.common import parser, peak_gigabytes, seconds
from benchmarks.skill import train
from hydroprob.data import synthetic

PERIOD = ["2005-01-01", "2011-12-20"]


def ensemble(record: xr.Dataset) -> xr.Dataset:
    """Synthetic weather forecasts: what followed, with errors that grow with the lead."""
    issues, lead = record["time"].sel(time=slice("2004-12-20", PERIOD[1])).values, np.arange(1, 11).astype("m8[D]")
    valid = xr.DataArray(issues[:, None] + lead, {"issue_time": issues, "lead_time": lead.astype("m8[ns]")})
    weather = record[["precipitation", "temperature"]].sel(time=valid).drop_vars("time").expand_dims(member=51, axis=-1)
    noise = np.random.default_rng(0).normal(size=weather["temperature"].shape).cumsum(2) / 4
    changed = {
        "precipitation": weather["precipitation"].values * np.exp(noise),
        "temperature": weather["temperature"].values + noise,
    }
    return weather.copy(data=changed).assign_coords(member=np.arange(51))


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--sets", type=int, default=1)
    arguments.add_argument("--years", type=int, choices=range(1, 8), default=7)
    options = arguments.parse_args()
    PERIOD[1] = f"{2004 + options.years}-12-20"
    sets, out, record = options.sets, Path(tempfile.mkdtemp()), synthetic.river()
    glue = ["calibration=glue", f"hydrology.members={sets}"] if sets > 1 else []
    forecaster, weather = train(out, "periods.train=[2000-01-01,2004-12-31]", *glue), ensemble(record)

    if sets == 1:
        raw = train(
            out / "raw", "periods.train=[2000-01-01,2004-12-31]", "postprocessor=none", "hydrology=hbv_benninga"
        )
        zoned = train(out / "zoned", "periods.train=[2000-01-01,2004-12-31]", "postprocessor=none")
        for name, model in (("HBV as printed", raw), ("HBV in 16 zones", zoned)):
            took = seconds(lambda model=model: model.hindcast(record, PERIOD, weather, quantiles=[0.5], traces=0))
            print(f"{name}, from weather to labelled forecasts: {took:.1f} s")
    took = seconds(lambda: forecaster.hindcast(record, PERIOD, weather))
    print(
        f"whole chain, {51 * sets} members: {took:.1f} s, {peak_gigabytes():.1f} GB, {torch.get_num_threads()} threads"
    )
    if sets > 1:
        return

    table = record[["precipitation", "temperature", "discharge"]].isel(basin=0, drop=True).to_dataframe()
    table = table.rename(columns=lambda name: f"{name} ({record[name].units})")
    for name, days in (("first", table[:-1]), ("warm", table[-1:])):
        days.to_csv(out / "days.csv")
        keys = [f"checkpoint={out / 'model.ckpt'}", f"data.path={out / 'days.csv'}", f"out={out / 'daily'}"]
        command = [sys.executable, "-m", "hydroprob", "forecast", *keys]
        took = seconds(lambda command=command: subprocess.run(command, check=True, capture_output=True))
        print(f"{name} forecast, start-up included: {took:.1f} s")


if __name__ == "__main__":
    main()
